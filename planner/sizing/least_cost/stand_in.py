"""Search on the EMS's stand-in, and confirm the answer with the controller itself."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from math import inf

import numpy as np

from gridloop.model.problems import ControllerError
from gridloop.model.site import Site
from gridloop.planner.bound.benders import LowerBound
from gridloop.planner.economics.design_costs import Candidate, DesignCosts
from gridloop.planner.evaluator import Evaluator
from gridloop.planner.replay import Simulator
from gridloop.planner.sizing.least_cost import bayesian, local_search, routes
from gridloop.planner.sizing.least_cost.variables import LeastCostProblem, SizeVariables
from gridloop.planner.sizing.problem import EvaluatedDesign, SizingProblem
from gridloop.v1.ems_pb2 import SimulateRequest, SimulateResponse

_FIRST_RADIUS, _MOST_RUNS_PER_SIZE = 0.18, 40


class _NoStandInError(Exception):
    """The EMS has no stand-in for the study."""


class StandIn:
    """The EMS's stand-in, and the searches on it, which tell `report` how far they are.

    `tried` holds the designs of those that came to an end.
    """

    def __init__(
        self, site: Site, ems: Simulator, threads: Executor, report: Callable[[float], None]
    ) -> None:
        self._site, self._ems, self._report = site, ems, report
        self._evaluator = Evaluator(site, self, threads, self._on_batch)
        self._most_runs = inf
        self._found_first: EvaluatedDesign | None = None
        self._is_trusted = True
        self.tried: dict[Candidate, DesignCosts] = {}

    def simulate(self, request: SimulateRequest) -> Iterator[SimulateResponse]:
        request.stand_in = True
        responses = iter(self._ems.simulate(request))
        if not (first := next(responses, None)) or not first.is_stand_in:
            raise _NoStandInError
        yield first
        yield from responses

    def search_first(self, bound: LowerBound, start: Candidate, enough: float) -> list[Candidate]:
        """A cheaper design than `start`, unless that is cheap enough. No true run is needed."""
        with self._distrusting_on_failure():
            if (cost := self._cost(start).annual_cost) <= enough:
                self._is_trusted = False
                return []
            self._found_first = found = self._search(bound, start)
            return [found.costs.candidate] if found.cost < cost else []
        return []

    def follow(self, problem: LeastCostProblem, bound: LowerBound) -> bool:
        """Try the best design that it finds. Say whether the controller bore all its costs out."""
        found, self._found_first = self._found_first, None
        if self._bears_out(problem.designs):
            with self._distrusting_on_failure():
                found = found or self._search(bound, problem.best.costs.candidate)
        if not (self._is_trusted and found):
            return False
        # Outside the block, since a failure of the controller itself is not to be passed over.
        return self._bears_out(problem.try_out([found.point]))

    @contextmanager
    def _distrusting_on_failure(self) -> Iterator[None]:
        try:
            yield
        except (_NoStandInError, ControllerError):
            self._is_trusted = False

    def _search(self, bound: LowerBound, start: Candidate) -> EvaluatedDesign:
        variables = SizeVariables(self._site, bound.space)
        self._most_runs = most_runs = _MOST_RUNS_PER_SIZE * len(variables)
        problem = SizingProblem(variables, self._evaluator.evaluate, most_runs)
        problem.try_out([variables.point(start)])
        if not _is_held_by_limits(problem):
            bayesian.minimise(problem, bound)
        # Only the local search models limits. On a jagged cost, one fruitless round says little.
        if _is_held_by_limits(problem):
            local_search.refine(problem, _FIRST_RADIUS, thorough=routes.is_jagged(self._site))
        self.tried |= {candidate: one.costs for candidate, one in problem.tried.items()}
        return problem.best

    def _on_batch(self) -> None:
        self._report((len(self._evaluator.evaluated) - len(self.tried)) / self._most_runs)

    def _cost(self, candidate: Candidate) -> DesignCosts:
        return self._evaluator.evaluate([candidate])[0]

    def _bears_out(self, designs: list[EvaluatedDesign]) -> bool:
        """Whether it is still trusted, after its costs are held against these true ones."""
        with self._distrusting_on_failure():
            self._is_trusted = self._is_trusted and all(map(self._agrees, designs))
        return self._is_trusted

    def _agrees(self, true: EvaluatedDesign) -> bool:
        own = self._cost(true.costs.candidate)
        slack = self._site.study.search.tolerance * abs(true.cost)
        is_close = abs(own.annual_cost - true.cost) <= slack
        return is_close and own.is_within_limits == true.is_within_limits


def _is_held_by_limits(problem: LeastCostProblem) -> bool:
    """Whether there is a yearly limit, or the best design is within a step of a budget or area."""
    best, variables = problem.best, problem.variables
    steps = np.diag(np.maximum(_FIRST_RADIUS * variables.scale(best), variables.unit))
    near = (best.point + np.vstack([steps, -steps])).clip(variables.low, variables.high)
    return bool(best.costs.excesses) or not all(map(variables.space.fits, near))
