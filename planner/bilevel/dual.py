"""The dual of a follower's linear program, derived from its matrix.

With its bounds written as rows, a follower solves  min (c + P v)'y  subject to  A y + B v <= b,
where v is given. Its multipliers m, not negative on inequalities, satisfy

    c + P v + A'm = 0,    and at the optimum    (c + P v)'y = -(b - B v)'m.
"""

from dataclasses import dataclass
from math import inf
from time import perf_counter

import numpy as np
from scipy import sparse

from gridloop.model.lp import solver
from gridloop.model.series import Array
from gridloop.planner.bilevel.game import Follower, Game, Indices, LinearConstraints
from gridloop.planner.bilevel.mip import Linear, Mip, join, row_of


@dataclass(frozen=True)
class Dual:
    """The dual of a follower's linear program: a Lagrange multiplier for each of its rows."""

    rows: LinearConstraints
    # B: the part of the rows that is given to the follower.
    given: sparse.csr_matrix
    multipliers: Indices
    # The follower's costs are divided by this, to bring the multipliers near 1.
    scale: float

    @property
    def objective(self) -> Linear:
        """The follower's cost but for the part B v, in its own money."""
        return self.multipliers, -self.scale * self.rows.limit


def add_dual(mip: Mip, game: Game, follower: Follower, prove_until: float) -> Dual:
    """Add the follower's multipliers, and the conditions that those must meet.

    Proving their bounds takes a linear program for each, so that stops when `perf_counter` reaches
    `prove_until`. A multiplier without a bound gets an indicator constraint in place of a big M.
    """
    rows = _with_bounds(game, follower)
    others = np.ones(len(game.lower))
    others[follower.columns] = 0
    given = sparse.csr_matrix(rows.matrix @ sparse.diags(others))
    given.eliminate_zeros()
    transposed = rows.matrix[:, follower.columns].T.tocsr()
    prices = follower.prices
    if prices is None:
        prices = sparse.csr_matrix((len(follower.columns), len(game.lower)))

    cheapest, dearest = (follower.cost + end for end in _span(prices, game.lower, game.upper))
    sizes = np.maximum(np.abs(cheapest), np.abs(dearest))
    sizes = sizes[(sizes > 0) & (sizes < inf)]
    scale = float(np.median(sizes)) if sizes.size else 1.0
    ends = np.where(rows.equality, -inf, 0.0), np.full(len(rows.limit), inf)
    if perf_counter() < prove_until:
        costs = cheapest / scale, dearest / scale
        ends = _prove_bounds(game, follower, rows, given, transposed, *costs, prove_until)
    multipliers = mip.variables(len(rows.limit), *ends)
    for index, cost in enumerate((follower.cost / scale).tolist()):
        places, coefficients = row_of(transposed, index)
        priced, weights = row_of(prices, index)
        mip.row(join((multipliers[places], coefficients), (priced, weights / scale)), -cost, -cost)
    return Dual(rows, given, multipliers, scale)


def _with_bounds(game: Game, follower: Follower) -> LinearConstraints:
    lower, upper, own = game.lower[follower.columns], game.upper[follower.columns], follower.rows
    picks = sparse.identity(len(game.lower), format="csr")[follower.columns]
    capped, floored, fixed = upper < inf, (lower > -inf) & (lower < upper), lower == upper
    return LinearConstraints(
        sparse.vstack([own.matrix, picks[capped], -picks[floored]], format="csr"),
        np.concatenate([own.limit, upper[capped], -lower[floored]]),
        np.concatenate([own.equality, fixed[capped], np.zeros(floored.sum(), bool)]),
    )


def _span(matrix: sparse.csr_matrix, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The least and the most of `matrix @ variables`."""
    rising, falling = matrix.maximum(0), matrix.minimum(0)
    return rising @ lower + falling @ upper, rising @ upper + falling @ lower


def _prove_bounds(
    game: Game,
    follower: Follower,
    rows: LinearConstraints,
    given: sparse.csr_matrix,
    transposed: sparse.csr_matrix,
    cheapest: Array,
    dearest: Array,
    until: float,
) -> tuple[Array, Array]:
    """Bounds that every optimal multiplier keeps, whatever is given. Many are infinite.

    An optimal one is feasible, and its objective is no lower than the follower could ever pay.
    A bound that is too tight would cut off decisions in silence, so one in doubt stays infinite.
    """
    lower, upper = np.where(rows.equality, -inf, 0.0), np.full(len(rows.limit), inf)
    model = solver.new_solver()
    unknowns = [model.NumVar(low, inf, "") for low in lower.tolist()]
    senses: list[int] = []

    def constrain(linear: Linear, low: float, high: float) -> None:
        # A range is two rows, so that the sign of each one's dual is known.
        sides = {0: (low, high)} if low == high else {-1: (low, inf), 1: (-inf, high)}
        for sense, limits in sides.items():
            if np.isfinite(limits).any():
                row = model.Constraint(*limits)
                senses.append(sense)
                for place, coefficient in zip(*(part.tolist() for part in linear), strict=True):
                    row.SetCoefficient(unknowns[place], coefficient)

    for index in range(len(cheapest)):
        constrain(row_of(transposed, index), -dearest[index], -cheapest[index])
    least_limit = rows.limit - _span(given, game.lower, game.upper)[1]
    ends = np.array([game.lower[follower.columns], game.upper[follower.columns]])
    with np.errstate(invalid="ignore"):
        corners = np.nan_to_num([ends * cheapest, ends * dearest], posinf=inf, neginf=-inf)
    least_cost = corners.min(axis=(0, 1)).sum()
    if np.isfinite([least_cost, *least_limit]).all() and not given[rows.equality].nnz:
        constrain((np.arange(len(unknowns)), least_limit), -inf, -least_cost)

    objective, row_senses = model.Objective(), np.array(senses)
    for index, unknown in enumerate(unknowns):
        if perf_counter() > until:
            break
        for sign, found in ((-1.0, upper), (1.0, lower))[: 1 + rows.equality[index]]:
            objective.SetCoefficient(unknown, sign)
            is_solved = model.Solve(solver.WARM) == solver.OPTIMAL
            if is_solved and solver.duals_prove_minimum(model, row_senses):
                value = unknown.solution_value()
                found[index] = value - sign * 1e-6 * (1 + abs(value))
        objective.SetCoefficient(unknown, 0.0)
    return lower, upper
