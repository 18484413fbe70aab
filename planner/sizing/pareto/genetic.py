"""Wu and others' adaptive genetic algorithm (2016), on the objectives weighted into one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from pymoo.operators.crossover.sbx import cross_sbx

from gridloop.model.series import Array
from gridloop.planner.sizing.pareto.dominance import losses_of, non_dominated
from gridloop.planner.sizing.pareto.variables import ParetoProblem
from gridloop.planner.sizing.pareto.variation import SPREAD, mutate, new_points, random_designs
from gridloop.planner.sizing.problem import EvaluatedDesign

# For a parent of average fitness or less, and for the fittest. The latter are not zero, so that
# the search does not stall on an early leader.
_CROSSOVER_CHANCE = (0.9, 0.6)
_MUTATIONS_PER_CHILD = (1.5, 0.5)


@dataclass(frozen=True)
class WeightedSum:
    """Weighted-sum scalarisation: the sum of weight * loss / span, in which units cancel."""

    weights: Array
    spans: Array
    # The designs from which both were taken.
    sample: Sequence[EvaluatedDesign]

    @staticmethod
    def of(weights: Sequence[float], sample: Sequence[EvaluatedDesign]) -> "WeightedSum":
        """Spans are those of the sample's front, so that a generous `max` does not set them."""
        on_front, overall = np.ptp(losses_of(non_dominated(sample)), axis=0), losses_of(sample)
        choices = [on_front, np.ptp(overall, axis=0), np.abs(overall).max(axis=0)]
        spans = np.select([choice > 0 for choice in choices], choices, 1.0)
        return WeightedSum(np.array(weights), spans, sample)

    def loss(self, design: EvaluatedDesign) -> float:
        return float(self.weights @ (design.losses / self.spans))

    def scores(self, designs: Sequence[EvaluatedDesign]) -> list[float]:
        """From 1 for the best of these to 0 for the worst."""
        losses = np.array([self.loss(one) for one in designs])
        return list(1 - (losses - losses.min()) / (np.ptp(losses) or 1.0))

    def order(self, design: EvaluatedDesign) -> tuple[object, ...]:
        return design.violation, self.loss(design), *design.tie_break


def evolve(
    weighting: WeightedSum, problem: ParetoProblem, size: int, random: np.random.Generator
) -> None:
    """Spend the trials on generations of `size` designs, minimising the weighted sum."""
    parents = sorted(problem.designs, key=weighting.order)[:size]
    while problem.trials_left:
        children = partial(_children, parents, _merits(parents, weighting), size, random)
        points = new_points(problem, size, children) or random_designs(problem, size, random)
        if not points:
            return
        # Elitism: a parent gives way only to a better child.
        parents = sorted([*parents, *problem.try_out(points)], key=weighting.order)[:size]


def descend(
    weighting: WeightedSum, problem: ParetoProblem, size: int, random: np.random.Generator
) -> None:
    """Best-first local search: try the neighbours of the `size` fittest designs, in that order.

    Where one size trades against another, the optimum ends a ridge that mutation seldom follows.
    """
    while problem.trials_left:
        fittest = sorted(problem.designs, key=weighting.order)[:size]
        around = (problem.variables.neighbours(one.point[None], random) for one in fittest)
        if not (points := problem.first_new(around, size)):
            return
        problem.try_out(points)


def _merits(parents: Sequence[EvaluatedDesign], weighting: WeightedSum) -> Array:
    """(f - mean f) / (best f - mean f) for fitness f, and 0 below the mean or beyond a limit."""
    kept = np.array([one.violation == parents[0].violation for one in parents])
    losses = np.array([weighting.loss(one) for one in parents])
    mean = losses[kept].mean()
    lead = mean - losses[0]
    return np.asarray(kept * ((mean - losses) / lead).clip(0, 1)) if lead > 0 else 0 * losses


def _children(
    parents: Sequence[EvaluatedDesign], merits: Array, count: int, random: np.random.Generator
) -> Array:
    # Parents are in order of fitness, so the lower of two draws wins a tournament.
    mates = random.integers(len(parents), size=(2, 2, count)).min(axis=0)
    pairs = np.array([one.point for one in parents])[mates]
    dimensions, column = pairs.shape[2], np.ones((count, 1))
    low, high = np.zeros(dimensions), np.ones(dimensions)
    crossed = cross_sbx(
        pairs, low, high, SPREAD * column, column / 2, column / 2, random_state=random
    )
    crosses = random.random(count) < np.interp(merits[mates].max(axis=0), (0, 1), _CROSSOVER_CHANCE)
    rates = np.interp(merits[mates[0]], (0, 1), _MUTATIONS_PER_CHILD) / dimensions
    return mutate(np.where(crosses[:, None], crossed[0], pairs[0]), rates, random)
