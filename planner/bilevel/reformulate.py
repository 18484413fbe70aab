"""Single-level reformulation: each follower gives way to its conditions of optimality."""

from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum
from math import inf
from time import perf_counter

import numpy as np
from scipy import sparse

from gridloop.model.request_limits import MAX_EXACT_VARIABLES
from gridloop.model.series import Array
from gridloop.planner.bilevel.dual import Dual, add_dual
from gridloop.planner.bilevel.game import Follower, Game, Indices, UnsuitableError
from gridloop.planner.bilevel.mip import Linear, Mip, MipSolution, join, row_of, term, times
from gridloop.planner.bilevel.products import BilinearTerms


class OptimalityConditions(Enum):
    """What makes a follower's answer optimal: Karush-Kuhn-Tucker conditions, or strong duality."""

    # Each inequality is tight or its multiplier is zero: a binary for each.
    KKT = "kkt"
    # The follower's cost equals its dual's: products of the leader's variables with others.
    DUALITY = "duality"


@dataclass(frozen=True)
class GameSolution:
    """The solution of a bilevel program, with a proven bound on the leader's cost."""

    # The game's variables. None if nothing was found in time, or if `bound` shows there is nothing.
    values: Array | None
    # No choice of the leader's costs less.
    bound: float
    is_optimal: bool
    # False where an envelope stood in for a product, so that `values` may be no real outcome.
    is_exact: bool
    binaries: int
    # True where the high-point relaxation's bound made the whole program needless.
    is_closed_early: bool = False


def require_tractable(follower_variables: int) -> None:
    """Each of the followers' variables brings multipliers and binaries. The leader's are cheap."""
    if follower_variables > MAX_EXACT_VARIABLES:
        raise UnsuitableError(
            f"the microgrids' dispatch has {follower_variables:,} variables, and "
            f"{MAX_EXACT_VARIABLES:,} is the most; use fewer steps or assets"
        )


def solve_high_point(game: Game, seconds: float, gap: float) -> GameSolution:
    """The high-point relaxation: the leader chooses for the followers too. It ignores transfers."""
    mip, _ = _primal(game)
    return _solution(game, mip, mip.solve(seconds, gap, {}), is_exact=not game.followers)


def solve(
    game: Game, conditions: OptimalityConditions, seconds: float, gap: float = 1e-4
) -> GameSolution:
    """The time spent on writing the program counts, but leaves the solver half of `seconds`."""
    require_tractable(sum(len(one.columns) for one in game.followers))
    began, (mip, products) = perf_counter(), _primal(game)
    for follower in game.followers:
        is_bounded = conditions is OptimalityConditions.KKT or _has_products(game, follower)
        dual = add_dual(mip, game, follower, began + seconds / 2 if is_bounded else -inf)
        if conditions is OptimalityConditions.KKT:
            _complement(mip, dual)
        if conditions is OptimalityConditions.DUALITY or follower.transfer:
            # By duality, what it pays at the leader's prices is linear but for the part B v.
            shifts = _bilinear(products, dual.given, dual.multipliers)
            unpriced = (follower.columns, -follower.cost)
            paid = join(dual.objective, times(shifts, dual.scale), unpriced)
            mip.add_cost(paid, follower.transfer)
        if conditions is OptimalityConditions.DUALITY:
            _close_gap(mip, products, follower, paid, dual.scale)
        elif follower.transfer and not dual.given.nnz:
            _tighten(mip, game, follower, paid, dual.scale)

    outcome = mip.solve(max(seconds - (perf_counter() - began), seconds / 2), gap, game.hint)
    return _solution(game, mip, outcome, is_exact=products.are_exact)


def _primal(game: Game) -> tuple[Mip, BilinearTerms]:
    """The leader's cost and whole units, and everyone's constraints."""
    mip = Mip()
    mip.add_cost((mip.variables(len(game.lower), game.lower, game.upper), game.cost))
    mip.add_cost((mip.variables(1, 1, 1), np.array([game.constant])))
    for rows in (game.rows, *(one.rows for one in game.followers)):
        mip.rows(rows.matrix, np.where(rows.equality, rows.limit, -inf), rows.limit)
    products = BilinearTerms(mip, game)
    for variable in np.flatnonzero(game.unit).tolist():
        products.bits(variable)
    return mip, products


def _solution(game: Game, mip: Mip, outcome: MipSolution, *, is_exact: bool) -> GameSolution:
    values = None if outcome.values is None else outcome.values[: len(game.lower)]
    return GameSolution(values, outcome.bound, outcome.is_optimal, is_exact, mip.binaries)


def _has_products(game: Game, follower: Follower) -> bool:
    """Whether anything that is given to a follower can still vary."""
    given = np.setdiff1d(follower.rows.matrix.indices, follower.columns)
    return follower.prices is not None or bool((game.lower[given] < game.upper[given]).any())


def _complement(mip: Mip, dual: Dual) -> None:
    rows = dual.rows
    for index in np.flatnonzero(~rows.equality).tolist():
        slack, limit = times(row_of(rows.matrix, index), -1), float(rows.limit[index])
        multiplier = int(dual.multipliers[index])
        if mip.upper[multiplier] > 0 and mip.highest(slack) > -limit:
            is_tight = mip.binary()
            mip.at_most_if(is_tight, 1, slack, -limit)
            mip.at_most_if(is_tight, 0, term(multiplier), 0.0)


def _close_gap(
    mip: Mip, products: BilinearTerms, follower: Follower, paid: Linear, scale: float
) -> None:
    """What it really pays at the leader's prices is no more than its dual says."""
    really = join()
    if follower.prices is not None:
        really = _bilinear(products, follower.prices, follower.columns)
    mip.row(times(join(really, times(paid, -1)), 1 / scale), -inf, 0.0)


def _tighten(mip: Mip, game: Game, follower: Follower, paid: Linear, scale: float) -> None:
    """Strong duality under envelopes, where they exist, beside the KKT conditions.

    Those imply it, so nothing is relaxed. But it holds before any binary is fixed, which narrows
    the gap sooner where stores link the steps.
    """
    envelopes = BilinearTerms(mip, replace(game, unit=np.zeros(len(game.unit))))
    with suppress(UnsuitableError):
        _close_gap(mip, envelopes, follower, paid, scale)


def _bilinear(products: BilinearTerms, matrix: sparse.csr_matrix, others: Indices) -> Linear:
    """`variables[others] @ matrix @ variables`, with one product for each column of the matrix."""
    by_column = matrix.T.tocsr()
    parts = []
    for variable in np.flatnonzero(np.diff(by_column.indptr)).tolist():
        places, coefficients = row_of(by_column, variable)
        parts.append(products.of(variable, (others[places], coefficients)))
    return join(*parts)
