"""Surrogate search: the perfect-foresight relaxation, with a linear correction, in a trust region.

A warm relaxation costs a fifteenth of a predictive year, and has the shape of the real cost. What
the controller loses beside it changes slowly with the sizes, so a plane fits that well, and
simulations are needed only to fit that plane. Where they are dear, that takes fewer than kriging.
"""

from collections.abc import Iterator

import numpy as np

from gridloop.model.series import Array
from gridloop.planner.bound.benders import LowerBound
from gridloop.planner.sizing.least_cost.variables import LeastCostProblem
from gridloop.planner.sizing.problem import EvaluatedDesign

_MOST_STEPS = 4
# The first radius of the trust region, in the steps that were probed.
_TRUST_RADIUS = 4.0


def follow_relaxation(problem: LeastCostProblem, bound: LowerBound, radius: float) -> None:
    """Minimise the surrogate. The site has no limit but the budget, so a point is just sizes."""
    start = problem.best
    step = np.maximum(radius * problem.variables.scale(start), problem.variables.unit)
    problem.try_out(_probes(problem, start, step))
    losses: dict[bytes, float] = {}

    def loss(trial: EvaluatedDesign) -> float:
        if (key := trial.point.tobytes()) not in losses:
            losses[key] = trial.cost - bound.add_cut(trial.point).cost
        return losses[key]

    trusted = _TRUST_RADIUS
    for _ in range(_MOST_STEPS):
        if problem.is_done:
            return
        centre, trials = problem.best, problem.designs
        moves = np.array([(trial.point - centre.point) / step for trial in trials])
        rises = np.array([loss(trial) - loss(centre) for trial in trials])
        weights = 1 / (1 + (moves**2).sum(axis=1))
        tilt = np.linalg.lstsq(moves * weights[:, None], rises * weights)[0] / step

        slack = problem.variables.site.study.search.tolerance * abs(centre.cost)
        box = (centre.point + sign * trusted * step for sign in (-1, 1))
        low, high = (side.clip(problem.variables.low, problem.variables.high) for side in box)
        found = bound.minimise_tilted(tilt, low, high, slack / 2)
        move = found.sizes - centre.point
        predicted = centre.cost - (found.cost + loss(centre) + tilt @ move)
        if predicted < slack / 2:
            return
        # A size that costs less than the tolerance to own is not worth building.
        is_negligible = (
            found.sizes - problem.variables.low
        ) * problem.variables.space.marginal_owning < slack
        problem.try_out(
            [np.where(is_negligible, problem.variables.low, found.sizes), centre.point + move / 2]
        )
        gained = centre.cost - problem.best.cost
        if abs(gained - predicted) < slack and np.abs(move / step).max() < 0.99 * trusted:
            return  # the model was right, and the trust region did not bind
        if not gained:
            trusted = np.abs(move / step).max() / 4


def _probes(problem: LeastCostProblem, start: EvaluatedDesign, step: Array) -> Iterator[Array]:
    """One step along each size: downwards where there is room, as that never breaks the budget."""
    axes = np.diag(np.where(start.point - problem.variables.low >= step / 2, -step, step))
    yield from start.point + axes
    for first, second in problem.variables.pairs:
        yield start.point + axes[first] + axes[second]
