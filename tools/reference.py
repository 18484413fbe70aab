"""Write the reference pages from the contract: `python -m tools.reference FOLDER`."""

import sys
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from google.protobuf.descriptor import (
    Descriptor,
    EnumDescriptor,
    FieldDescriptor,
    ServiceDescriptor,
)
from google.protobuf.descriptor_pb2 import FieldDescriptorProto

from gridloop.model.field_ranges import enum_names, is_map, rule_of
from gridloop.v1.jobs_pb2 import PlanMetadata
from gridloop.v1.network_pb2 import NetworkSource
from gridloop.v1.source_pb2 import SeriesSource, SessionSource
from gridloop.v1.study_pb2 import Study
from tools.contract import GAMES, OWN_PROTOS, Types, comments, is_required_in_file

_NOTICE = "<!-- Written by `make reference` from the .proto files. Edit those instead. -->"
_PLAIN = {"double": "number", "uint32": "whole number", "string": "text", "bool": "true or false"}
_RANGES = {"min": "≥", "above": ">", "max": "≤", "below": "<"}
_STUDY = Types.reached_from(Study.DESCRIPTOR, SeriesSource.DESCRIPTOR, SessionSource.DESCRIPTOR)
_GAMES = Types.reached_from(*GAMES.values(), NetworkSource.DESCRIPTOR)
# The page that describes each type of a file. What a study has too is on the study's.
_HOMES = {
    named: page
    for page, types in (("games.md", _GAMES), ("study.md", _STUDY))
    for named in (*types.messages, *types.enums)
}
_RPCS = "rpcs.md"


def study_page() -> Iterator[str]:
    yield f"# Study keys\n\n{_NOTICE}\n"
    yield "Every key of a study file. [Writing a study](../study.md) shows how they fit together."
    yield "A file may also have [`extends`](../commands.md), which the client resolves."
    yield "A [Series](#series) is a number, a list, or the keys of [SeriesSource](#seriessource)."
    yield "A number with no default given here is 0 when it is left out.\n"
    for message in _STUDY.messages:
        yield from _message(message, "study.md")
    for enum in _STUDY.enums:
        yield from _enum(enum, plain=True)


def games_page() -> Iterator[str]:
    yield f"# Game keys\n\n{_NOTICE}\n"
    yield "Every key of a [distribution](#distributionstudy) or [transmission](#transmissionstudy)"
    yield "game's file. [Networks and game files](../networks.md) shows how they fit together."
    yield "A [Network](#network) is written out, or is a [NetworkSource](#networksource)."
    yield "A number with no default given here is 0 when it is left out.\n"
    for message in _GAMES.messages:
        if _HOMES[message] == "games.md":
            yield from _message(message, "games.md")
    for enum in _GAMES.enums:
        if _HOMES[enum] == "games.md":
            yield from _enum(enum, plain=True)


def rpc_page() -> Iterator[str]:
    yield f"# RPCs\n\n{_NOTICE}\n"
    yield "The package is `gridloop.v1`. `Study` and its parts are under [study keys](study.md)."
    yield "The games and their networks are under [game keys](games.md)."
    yield "[Services](../services.md) lists the status codes.\n"
    modules = [import_module(f"gridloop.v1.{f.stem}_pb2") for f in OWN_PROTOS]
    services = [one for module in modules for one in module.DESCRIPTOR.services_by_name.values()]
    for service in services:
        yield from _service(service)
    methods = [method for service in services for method in service.methods]
    exchanged = (one for method in methods for one in (method.input_type, method.output_type))
    # An operation holds its metadata as an Any, so no field leads to it.
    types = Types.reached_from(*exchanged, PlanMetadata.DESCRIPTOR)
    for message in types.messages:
        if message not in _HOMES:
            yield from _message(message, _RPCS)
    for enum in types.enums:
        if enum not in _HOMES:
            yield from _enum(enum, plain=False)


def _service(service: ServiceDescriptor) -> Iterator[str]:
    yield from _heading(service.name, service.full_name, "Call", "Request", "Response", "Meaning")
    for method in service.methods:
        request = "stream of " * method.client_streaming + _link(method.input_type, _RPCS)
        response = "stream of " * method.server_streaming + _link(method.output_type, _RPCS)
        yield _row(f"`{method.name}`", request, response, comments()[method.full_name])
    yield ""


def _message(message: Descriptor, page: str) -> Iterator[str]:
    plain = page != _RPCS
    columns = ("Key", "Type", "Rule", "Meaning") if plain else ("Field", "Type", "Meaning")
    yield from _heading(message.name, message.full_name, *columns)
    for field in message.fields:
        rule = [_rule(field)] if plain else []
        yield _row(f"`{field.name}`", _type(field, page), *rule, comments()[field.full_name])
    yield ""


def _enum(enum: EnumDescriptor, *, plain: bool) -> Iterator[str]:
    yield from _heading(enum.name, enum.full_name, "Value", "Meaning")
    for short, value in zip(enum_names(enum), enum.values, strict=True):
        name = f"`{short if plain else value.name}`"
        meaning = comments()[f"{enum.full_name}.{value.name}"]
        if value.number or meaning != "Not given.":
            yield _row(name if value.number else "left out", meaning)
    yield ""


def _type(field: FieldDescriptor, page: str) -> str:
    if field.message_type and is_map(field):
        return f"map of {_type(field.message_type.fields_by_name['value'], page)}"
    if named := field.message_type or field.enum_type:
        kind = _link(named, page)
    else:
        kind = FieldDescriptorProto.Type.Name(field.type).removeprefix("TYPE_").lower()  # type: ignore[arg-type]
        kind = _PLAIN.get(kind, kind) if page != _RPCS else kind
    return f"list of {kind}" if field.is_repeated else kind


def _rule(field: FieldDescriptor) -> str:
    stated = {option.name: value for option, value in rule_of(field).ListFields()}
    need = "required" if is_required_in_file(field) else "required unless files have timestamps"
    parts = [need] * ("required" in stated)
    parts += [f"{sign} {stated[name]:.10g}" for name, sign in _RANGES.items() if name in stated]
    parts += [f"default {stated['fallback']:g}"] if "fallback" in stated else []
    return ", ".join(parts)


def _link(named: Descriptor | EnumDescriptor, page: str) -> str:
    if not named.full_name.startswith("gridloop."):
        return f"`{named.full_name}`"
    home = _HOMES.get(named, _RPCS)
    return f"[{named.name}]({home * (home != page)}#{named.name.lower()})"


def _heading(title: str, full_name: str, *columns: str) -> list[str]:
    return [
        f"## {title}\n",
        f"{comments()[full_name]}\n",
        _row(*columns),
        "|---" * len(columns) + "|",
    ]


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for file, page in (("study.md", study_page), ("games.md", games_page), (_RPCS, rpc_page)):
        (folder / file).write_text("\n".join(page()), encoding="utf-8")
