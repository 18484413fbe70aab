"""The relaxed dispatch of one bus with one store, solved without the simplex method.

Only the store's level ties its steps together, so a merit order and a dynamic program give the
optimum and its duals, some tens of times sooner than a warm solver does.
"""

import numpy as np

from gridloop.model.compiling import FEWEST_STEPS
from gridloop.model.lp.program import Program
from gridloop.model.series import Array
from gridloop.planner.bound.soft_program import SoftProgram, Solution
from gridloop.planner.bound.store_layout import StoreLayout, layout_of

_MOST_PRICES, _ROUNDING = 60, 1e-10


class OneStore:
    """The solver of a program that has that shape, and at most one soft limit."""

    def __init__(self, program: SoftProgram, layout: StoreLayout) -> None:
        self._program, self._layout = program, layout
        self._kw_each = self._at_full_load(layout.gives[:, None])

    @staticmethod
    def of(program: SoftProgram, written: Program) -> "OneStore | None":
        """None unless it suits. A negative price would pay for wasting energy in the store."""
        matrix, steps = program.matrix, len(program.costs) // len(written.columns)
        # A monthly bill adds rows and columns of its own.
        plain = len(written.rows) * steps, len(written.columns) * steps
        is_plain = matrix.coefficients.shape == plain
        if not is_plain or steps < FEWEST_STEPS or len(program.counts) > 1 or matrix.lower.any():
            return None
        if not (layout := layout_of(written)):
            return None
        solver = OneStore(program, layout)
        dearest = program.costs + program.penalties @ program.counts
        lowest = min(solver._prices(one).min() for one in (program.costs, dearest))
        return solver if lowest >= 0 else None

    def solve(self, sizes: Array) -> Solution:
        """The solution, at the price that just holds any limit."""
        program, matrix, count = self._program, self._program.matrix, len(self._layout.gives)
        upper = matrix.upper.at(sizes).reshape(count, -1)
        limits = matrix.limit.at(sizes).reshape(-1, upper.shape[1])

        def solve(prices: Array) -> tuple[Solution, float, float]:
            values, duals = self._dispatch(program.costs + prices @ program.counts, upper, limits)
            excess = float(program.excesses(values).sum())
            return Solution(values, duals, prices), float(program.costs @ values), excess

        over, cheap, excess = solve(0 * program.penalties)
        if excess <= 0:
            return over
        within, dear, spare = solve(program.penalties.copy())
        if spare >= 0:
            return within
        # The optimum blends two dispatches, which cost the same at the limit's price.
        for _ in range(_MOST_PRICES):
            price = (dear - cheap) / (excess - spare)
            found, cost, found_excess = solve(np.array([price]))
            gain = cheap - cost + price * (excess - found_excess)
            if gain <= _ROUNDING * (abs(dear) + abs(cheap)):
                break
            if found_excess > 0:
                over, cheap, excess = found, cost, found_excess
            else:
                within, dear, spare = found, cost, found_excess
        share = excess / (excess - spare)
        return found._replace(values=over.values + share * (within.values - over.values))

    def _at_full_load(self, by_column: Array) -> Array:
        """By offer: a sum over its columns, for a unit of it."""
        by_column = by_column.copy()
        for one in self._layout.running:
            by_column[one.capacity] += one.per_unit * by_column[one.output]
        return by_column[self._layout.offers]

    def _prices(self, costs: Array) -> Array:
        return self._at_full_load(costs.reshape(len(self._layout.gives), -1)) / self._kw_each

    def _dispatch(self, costs: Array, upper: Array, limits: Array) -> tuple[Array, Array]:
        """The values and the duals under these costs. The bounds are by column or row, and step."""
        from gridloop.planner.bound.store_schedule import BusOffers, StoreTerms, schedule

        layout, by_column = self._layout, costs.reshape(upper.shape)
        store = StoreTerms(
            charge_kw=upper[layout.charge],
            discharge_kw=upper[layout.discharge],
            room_kwh=upper[layout.stored],
            charge_cost=by_column[layout.charge],
            discharge_cost=by_column[layout.discharge],
            inflow_kwh=limits[layout.level],
            retention=layout.retention,
            kwh_in=layout.kwh_in,
            kwh_out=layout.kwh_out,
        )
        kw, load_kw = upper[layout.offers] * np.abs(self._kw_each), limits[layout.balance]
        # An offer with no limit gets one that it cannot reach.
        is_finite = np.isfinite(kw)
        if not is_finite.all():
            flows_kw = kw.sum(axis=0, where=is_finite) + store.charge_kw + store.discharge_kw
            kw = np.where(is_finite, kw, 1 + np.abs(load_kw) + flows_kw)
        # What takes power, as an export does, is a load and an offer to do without it.
        takes = self._kw_each < 0
        bus = BusOffers(load_kw + (kw * takes).sum(axis=0), kw, self._prices(costs))
        best = schedule(bus, store)

        values, duals = np.zeros(upper.shape), np.zeros(limits.shape)
        values[layout.offers] = (best.offers_kw - kw * takes) / self._kw_each
        values[layout.charge], values[layout.discharge] = best.charge_kw, best.discharge_kw
        values[layout.stored] = best.kwh
        duals[layout.balance], duals[layout.level] = best.bus_price, -best.stored_price
        for one in layout.running:
            values[one.output] = one.per_unit * values[one.capacity]
            margin = by_column[one.output] - best.bus_price * layout.gives[one.output]
            duals[one.row] = np.minimum(margin, 0)
        return values.clip(0, upper).ravel(), duals.ravel()
