"""A linear program with soft limits, and the proof that a solution of it is optimal."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridloop.model.lp.matrix import Matrix
from gridloop.model.series import Array

# What a solver's rounding may leave, as a share of the sums that it is left from.
_ROUNDING = 1e-6


class Solution(NamedTuple):
    """Each column's value, each row's dual, and the price that each soft limit comes to."""

    values: Array
    duals: Array
    prices: Array


class DualBound(NamedTuple):
    """A plane that the least cost is never below: its height at some sizes, and its slope."""

    cost: float
    slope: Array


@dataclass(frozen=True)
class SoftProgram:
    """Minimise `costs @ values`, plus a penalty on each excess of `counts @ values`."""

    matrix: Matrix
    costs: Array
    counts: Array
    ceilings: Array
    penalties: Array

    def excesses(self, values: Array) -> Array:
        return self.counts @ values - self.ceilings

    def bound(self, solution: Solution, sizes: Array) -> DualBound:
        """The Lagrangian at a solution's duals. By weak duality, it holds even if they are poor."""
        matrix, prices = self.matrix, solution.prices.clip(0, self.penalties)
        duals = np.where(matrix.equality, solution.duals, np.minimum(solution.duals, 0))
        reduced = self.costs + prices @ self.counts - duals @ matrix.coefficients
        gains = np.minimum(reduced, 0)
        # A column with no limit should have nothing to gain. If it has, the largest value will do.
        most = np.abs(solution.values).max()
        lower, upper = (
            np.where(np.isfinite(ends), ends, sign * most)
            for ends, sign in ((matrix.lower, -1), (matrix.upper.at(sizes), 1))
        )
        cost = duals @ matrix.limit.at(sizes) + gains @ upper + (reduced - gains) @ lower
        slope = duals @ matrix.limit.per_size + gains @ matrix.upper.per_size
        return DualBound(float(cost - prices @ self.ceilings), slope)

    def is_optimal(self, values: Array, bound: DualBound, sizes: Array) -> bool:
        """Whether values meet the rows, and cost what the bound says that they must."""
        matrix, penalty = self.matrix, self.penalties @ self.excesses(values).clip(0)
        over = matrix.coefficients @ values - matrix.limit.at(sizes)
        worst = np.where(matrix.equality, np.abs(over), over).max()
        turnover = np.abs(self.costs) @ np.abs(values) + penalty
        gap = self.costs @ values + penalty - bound.cost
        return bool(
            worst <= _ROUNDING * (1 + np.abs(values).max())
            and abs(gap) <= _ROUNDING * (1 + turnover)
        )
