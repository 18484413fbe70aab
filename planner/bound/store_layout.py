"""Recognise a program of one bus and one store, from the terms of its rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridloop.model.lp.program import Program, Row
from gridloop.model.series import Array


class RunningRow(NamedTuple):
    """A row that holds a generator's output within `per_unit` times its running capacity."""

    row: int
    output: int
    capacity: int
    per_unit: float


@dataclass(frozen=True)
class StoreLayout:
    """Where the bus and the store stand among a program's rows and columns."""

    balance: int
    level: int
    charge: int
    discharge: int
    stored: int
    # Of the level: the share that outlasts a step, and the kWh for each kW in and out.
    retention: float
    kwh_in: float
    kwh_out: float
    # By column: the kW that a unit of it gives to the bus.
    gives: Array
    running: list[RunningRow]
    # The columns that make up the merit order. A generator's capacity stands for its output too.
    offers: list[int]


def layout_of(program: Program) -> StoreLayout | None:
    """None if it has any row but the bus's balance, the store's level and running capacities."""
    if len(program.stores) != 1 or len(program.levels) != 1:
        return None
    (store,), (stored,) = program.stores, program.levels.values()
    place = {name: index for index, name in enumerate(program.columns)}
    rows = [_coefficients(row) for row in program.rows.values()]
    equalities = [index for index, row in enumerate(program.rows.values()) if row.equality]
    if len(equalities) != 2 or not all(rows):
        return None
    balance, level = sorted(equalities, key=lambda index: (stored, 0) in rows[index])
    own = [(stored, 0), (stored, 1), (store.charge, 0), (store.discharge, 0)]
    if set(rows[level]) != set(own) or any(lag for _, lag in rows[balance]):
        return None
    _, kept, into, out = (rows[level][term] for term in own)
    others = ((index, row) for index, row in enumerate(program.rows.values()) if not row.equality)
    found = [_as_running(index, row, place) for index, row in others]
    if len(running := [one for one in found if one]) < len(found):
        return None
    gives = np.array([rows[balance].get((name, 0), 0.0) for name in place])
    columns = place[store.charge], place[store.discharge], place[stored]
    spoken_for = [*columns, *(one.output for one in running)]
    tied = [*spoken_for, *(one.capacity for one in running)]
    offers = [index for index in place.values() if index not in spoken_for]
    is_idle = any(not gives[index] and index not in tied for index in offers)
    if len(set(tied)) < len(tied) or is_idle or kept >= 0:
        return None
    return StoreLayout(balance, level, *columns, -kept, -into, out, gives, running, offers)


def _as_running(index: int, row: Row, place: Mapping[str, int]) -> RunningRow | None:
    terms = sorted(_coefficients(row).items(), key=lambda term: term[1])
    if len(terms) != 2 or row.expression.sizes or np.any(row.expression.constant):
        return None
    ((capacity, lag), per_unit), ((output, other_lag), one) = terms
    if lag or other_lag or per_unit >= 0 or one != 1:
        return None
    return RunningRow(index, place[output], place[capacity], -per_unit)


def _coefficients(row: Row) -> Mapping[tuple[str, int], float]:
    """Its terms, or none if they change from step to step."""
    terms = row.expression.terms
    return {} if any(map(np.ndim, terms.values())) else {k: float(v) for k, v in terms.items()}
