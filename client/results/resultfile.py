"""result.json: written from whatever fields the message has, and read back."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TextIO

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.json_format import ParseDict, ParseError
from google.protobuf.message import Message

from gridloop.client import scalars
from gridloop.client.text import FileError, read_text
from gridloop.model.problems import Problem, StudyError, raise_any
from gridloop.v1.result_pb2 import Result


def write_result(result: Message, file: TextIO) -> None:
    json.dump(_plain(result), file, indent=2, ensure_ascii=False)
    file.write("\n")


def read_result(path: Path) -> Result:
    try:
        data = json.loads(read_text(path))
        if isinstance(data, dict) and {"design", "annual_cost"} <= data.keys():
            return ParseDict(data, Result(), ignore_unknown_fields=True)
        reason = "it has no design and annual_cost"
    except (FileError, ParseError, RecursionError, ValueError) as error:
        reason = str(error)
    advice = "give a study file, or a folder that plan or evaluate wrote"
    raise StudyError([Problem("", f"{path} is not a result ({reason}); {advice}")])


def to_design(sizes: Mapping[str, object]) -> dict[str, float]:
    design = {}
    repeated = getattr(sizes, "repeated", ())
    problems = [Problem(f"design.{name}", "is given more than once; keep one") for name in repeated]
    for name, size in sizes.items():
        try:
            design[scalars.text(name)] = scalars.number(size)
        except ValueError as error:
            problems.append(Problem(f"design.{name}", str(error)))
    raise_any(problems)
    return design


def _plain(message: Message) -> dict[str, object]:
    """Fields in the contract's order and maps in the alphabet's, so that files can be compared."""
    plain: dict[str, object] = {}
    field: Any
    for field in message.DESCRIPTOR.fields:
        value = getattr(message, field.name)
        if isinstance(value, Mapping):
            entry = field.message_type.fields_by_name["value"]
            plain[field.name] = {key: _value(entry, value[key]) for key in sorted(value)}
        elif field.is_repeated:
            plain[field.name] = [_value(field, item) for item in value]
        elif not field.has_presence or message.HasField(field.name):
            plain[field.name] = _value(field, value)
    return plain


def _value(field: FieldDescriptor, value: object) -> object:
    if isinstance(value, Message):
        return _plain(value)
    if field.enum_type:
        names = scalars.choices(field.enum_type)
        return next((name for name, number in names.items() if number == value), value)
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None  # adding zero turns -0.0 into 0.0
    return value
