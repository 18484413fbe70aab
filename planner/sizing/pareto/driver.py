"""The population searches' method, budget of evaluations and first generation."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from scipy.stats import qmc

from gridloop.model.series import Array
from gridloop.model.site import Site
from gridloop.planner.sizing.least_cost import effort
from gridloop.planner.sizing.pareto import genetic, nsga2, swarm
from gridloop.planner.sizing.pareto.genetic import WeightedSum
from gridloop.planner.sizing.pareto.local_search import search_neighbours
from gridloop.planner.sizing.pareto.variables import ParetoProblem, UnitCube
from gridloop.planner.sizing.problem import EvaluatedDesign
from gridloop.v1.study_pb2 import METHOD_GENETIC, METHOD_NSGA2, Search

Weigh = Callable[[Sequence[Mapping[str, float]]], Mapping[str, float]]
_Method = Callable[[ParetoProblem, int, np.random.Generator], None]

# A fifth of a grid of whole units is enough to find its front, unless the grid is tiny.
_SHARE_OF_GRID, _SMALL_GRID = 0.2, 200
_GENERATIONS, _TURNS = 20, 4


def most_trials(site: Site, cases: int, variables: UnitCube) -> int:
    """Twice as many as for the cheapest design, which starts from a far better guess."""
    usual = effort.most_trials(site, cases, len(variables))
    if site.study.search.HasField("max_evaluations"):
        return usual
    return math.floor(min(2 * usual, max(_SHARE_OF_GRID * variables.count, _SMALL_GRID)))


def search(problem: ParetoProblem, terms: Search, start: Array, weigh: Weigh) -> WeightedSum | None:
    """Spend the trials, from the sizes `start`. A genetic search returns what it minimised."""
    is_front = len(problem.objectives) > 1
    method = terms.method or (METHOD_NSGA2 if is_front else METHOD_GENETIC)
    size = terms.population or int(np.clip(problem.most_trials / _GENERATIONS, 8, 48))
    random = np.random.default_rng(terms.seed)
    # The first generation sets the weighted objective, which must not change with the seed.
    sampler = np.random.default_rng(0) if method == METHOD_GENETIC else random
    problem.try_out(_first_points(problem.variables, start, size, sampler))
    first = problem.designs
    weighting = _weighting(problem, first, weigh) if method == METHOD_GENETIC else None

    if problem.variables.count <= problem.most_trials:
        points = list(problem.variables.every_point())
        for begin in range(0, len(points), size):
            problem.try_out(points[begin : begin + size])
    elif weighting:
        evolve, descend = partial(genetic.evolve, weighting), partial(genetic.descend, weighting)
        _explore(evolve, descend, problem, size, random)
    else:
        spread = nsga2.evolve if method == METHOD_NSGA2 else swarm.optimise
        _explore(spread, search_neighbours, problem, size, random)
    return weighting


def _explore(
    method: _Method, local: _Method, problem: ParetoProblem, size: int, random: np.random.Generator
) -> None:
    """With whole units, the method takes turns with a local search."""
    if not problem.variables.has_units:
        method(problem, size, random)
        return
    before = -1
    while problem.trials_left and len(problem.tried) > before:
        before = len(problem.tried)
        for step in (method, local):
            left = problem.trials_left
            problem.reserved = max(left - max(problem.most_trials // _TURNS, size), 0)
            step(problem, size, random)
            problem.reserved = 0


def _first_points(
    variables: UnitCube, start: Array, size: int, random: np.random.Generator
) -> list[Array]:
    """The start and the two extremes, near which a front tends to end, and an even spread."""
    space = variables.space
    known = [variables.point_of_sizes(sizes) for sizes in (start, space.low, space.high)]
    if not len(variables):
        return known
    return [*known, *qmc.LatinHypercube(len(variables), rng=random).random(size - len(known))]


def _weighting(
    problem: ParetoProblem, first: Sequence[EvaluatedDesign], weigh: Weigh
) -> WeightedSum:
    names = problem.objectives
    sample = [one for one in first if all(name in one.indicators for name in names)]
    if len(names) == 1 or not sample:
        return WeightedSum.of([1 / len(names)] * len(names), first)
    weights = weigh([one.indicators for one in sample])
    return WeightedSum.of([weights[name] for name in names], sample)
