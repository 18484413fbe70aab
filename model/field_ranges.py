"""Apply the ranges and defaults that the contract declares on its fields."""

import operator
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from google.protobuf.descriptor import Descriptor, EnumDescriptor, FieldDescriptor
from google.protobuf.message import Message

from gridloop.model.problems import Problem
from gridloop.model.series import Array, to_array
from gridloop.v1 import values_pb2
from gridloop.v1.values_pb2 import Rule, Series

# Beyond this, a solver's arithmetic loses the small numbers beside it.
LARGEST = 1e12
# Anything smaller counts as 0, so that a quotient stays finite.
SMALLEST = 1 / LARGEST
_LONGEST_TEXT = 200
_RANGES = (
    ("min", operator.ge, "at least"),
    ("above", operator.gt, "above"),
    ("max", operator.le, "at most"),
    ("below", operator.lt, "below"),
)


@cache
def rule_of(field: FieldDescriptor) -> Rule:
    rule: Rule = field.GetOptions().Extensions[values_pb2.rule]
    return rule


def is_map(field: FieldDescriptor) -> bool:
    return field.message_type is not None and field.message_type.GetOptions().map_entry


def enum_names(enum: EnumDescriptor) -> dict[str, int]:
    """An enum's numbers by short name: STRATEGY_LOAD_FOLLOWING is `load_following`."""
    prefix = enum.values_by_number[0].name.removesuffix("UNSPECIFIED")
    return {value.name.removeprefix(prefix).lower(): value.number for value in enum.values}


def short_name(enum: EnumDescriptor, number: int) -> str:
    """The name that `enum_names` gives to a number."""
    return _short_names(enum)[number]


@cache
def _short_names(enum: EnumDescriptor) -> dict[int, str]:
    return {number: name for name, number in enum_names(enum).items()}


def rule_problems(message: Message, path: str = "") -> Iterator[Problem]:
    """Check every field of a message, and of those inside it, against its rule."""
    prefix = f"{path}." if path else ""
    given = dict(message.ListFields())
    for field in _required(message.DESCRIPTOR):
        if field not in given:
            yield Problem(prefix + field.name, "is required")
    for field, value in given.items():
        for place, item in _items(field, value, prefix + field.name):
            if isinstance(item, Series):
                yield from series_problems(to_array(item), rule_of(field), place)
            elif isinstance(item, Message):
                yield from rule_problems(item, place)
            elif objection := _objection(item, field):
                yield Problem(place, objection)


def series_problems(values: Array, rule: Rule, path: str) -> Iterator[Problem]:
    if not values.size:
        yield Problem(path, "has no values")
    elif out_of_range(values.min(), rule) or out_of_range(values.max(), rule):
        bad = ~(np.abs(values) <= LARGEST)
        for name, holds, _ in _RANGES:
            if rule.HasField(name):  # type: ignore[arg-type]
                bad |= ~holds(values, getattr(rule, name))
        first, others = int(bad.argmax()), int(bad.sum()) - 1
        where = f"value {first + 1} " if values.size > 1 else ""
        more = f" (so are {others} more)" if others else ""
        yield Problem(path, f"{where}{out_of_range(values[first], rule)}{more}")


def out_of_range(value: float, rule: Rule) -> str | None:
    if not abs(value) <= LARGEST:
        return f"is {value:g}, but must be a finite number no larger than {LARGEST:g}"
    ranges = [entry for entry in _RANGES if rule.HasField(entry[0])]  # type: ignore[arg-type]
    if all(holds(value, getattr(rule, name)) for name, holds, _ in ranges):
        is_tiny = 0 < value < SMALLEST and rule.HasField("above") and not rule.above
        return f"is {value:g}, but must be at least {SMALLEST:g}" if is_tiny else None
    wanted = " and ".join(f"{words} {getattr(rule, name):.10g}" for name, _, words in ranges)
    is_percentage = 0 < (rule.max or rule.below) <= 1 <= value <= 100
    hint = f"; for {value:g}%, write {value / 100:g}" if is_percentage else ""
    return f"is {value:g}, but must be {wanted}{hint}"


def fill_defaults(message: Message) -> None:
    """Give each field that was left out its default, and make the negligible 0, in place."""
    for field, value in message.ListFields():
        if isinstance(value, float) and 0 < abs(value) < SMALLEST:
            setattr(message, field.name, 0.0)
    for field in _with_default(message.DESCRIPTOR):
        if message.HasField(field.name):
            continue
        default = rule_of(field).fallback
        if field.message_type is not None:
            getattr(message, field.name).values.append(default)
        else:
            is_whole = field.cpp_type != FieldDescriptor.CPPTYPE_DOUBLE
            setattr(message, field.name, int(default) if is_whole else default)
    for _, inner in submessages(message):
        if not isinstance(inner, Series):
            fill_defaults(inner)


def submessages(message: Message, path: str = "") -> Iterator[tuple[str, Message]]:
    """Yield the messages directly inside one, with their paths."""
    prefix = f"{path}." if path else ""
    for field, value in message.ListFields():
        if field.message_type is not None:
            for place, item in _items(field, value, prefix + field.name):
                if isinstance(item, Message):
                    yield place, item


def _items(field: FieldDescriptor, value: Any, path: str) -> list[tuple[str, Any]]:
    if not field.is_repeated:
        return [(path, value)]
    if is_map(field):
        return [(f"{path}.{key}", value[key]) for key in sorted(value)]
    return [(f"{path}[{index}]", item) for index, item in enumerate(value)]


def _objection(value: str | float, field: FieldDescriptor) -> str | None:
    if isinstance(value, str):
        if len(value) > _LONGEST_TEXT:
            return f"is longer than {_LONGEST_TEXT} characters"
        return None if all(char >= " " for char in value) else "must be plain text on one line"
    if field.enum_type is not None:
        known = value in field.enum_type.values_by_number
        return None if known else f"{value} is not a value of {field.enum_type.name}"
    return out_of_range(value, rule_of(field))


@cache
def _required(descriptor: Descriptor) -> list[FieldDescriptor]:
    return [field for field in descriptor.fields if rule_of(field).required]


@cache
def _with_default(descriptor: Descriptor) -> list[FieldDescriptor]:
    return [field for field in descriptor.fields if rule_of(field).HasField("fallback")]
