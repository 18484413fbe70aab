"""Benders decomposition of the sizing problem under perfect foresight, which bounds cost below.

The master problem chooses the sizes. With those fixed, each case is a linear subproblem, and its
duals give an optimality cut. That is several times faster than one program with the sizes in it,
and every round proves a bound. A trust region keeps the iterates close together.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from gridloop.model.scenarios import at_steps
from gridloop.model.series import Array
from gridloop.model.site import Site
from gridloop.planner.bound.master import BendersMaster
from gridloop.planner.bound.relaxation import Cut
from gridloop.planner.bound.subproblem import Subproblem
from gridloop.planner.bound.survival_cuts import SurvivalCuts
from gridloop.planner.bound.whole_units import branch_and_cut, rounded
from gridloop.planner.economics.cases import Case
from gridloop.planner.space import DesignSpace

TOLERANCE = 2e-4
_MOST_ROUNDS, _MOST_TILTED_ROUNDS = 400, 12
_FAR_RADIUS, _NEAR_RADIUS = 0.5, 0.15
_PENALTY_RISES, _PENALTY_RISE = 3, 50.0
# A long series is first solved on a sample: two days in every twelve, to this looser tolerance.
_SAMPLE_DAYS, _SAMPLE_EVERY, _SAMPLE_TOLERANCE, _LONG_DAYS = 2, 6, 2e-3, 120

# Told the bound so far, and the lowest cost found.
Report = Callable[[float, float], None]


@dataclass(frozen=True)
class RelaxedDesign:
    """Open sizes, with their annual cost under perfect foresight and each case's cut there."""

    sizes: Array
    cost: float
    cuts: Sequence[Cut]

    @property
    def breaks_limits(self) -> bool:
        return any(cut.broken for cut in self.cuts)

    @property
    def is_within_limits(self) -> bool:
        """As strictly as a design is judged, whereas `breaks_limits` allows the method's error."""
        readings = (pair for cut in self.cuts for pair in cut.readings.items())
        return all(limit.excess(reading) <= 0 for limit, reading in readings)


@dataclass(frozen=True)
class LowerBound:
    """The outcome of Benders decomposition: no design costs less than `lower` a year."""

    lower: float
    # The cheapest design found, and the cheapest that can be built.
    optimum: RelaxedDesign
    built: RelaxedDesign
    _planes: "_CuttingPlanes"

    @property
    def space(self) -> DesignSpace:
        return self._planes.space

    @property
    def master(self) -> BendersMaster:
        return self._planes.master

    def add_cut(self, sizes: Array) -> RelaxedDesign:
        """Solve the subproblems at some sizes, and add their cuts to the master."""
        return self._planes.add_cut(sizes)

    def within(self, space: DesignSpace) -> "LowerBound":
        """The bound on a part of the design space, from the cuts so far and as many more."""
        planes = replace(self._planes, space=space, master=self.master.within(space))
        start = planes.master.minimise(space.low, space.high)[0]
        return planes.bound(*planes.converge(start, _NEAR_RADIUS, TOLERANCE))

    def minimise_tilted(self, tilt: Array, low: Array, high: Array, slack: float) -> RelaxedDesign:
        """Nearly the cheapest design in a box, if each unit of size cost `tilt` more."""
        points: list[RelaxedDesign] = []
        for _ in range(_MOST_TILTED_ROUNDS):
            sizes, least = self.master.minimise(low, high, tilt)
            points.append(self.add_cut(sizes))
            best = min(points, key=lambda point: point.cost + tilt @ point.sizes)
            if best.cost + tilt @ best.sizes - least <= slack:
                break
        return best


def prove_bound(
    space: DesignSpace,
    cases: Sequence[Case],
    threads: Executor,
    report: Report = lambda *_: None,
) -> LowerBound:
    """Bound the annual cost of every design from below, to within `TOLERANCE`."""
    guess, calendar = _first_guess(cases[0].site, space), cases[0].site.calendar
    start, radius = space.feasible(guess), _FAR_RADIUS
    if (
        space.names
        and calendar.steps >= _LONG_DAYS * calendar.steps_per_day
        and not calendar.day_weights
    ):
        # Pivots grow with the distance moved, so the long way is gone on a small program.
        samples = [case.changed(_sampled) for case in cases]
        rough = _CuttingPlanes.of(space, samples, threads, guess)
        start, radius = rough.converge(start, radius, _SAMPLE_TOLERANCE)[0].sizes, _NEAR_RADIUS
        del rough, samples  # their memory goes to the whole ones
    planes = _CuttingPlanes.of(space, cases, threads, guess)
    best, lower = planes.converge(start, radius, TOLERANCE, report)
    for _ in range(_PENALTY_RISES):
        if not best.breaks_limits:
            break
        # Either no design meets the limits, or breaking them was merely cheaper.
        for relaxation in planes.relaxations:
            relaxation.raise_penalty(_PENALTY_RISE)
        best, lower = planes.converge(best.sizes, radius, TOLERANCE, report)
    return planes.bound(best, lower)


