"""The routes of the least-cost search, and what tells which one suits a study."""

import math

import numpy as np

from gridloop.model.site import Site
from gridloop.model.strategy import is_predictive
from gridloop.planner.bound.benders import LowerBound
from gridloop.planner.economics.limits import CO2
from gridloop.planner.sizing.least_cost import (
    global_search,
    local_search,
    surrogate,
)
from gridloop.planner.sizing.least_cost.effort import commits_units
from gridloop.planner.sizing.least_cost.variables import LeastCostProblem
from gridloop.v1 import study_pb2

# With this many trials for each size, a search can afford to be thorough.
_PLENTY = 100
# Within this many tolerances of the bound, the controller's loss is too small for its curvature to
# matter, and the relaxation is model enough.
_NEAR_ENOUGH = 10
_CLOSE_RADIUS, _WIDE_RADIUS = 0.05, 0.25
# On a smooth cost, evolution need only find the right valley: to within this many tolerances.
_SMOOTH_STEPS, _SMOOTH_SPREAD = 2000, 200


def by_evolution(problem: LeastCostProblem, bound: LowerBound) -> None:
    """For a start that may mislead, where simulation is cheap: evolve, and then refine."""
    site = problem.variables.site
    jagged = is_jagged(site)
    spread = site.study.search.tolerance * (2 if jagged else _SMOOTH_SPREAD)
    global_search.evolve(problem, bound, int(0.7 * problem.trials_left), spread)
    _refine(problem, _CLOSE_RADIUS if jagged else _WIDE_RADIUS)
    if jagged and start_may_mislead(site):
        _refine(problem, _WIDE_RADIUS)


def by_sampling(problem: LeastCostProblem, bound: LowerBound) -> None:
    """For a start that may mislead, where simulation is dear: try a few far apart, and refine."""
    radius = _first_radius(problem, bound)
    global_search.scatter(problem, bound, 2 + 3 * len(problem.variables))
    _refine(problem, radius)


def by_surrogate(problem: LeastCostProblem, bound: LowerBound) -> None:
    """For a good start and no yearly limits: follow the relaxation, and refine if a gap is left."""
    variables, radius = problem.variables, _first_radius(problem, bound)
    surrogate.follow_relaxation(problem, bound, radius)
    is_near = _gap(problem, bound) <= _NEAR_ENOUGH * variables.site.study.search.tolerance
    if not is_near or variables.unit.any():
        _refine(problem, radius if is_thorough(problem) else _CLOSE_RADIUS)
    elif is_thorough(problem):
        # So little is left to gain that it is worth one more look only where that is cheap.
        local_search.refine(problem, _CLOSE_RADIUS, thorough=False)


def by_polling(problem: LeastCostProblem, bound: LowerBound) -> None:
    """For a good start with yearly limits to keep, which only the local search models."""
    _refine(problem, _first_radius(problem, bound))


def _refine(problem: LeastCostProblem, radius: float) -> None:
    thorough = is_thorough(problem)
    diagonals = thorough and is_jagged(problem.variables.site)
    local_search.refine(problem, radius, thorough=thorough, diagonals=diagonals)


def restore_feasibility(problem: LeastCostProblem, bound: LowerBound) -> None:
    """A design that just meets a limit with foresight misses it without. Try ever larger ones."""
    start, variables = problem.best, problem.variables
    needed = 1000 * sum(one.shadow_prices.get(CO2, 0.0) for one in bound.optimum.cuts)
    point = variables.join(bound.built.sizes, max(1.05 * needed, start.point[-1]))
    if start.costs.survival:
        # The bound counts on full stores when an outage begins, and so on the highest backup.
        is_setting = [variables.site.sizes[name].is_setting for name in variables.space.names]
        point = np.where(variables.join(np.array(is_setting), 0.0), variables.high, point)
        problem.try_out([point])
    step, high = variables.scale(start), variables.high
    for factors in ((0.05, 0.2), (0.5, 1.5), (4.0, np.inf)):
        problem.try_out(np.minimum(point + factor * step, high) for factor in factors)
        if problem.best.is_within_limits:
            return


def _gap(problem: LeastCostProblem, bound: LowerBound) -> float:
    return abs(problem.best.cost - bound.lower) / (abs(problem.best.cost) or 1.0)


def _first_radius(problem: LeastCostProblem, bound: LowerBound) -> float:
    """Near its minimum, a cost rises with the square of the distance."""
    return float(np.clip(1.5 * math.sqrt(_gap(problem, bound)), _CLOSE_RADIUS, 0.4))


def is_thorough(problem: LeastCostProblem) -> bool:
    return problem.most_trials >= _PLENTY * len(problem.variables)


def is_jagged(site: Site) -> bool:
    """Whether cost is not smooth in the sizes: over a short series, or with lumps of output."""
    machines = [supply.units for supply in site.nameplate.supplies if supply.units]
    return (
        site.calendar.steps < _SMOOTH_STEPS
        or site.study.ems.strategy == study_pb2.STRATEGY_CYCLE_CHARGING
        or any(units.min_load or units.start_cost for units in machines)
    )


def start_may_mislead(site: Site) -> bool:
    """Whether the relaxation leaves out costs that depend on use, or what decides that use."""
    costs = [sizing.cost for sizing in site.sizes.values()]
    return (
        not is_predictive(site.study.ems)
        or any(sizing.is_setting and sizing.is_open for sizing in site.sizes.values())
        or any(cost.life_cycles or cost.life_running_hours for cost in costs)
        or commits_units(site)
    )
