"""A program written out over every step of a calendar, as one sparse matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridloop.model.accounts import Account
from gridloop.model.calendar import Calendar, Steps
from gridloop.model.expression import Expression
from gridloop.model.program import Program, Row
from gridloop.model.series import Array


@dataclass(frozen=True)
class Bounds:
    """One bound for each column or row, each linear in the open sizes."""

    base: Array
    per_size: Array

    def at(self, sizes: Array) -> Array:
        return self.base + self.per_size @ sizes


@dataclass(frozen=True)
class Total:
    """An account's total over a year: `per_column @ values + constant`."""

    per_column: Array
    constant: float


@dataclass(frozen=True)
class Matrix:
    """lower <= values <= upper, and coefficients @ values <= limit, or equal to it."""

    coefficients: sparse.csr_matrix
    limit: Bounds
    equality: Array
    lower: Array
    upper: Bounds
    totals: Mapping[Account, Total]
    # Where each of the program's columns lies. The billing peaks follow them.
    spans: Mapping[str, slice]


def write_out(program: Program, calendar: Calendar, open_sizes: Sequence[str]) -> Matrix:
    writer = _Writer(program, calendar, open_sizes)
    for row in program.rows.values():
        writer.add_row(row)
    peak_rates = []
    for meter in program.meters:
        rows = writer.add_row(Row(meter.kw, equality=False))
        writer.add_terms(rows, writer.width + meter.charge.all_periods, -1.0)
        writer.width += len(meter.charge.yearly_rates)
        peak_rates.append(meter.charge.yearly_rates)
    return writer.finish(np.concatenate([np.empty(0), *peak_rates]))


class _Writer:
    def __init__(self, program: Program, calendar: Calendar, open_sizes: Sequence[str]) -> None:
        self.program, self.calendar, self.open_sizes = program, calendar, open_sizes
        self.steps = np.arange(calendar.steps)
        self.first = {name: index * calendar.steps for index, name in enumerate(program.columns)}
        self.width = len(self.first) * calendar.steps
        self.entries: list[Array] = []
        # For each row: the constant, then the coefficient of each open size.
        self.limits: list[Array] = []
        self.equality: list[Array] = []

    def spread(self, expression: Expression | float) -> Array:
        linear = Expression.of(expression)
        block = np.empty((len(self.steps), 1 + len(self.open_sizes)))
        block[:, 0] = linear.constant
        for index, name in enumerate(self.open_sizes, 1):
            block[:, index] = linear.sizes.get(name, 0.0)
        return block

    def add_terms(self, rows: Steps, columns: Steps, coefficient: float | Array) -> None:
        self.entries.append(np.stack(np.broadcast_arrays(rows, columns, coefficient)))

    def add_row(self, row: Row) -> Steps:
        steps, calendar = self.steps, self.calendar
        rows = len(self.limits) * len(steps) + steps
        limit, equality = -self.spread(row.expression), np.full(len(steps), float(row.equality))
        episode = calendar.steps_per_day if calendar.day_weights else len(steps)
        for (name, lag), coefficient in row.expression.terms.items():
            early = steps % episode < lag
            if not lag or (calendar.day_weights and row.cyclic):
                # A typical day may end with more stored than it began with, but never less.
                self.add_terms(rows, self.first[name] + steps - lag + early * episode, coefficient)
                equality[early] = 0
                continue
            self.add_terms(rows[~early], self.first[name] + steps[~early] - lag, coefficient)
            if calendar.day_weights:
                # Nothing is known of what ran before a typical day, so the row cannot bind.
                limit[early, 0], equality[early] = np.inf, 0
            else:
                past = self.program.columns[name].past
                for step in range(max(lag - len(past), 0), min(lag, len(steps))):
                    limit[step] -= coefficient * self.spread(past[step - lag])[0]
        self.limits.append(limit)
        self.equality.append(equality)
        return rows

    def finish(self, peak_rates: Array) -> Matrix:
        columns, count = self.program.columns.values(), len(self.steps)
        peaks = np.zeros((len(peak_rates), 1 + len(self.open_sizes)))
        lower = np.concatenate([*(self.spread(Expression.of(c.lower)) for c in columns), peaks])
        peaks[:, 0] = np.inf
        upper = np.concatenate([*(self.spread(column.upper) for column in columns), peaks])
        limit = np.concatenate(self.limits)
        rows, places, values = np.concatenate(self.entries, axis=1)
        coefficients = sparse.csr_matrix(
            (values, (rows.astype(int), places.astype(int))), shape=(len(limit), self.width)
        )
        coefficients.eliminate_zeros()
        # OR-Tools skips a row with no limit as it loads a model, which would renumber the rest.
        binds = np.isfinite(limit[:, 0])
        spans = {name: slice(first, first + count) for name, first in self.first.items()}
        return Matrix(
            coefficients[binds],
            Bounds(limit[binds, 0], limit[binds, 1:]),
            np.concatenate(self.equality)[binds],
            lower[:, 0],
            Bounds(upper[:, 0], upper[:, 1:]),
            self._totals(spans, peak_rates),
            spans,
        )

    def _totals(self, spans: Mapping[str, slice], peak_rates: Array) -> dict[Account, Total]:
        per_column = {account: np.zeros(self.width) for account in Account}
        constants = dict.fromkeys(Account, 0.0)
        for entry in self.program.entries:
            constants[entry.account] += self.calendar.per_year(entry.rate.constant)
            for (name, _), rate in entry.rate.terms.items():
                per_column[entry.account][spans[name]] += rate * self.calendar.hours
        per_column[Account.DEMAND_CHARGE][self.width - len(peak_rates) :] = peak_rates
        return {account: Total(per_column[account], constants[account]) for account in Account}