@dataclass(frozen=True)
class _CuttingPlanes:
    """The Benders iteration: a master problem, and one subproblem for each case."""

    space: DesignSpace
    master: BendersMaster
    relaxations: Sequence[Subproblem]
    threads: Executor
    guess: Array
    survival: SurvivalCuts | None

    @staticmethod
    def of(
        space: DesignSpace, cases: Sequence[Case], threads: Executor, guess: Array
    ) -> "_CuttingPlanes":
        relaxations = [Subproblem(case, space.names) for case in cases]
        must_last = space.names and cases[0].site.study.limits.survive.share
        survival = SurvivalCuts(space, cases) if must_last else None
        return _CuttingPlanes(space, BendersMaster(space), relaxations, threads, guess, survival)

    def add_cut(self, sizes: Array) -> RelaxedDesign:
        cuts = list(self.threads.map(lambda one: one.cut(sizes), self.relaxations))
        if self.survival:
            cuts.append(self.survival.cut(sizes))
        self.master.add(sizes, cuts)
        cost = self.space.owning_cost(sizes) + sum(one.cost for one in cuts)
        return RelaxedDesign(sizes, cost, cuts)

    def bound(self, best: RelaxedDesign, lower: float) -> LowerBound:
        return LowerBound(lower, best, self._rounded(best), self)

    def _rounded(self, best: RelaxedDesign) -> RelaxedDesign:
        """The cheapest design that can be built, as far as a few more cuts can find it."""
        space = self.space
        if not space.unit.any() and not best.cuts[0].readings:
            return replace(best, sizes=space.snap(best.sizes))
        near = rounded(space, best, self.add_cut, TOLERANCE)
        if best.breaks_limits or not space.unit.any():
            return near
        return branch_and_cut(space, self.master, near, self.add_cut, TOLERANCE)

    def converge(
        self, start: Array, radius: float, tolerance: float, report: Report = lambda *_: None
    ) -> tuple[RelaxedDesign, float]:
        """Add cuts until the gap closes. Return the cheapest design and the lower bound."""
        space, master, best = self.space, self.master, self.add_cut(start)
        for _ in range(_MOST_ROUNDS):
            lowest, lower = master.minimise(space.low, space.high)
            lower = min(lower, best.cost)
            report(lower, best.cost)
            # A design just outside a limit must not pass for proof that none is inside.
            share = tolerance * (5e-4 if best.breaks_limits else 1)
            if best.cost - master.at(lowest) <= share * abs(best.cost) + 1e-9:
                break
            # Staying near the best design so far keeps both the rounds and the pivots few.
            step = radius * np.maximum(best.sizes, self.guess / 2)
            box = (best.sizes - step).clip(space.low), (best.sizes + step).clip(max=space.high)
            sizes = master.minimise(*box)[0]
            hoped = best.cost - master.at(sizes)
            trial = self.add_cut(sizes)
            gained = best.cost - trial.cost
            if gained >= 0.5 * hoped or hoped < 0.2 * min(
                best.cost - lower, 5 * share * abs(best.cost)
            ):
                radius *= 1.5
            elif gained < 0:
                radius *= 0.6
            best = trial if gained > 0 else best
        return best, lower


def _sampled(site: Site) -> Site:
    calendar = site.calendar
    blocks = np.arange(calendar.steps) // (_SAMPLE_DAYS * calendar.steps_per_day)
    steps = np.flatnonzero(blocks % _SAMPLE_EVERY == 0)
    return Site.of(at_steps(site.study, steps), replace(calendar, steps=len(steps)))


def _first_guess(site: Site, space: DesignSpace) -> Array:
    """Sizes of the right order: each large enough to matter to the load that it would serve."""
    roles = site.roles(site.series, dict.fromkeys(site.sizes, 1.0))
    buses = {carrier: roles.on(carrier) for carrier in site.carriers}
    mean_kw = {carrier: float(np.mean(bus.demand_kw)) for carrier, bus in buses.items()}
    guess = {converter.name: max(mean_kw.values()) for converter in roles.converters}
    for supply in roles.variable:
        output = max(float(np.mean(supply.kw)), 0.05) * len(buses[supply.carrier].variable)
        guess[supply.name] = 0.7 * mean_kw[supply.carrier] / output
    for supply in roles.dispatchable:
        guess[supply.name] = 0.8 * float(np.max(buses[supply.carrier].demand_kw))
    sizings = {asset.name: asset.sizings() for asset in site.assets}
    for store in roles.stores:
        # An hour of the mean load, at a third of its power.
        for sizing in sizings.get(store.name, ()):
            guess[sizing.name] = mean_kw[store.carrier] / (1 if sizing.measure == "kWh" else 3)
    sizes = np.array([guess.get(name, 0.0) for name in space.names])
    return np.where(sizes > 0, sizes, space.high / 2).clip(1e-6 * space.high, space.high)
