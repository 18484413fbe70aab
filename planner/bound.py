"""The lower bound: the cheapest design under perfect foresight, found by cutting planes.

With the sizes fixed, a year is an easy linear program that stays warm, and its duals give a plane
under the cost of every other design. That is several times faster than one program with the sizes
in it, and every round proves a bound.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from gridloop.model.assets.base import ELECTRICITY
from gridloop.model.series import Array
from gridloop.model.site import Site
from gridloop.planner.cases import Case
from gridloop.planner.floor import Floor
from gridloop.planner.relaxation import Relaxation, Tangent
from gridloop.planner.space import Space

TOLERANCE = 2e-4
_MOST_ROUNDS = 400
_PENALTY_RISES, _PENALTY_RISE = 2, 100.0


@dataclass(frozen=True)
class Point:
    sizes: Array
    cost: float
    tangents: Sequence[Tangent]

    @property
    def breaks_limits(self) -> bool:
        return any(tangent.broken for tangent in self.tangents)


@dataclass(frozen=True)
class Bound:
    lower: float
    # The cheapest design found, and the nearest to it that can be built.
    optimum: Point
    built: Point
    floor: Floor


def prove_bound(
    space: Space,
    cases: Sequence[Case],
    threads: Executor,
    report: Callable[[float, float], None] = lambda lower, upper: None,
) -> Bound:
    relaxations = list(threads.map(lambda case: Relaxation(case, space.names), cases))
    floor = Floor(space)

    def touch(sizes: Array) -> Point:
        tangents = list(threads.map(lambda one: one.tangent(sizes), relaxations))
        floor.add(sizes, tangents)
        owning = space.owning @ sizes + space.fixed_owning
        return Point(sizes, float(owning + sum(one.cost for one in tangents)), tangents)

    guess = _first_guess(cases[0].site, space)
    best, lower = _descend(touch(space.affordable(guess)), guess, space, floor, touch, report)
    for _ in range(_PENALTY_RISES):
        if not best.breaks_limits:
            break
        # Either no design meets the limits, or breaking them was merely cheaper.
        for relaxation in relaxations:
            relaxation.raise_penalty(_PENALTY_RISE)
        best, lower = _descend(touch(best.sizes), guess, space, floor, touch, report)

    sizes = space.snap(best.sizes)
    built = touch(sizes) if space.unit.any() else Point(sizes, best.cost, best.tangents)
    return Bound(lower, best, built, floor)


def _descend(
    best: Point,
    guess: Array,
    space: Space,
    floor: Floor,
    touch: Callable[[Array], Point],
    report: Callable[[float, float], None],
) -> tuple[Point, float]:
    """Add planes until the floor meets the cheapest point. Return both."""
    reach = 0.5
    for _ in range(_MOST_ROUNDS):
        lower = min(floor.at(floor.lowest(space.low, space.high)), best.cost)
        report(lower, best.cost)
        if _is_decided(best, lower):
            break
        # Staying near the best design so far keeps both the rounds and the pivots few.
        step = reach * np.maximum(best.sizes, guess / 2)
        box = (best.sizes - step).clip(space.low), (best.sizes + step).clip(max=space.high)
        sizes = floor.lowest(*box)
        hoped = best.cost - floor.at(sizes)
        trial = touch(sizes)
        gained = best.cost - trial.cost
        if gained >= 0.5 * hoped or hoped < 0.2 * (best.cost - lower):
            reach *= 1.5
        elif gained < 0:
            reach *= 0.6
        best = trial if gained > 0 else best
    return best, lower


def _is_decided(best: Point, lower: float) -> bool:
    """A design just outside a limit must not pass for proof that none is inside."""
    share = 1e-7 if best.breaks_limits else TOLERANCE
    return best.cost - lower <= share * abs(best.cost) + 1e-9


def _first_guess(site: Site, space: Space) -> Array:
    """Sizes of the right order: each large enough to matter to the load that it would serve."""
    demand = {
        carrier: sum(
            (site.series[load.key("demand_kw")] for load in site.loads if load.carrier == carrier),
            np.zeros(1),
        )
        for carrier in (ELECTRICITY, *site.carriers)
    }
    guess = {heater.name: max(kw.mean() for kw in demand.values()) for heater in site.heaters}
    for plant in site.renewables:
        output = max(site.series[plant.key("output_per_kw")].mean(), 0.05)
        guess[plant.name] = 0.7 * demand[ELECTRICITY].mean() / (output * len(site.renewables))
    for unit in site.generators:
        guess[unit.name] = 0.8 * demand[unit.carrier].max()
    for store in site.storage:
        mean_kw = demand[store.carrier].mean()
        guess[store.name], guess[store.key("inverter")] = mean_kw, mean_kw / 3
    sizes = np.array([guess[name] for name in space.names])
    return np.where(sizes > 0, sizes, space.high / 2).clip(1e-6 * space.high, space.high)
