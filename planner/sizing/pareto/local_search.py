"""Pareto local search: in whole units, good designs tend to lie next to each other."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import RBFInterpolator

from gridloop.model.series import Array
from gridloop.planner.sizing.pareto.dominance import losses_of, non_dominated
from gridloop.planner.sizing.pareto.variables import ParetoProblem
from gridloop.planner.sizing.problem import EvaluatedDesign

# These bound the work of choosing one batch.
_FITTED, _MOST_NEIGHBOURS = 150, 1000
# Designs this many spans of the front away are simply bad, and must not bend the interpolation.
_FAR = 3.0


def search_neighbours(problem: ParetoProblem, size: int, random: np.random.Generator) -> None:
    """Of the designs a unit or two from those near the front, try the most promising.

    Interpolation only sets the order: every design reported is one that the EMS ran.
    """
    front = non_dominated(problem.designs)
    while problem.trials_left:
        known = problem.designs
        losses, target = _scaled(known, front), _scaled(front, front)
        violations = np.array([one.violation for one in known])
        nearest = np.lexsort((_distances_behind(losses, target), violations))
        points = np.array([one.point for one in known])
        centres = points[nearest[: len(front) + 2 * size]]
        around = problem.variables.neighbours(centres, random)
        if not (new := problem.first_new([around], _MOST_NEIGHBOURS)):
            return
        # The latest trials too, or it would not learn where it was wrong.
        fitted = np.union1d(nearest[:_FITTED], np.arange(len(known))[-_FITTED:])
        values = np.column_stack([losses, violations > front[0].violation])[fitted]
        guess = RBFInterpolator(points[fitted], values, kernel="linear", smoothing=1e-6)(new)
        order = np.lexsort((_distances_behind(guess[:, :-1], target), guess[:, -1] > 0.5))
        front = non_dominated([*front, *problem.try_out(new[index] for index in order[:size])])


def _scaled(designs: Sequence[EvaluatedDesign], front: Sequence[EvaluatedDesign]) -> Array:
    """Losses from 0 at the front's best to 1 at its worst."""
    best, span = losses_of(front).min(axis=0), np.ptp(losses_of(front), axis=0)
    span = np.where(span > 0, span, np.abs(best).clip(1e-9))
    return np.asarray(((losses_of(designs) - best) / span).clip(-_FAR, _FAR))


def _distances_behind(losses: Array, front: Array) -> Array:
    """Each row's squared distance behind the front or, as a negative, its lead on the front.

    Not the least gain that would reach the front: all designs that emit nothing would tie.
    """
    shape = len(losses), len(front)
    behind, ahead = np.zeros(shape), np.full(shape, -np.inf)
    for own, theirs in zip(losses.T, front.T, strict=True):
        behind += (own[:, None] - theirs).clip(0) ** 2
        np.maximum(ahead, theirs - own[:, None], out=ahead)
    lead = ahead.min(axis=1)
    return np.asarray(np.where(lead > 0, -lead, behind.min(axis=1)))
