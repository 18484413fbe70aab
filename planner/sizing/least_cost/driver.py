"""The least-cost search: where it starts, and the route that it then takes."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor

from gridloop.planner.bound.benders import LowerBound
from gridloop.planner.carbon import shadow_price_range, under_cap
from gridloop.planner.economics.design_costs import Candidate, DesignCosts
from gridloop.planner.economics.limits import yearly_limits
from gridloop.planner.evaluator import Evaluator
from gridloop.planner.replay import Simulator
from gridloop.planner.sizing.least_cost import configurations, global_search, routes
from gridloop.planner.sizing.least_cost.stand_in import StandIn
from gridloop.planner.sizing.least_cost.variables import SizeVariables
from gridloop.planner.sizing.problem import SizingProblem
from gridloop.planner.space import DesignSpace

# The search stops within this many tolerances of the bound.
_STOP_TOLERANCES = 2


class LeastCostSearch:
    """A search that leaves the cheapest design as its evaluator's best.

    While it searches on the EMS's stand-in, it tells `report` how far that is.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        ems: Simulator,
        threads: Executor,
        report: Callable[[float], None],
    ) -> None:
        self._evaluator, self._site = evaluator, evaluator.site
        self._tolerance = _STOP_TOLERANCES * self._site.study.search.tolerance
        self.stand_in = StandIn(self._site, ems, threads, report)

    def run(self, bound: LowerBound, others: Sequence[LowerBound], trials: int) -> DesignCosts:
        """Search under the lowest bound, and any others that leave room. Return its own design."""
        evaluator, design = self._evaluator, bound.space.design(bound.built.sizes)
        start = Candidate.of(design, shadow_price_range(self._site)[0])
        found = []
        if trials > 1 and self._needs_no_true_run(bound.space):
            evaluator.begin(start)
            enough = bound.lower + self._tolerance * abs(bound.lower)
            found = self.stand_in.search_first(bound, start, enough)
        evaluator.evaluate([start, *found])
        foresight = under_cap(evaluator, design)
        self._search(bound, trials * 2 // 3 if others else trials)
        for other in others:
            best = evaluator.best
            is_open = other.lower < best.annual_cost or not best.is_within_limits
            if is_open and len(evaluator.evaluated) < trials:
                under_cap(evaluator, other.space.design(other.built.sizes))
                self._search(other, trials)
        return foresight

    def _needs_no_true_run(self, space: DesignSpace) -> bool:
        """Whether the route leads to the stand-in, whatever the foresight design costs."""
        limits = self._site.study.limits
        return not (
            space.is_optional.any()
            or space.unit.all()
            or (space.low == space.high).all()
            or limits.survive.share
            or any(yearly_limits(limits))
            or routes.start_may_mislead(self._site)
        )

    def _search(self, bound: LowerBound, trials: int) -> None:
        """Search on from the designs already evaluated, up to so many in all."""
        if bound.space.is_optional.any():
            configurations.search_each(self._evaluator, bound, trials, self._search_within)
        else:
            self._search_within(bound, trials - len(self._evaluator.evaluated))

    def _search_within(self, bound: LowerBound, further_trials: int) -> None:
        """Search the part of the design space that a bound is for."""
        evaluated, space = self._evaluator.evaluated.values(), bound.space
        known = [one for one in evaluated if space.holds(one.candidate.design)]
        problem = SizingProblem(
            SizeVariables(self._site, space),
            self._evaluator.evaluate,
            len(known) + further_trials,
            lower_bound=bound.lower,
            tolerance=self._tolerance,
        )
        problem.record(known)
        if (problem.variables.low == problem.variables.high).all() or problem.is_done:
            return
        if not problem.best.is_within_limits:
            routes.restore_feasibility(problem, bound)
        if global_search.enumerate_all(problem, bound):
            return
        if routes.start_may_mislead(self._site) or not problem.best.is_within_limits:
            if routes.is_thorough(problem):
                routes.by_evolution(problem, bound)
            else:
                routes.by_sampling(problem, bound)
        elif not self.stand_in.follow(problem, bound):
            route = routes.by_polling if problem.best.costs.excesses else routes.by_surrogate
            route(problem, bound)
