"""Setpoints as a table of arrays, and its conversion to and from messages.

A column is named `NAME.quantity`: the asset's name and a field of `Setpoint`, or a carrier and
`dumped_kw`.
"""

from collections.abc import Iterable, Iterator, Mapping, MutableMapping

import numpy as np

from gridloop.model.series import Array, fill, to_array
from gridloop.v1 import ems_pb2

Table = dict[str, Array]

# A megabyte of values a message, well below the 4 MiB that gRPC clients accept by default.
_CHUNK_VALUES = 131_072


def length(table: Table) -> int:
    return len(next(iter(table.values())))


def rows(table: Table, start: int, stop: int | None = None) -> Table:
    return {key: column[start:stop] for key, column in table.items()}


def join(tables: Iterable[Table]) -> Table:
    parts = list(tables)
    if len(parts) == 1:
        return parts[0]
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def split(table: Table) -> Iterator[Table]:
    """Cut a table into parts that each fit in a message."""
    size = max(1, _CHUNK_VALUES // len(table))
    for start in range(0, length(table), size):
        yield rows(table, start, start + size)


def to_schedule(table: Table) -> ems_pb2.Schedule:
    schedule = ems_pb2.Schedule()
    fill_schedule(schedule, table)
    return schedule


def fill_schedule(schedule: ems_pb2.Schedule, table: Table) -> None:
    for key, column in table.items():
        name, quantity = key.rsplit(".", 1)
        if quantity == "dumped_kw":
            fill(schedule.dumped_kw[name], column)
        else:
            fill(getattr(schedule.assets[name], quantity), column)


def fill_setpoints(
    setpoints: Mapping[str, ems_pb2.Setpoint], dumped_kw: MutableMapping[str, float], table: Table
) -> None:
    """Write a table's first step into the two maps of a response."""
    for key, column in table.items():
        name, quantity = key.rsplit(".", 1)
        if quantity == "dumped_kw":
            dumped_kw[name] = column[0]
        else:
            setattr(setpoints[name], quantity, column[0])


def from_schedule(schedule: ems_pb2.Schedule) -> Table:
    table = {
        f"{name}.{field.name}": to_array(series)
        for name, trajectory in schedule.assets.items()
        for field, series in trajectory.ListFields()
    }
    return table | {f"{name}.dumped_kw": to_array(kw) for name, kw in schedule.dumped_kw.items()}
