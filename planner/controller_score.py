"""The controller's score: its share of the ideal saving from storage and flexible load.

    share = (cost without them - cost) / (cost without them - cost with perfect foresight)

This is the score of the EMSx benchmark (Le Franc and others, 2021). Every cost is the first year's
operating cost, as the mean over the scenarios. docs/score.md gives the method and its limits.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from copy import deepcopy

from gridloop.model.site import Site
from gridloop.model.sizing import Design
from gridloop.model.strategy import is_predictive
from gridloop.planner.economics.design_costs import Candidate, DesignCosts
from gridloop.planner.evaluator import Evaluator
from gridloop.planner.replay import Simulator
from gridloop.v1.result_pb2 import ControllerScore, Result
from gridloop.v1.study_pb2 import FORECAST_PERFECT, SCORING_FULL, SCORING_SKIP
from gridloop.v1.values_pb2 import Size

# A year of quarter hours. The linear program's time grows faster than a simulation's.
_MOST_STEPS_UNASKED = 36_000
# Less than this share of the cost is the solvers' rounding.
_ROUNDING = 1e-6
# The services are failing, and not the controller: a job must stop, to be resumed.
_OUTAGES = ("UNAVAILABLE", "CANCELLED", "DEADLINE_EXCEEDED", "RESOURCE_EXHAUSTED")


def is_scored(site: Site, design: Design, *, is_plan: bool) -> bool:
    """Unless the study says, a score is worked out wherever it adds little to the time taken."""
    ems, roles = site.study.ems, site.nameplate
    has_storage = any(design[store.name] for store in roles.stores)
    if not (has_storage or any(demand.is_flexible for demand in roles.demands)):
        return False
    if ems.score:
        return ems.score != SCORING_SKIP
    return is_plan or (is_predictive(ems) and site.calendar.steps <= _MOST_STEPS_UNASKED)


class Scorer:
    """The scorer of one design's controller. It starts work at once, beside the caller's own.

    `solved` gives the ideal cost from programs that the caller already has in a solver.
    """

    def __init__(
        self,
        site: Site,
        candidate: Candidate,
        ems: Simulator,
        threads: Executor,
        solved: Callable[[], float] | None = None,
    ) -> None:
        self._ems, self._threads, self._solved = ems, threads, solved
        self._site = _as_built(site, candidate)
        settings = self._site.study.ems
        self._can_gain = is_predictive(settings) and settings.forecast != FORECAST_PERFECT
        self._ideal, self._without = threads.submit(self._ideal_cost), threads.submit(self._bare)
        is_full = self._can_gain and settings.score == SCORING_FULL
        self._perfect = threads.submit(self._cost_if_perfect) if is_full else None

    def add_to(self, result: Result, costs: DesignCosts) -> None:
        """A score that cannot be had costs a warning, and not the result."""
        try:
            result.controller_score.CopyFrom(self._score(costs))
        except Exception as error:
            if getattr(error, "code", None) in _OUTAGES:
                raise
            result.warnings.append(
                f"The controller could not be scored: {error}. Set ems.score to skip to do without."
            )

    def _score(self, costs: DesignCosts) -> ControllerScore:
        cost = costs.first_year(lambda year: year.cost)
        (ideal, leaves_out), without = self._ideal.result(), self._without.result()
        rounding = _ROUNDING * max(abs(without), abs(cost), 1.0)

        def fall(before: float, after: float) -> float:
            return before - after if abs(before - after) > rounding else 0.0

        unearned, saving = fall(cost, ideal), fall(without, cost)
        ideal_saving = fall(saving, -unearned)
        score = ControllerScore(
            share=saving / ideal_saving if ideal_saving > 0 else None,
            cost_without=without,
            ideal_cost=ideal,
            saving=saving,
            ideal_saving=ideal_saving,
            unearned_saving=unearned,
            ideal_leaves_out=leaves_out,
        )
        if self._perfect:
            score.perfect_forecast_saving = fall(cost, self._perfect.result())
        elif not self._can_gain:
            score.perfect_forecast_saving = 0.0
        return score

    def _ideal_cost(self) -> tuple[float, list[str]]:
        # Imported here, so that the simulation is under way while SciPy and the solver load.
        from gridloop.planner.economics.ideal_operation import ideal_cost, left_out

        leaves_out = list(left_out(self._site))
        # With its sizes fixed, a program that is only a bound is a closer one.
        cost = self._solved() if self._solved and not leaves_out else ideal_cost(self._site)
        return cost, leaves_out

    def _bare(self) -> float:
        """The cost without flexibility. A bound will not do: it would understate the saving."""
        from gridloop.planner.economics.ideal_operation import ideal_cost, left_out

        bare = _without_flexibility(self._site)
        if is_predictive(bare.study.ems) and not any(left_out(bare)):
            return ideal_cost(bare)
        return self._simulated(bare)

    def _cost_if_perfect(self) -> float:
        settings = deepcopy(self._site.study.ems)
        settings.forecast = FORECAST_PERFECT
        return self._simulated(self._site.under(settings))

    def _simulated(self, site: Site) -> float:
        candidate = Candidate.of(site.design({}), site.study.ems.shadow_price_per_tonne)
        runs = Evaluator(site, self._ems, self._threads).first_year_runs(candidate)
        return sum(run.case.probability * run.operation.cost for run in runs)


def _as_built(site: Site, candidate: Candidate) -> Site:
    """The site with a candidate's sizes and settings written into its study."""
    study = deepcopy(site.study)
    candidate.steer(study.ems)
    for name, sizing in Site.of(study, site.calendar).sizes.items():
        sizing.stated.CopyFrom(Size(fixed=candidate.design[name], unit=sizing.unit))
    return Site.of(study, site.calendar)


def _without_flexibility(site: Site) -> Site:
    study, roles = deepcopy(site.study), site.nameplate
    assets = {asset.name: asset for asset in Site.of(study, site.calendar).assets}
    for store in roles.stores:
        for sizing in assets[store.name].sizings():
            sizing.stated.CopyFrom(Size(fixed=0))
    for demand in roles.demands:
        # A load with a deadline has no fixed hours to compare with, so it keeps its choice.
        if demand.is_flexible:
            assets[demand.name].spec.ClearField("flexible")
    return Site.of(study, site.calendar)
