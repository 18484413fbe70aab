"""The upper level's objective function: a design's costs under the real EMS."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future
from dataclasses import replace
from functools import partial
from itertools import groupby

from gridloop.model.problems import ControllerError
from gridloop.model.schedule import Table
from gridloop.model.site import Site
from gridloop.model.strategy import is_predictive
from gridloop.planner.economics.cases import Case, ProjectYears
from gridloop.planner.economics.design_costs import Candidate, CaseRun, DesignCosts
from gridloop.planner.economics.operation import add_up
from gridloop.planner.economics.starting_charge import make_up
from gridloop.planner.memory.allowance import allowance
from gridloop.planner.reliability.adequacy import assess_adequacy
from gridloop.planner.reliability.survival import assess_survival, island_of
from gridloop.planner.replay import ARITHMETIC, Replay, Simulator
from gridloop.v1.ems_pb2 import SimulateRequest, SimulateResponse
from gridloop.v1.indicator_pb2 import INDICATOR_ANNUAL_COST
from gridloop.v1.study_pb2 import Study

_BATCH_STEPS, _MOST_IN_BATCH = 100_000, 16


class Evaluator:
    """Evaluates designs by simulation: the EMS dispatches each case, and the result is costed.

    Several designs run at once, and none runs twice. `evaluated` holds them in the order tried.
    """

    def __init__(
        self,
        site: Site,
        ems: Simulator,
        threads: Executor,
        on_batch: Callable[[], None] = lambda: None,
    ) -> None:
        self.site, self.years = site, ProjectYears(site)
        # Those that every design is run in. Some need further years.
        self.cases = self.years.cases(self.years.initial)
        self.evaluated: dict[Candidate, DesignCosts] = {}
        self._ems, self._threads, self._on_batch = ems, threads, on_batch
        self._allowance = allowance()
        self._best: DesignCosts | None = None
        # First years by scenario, of the best candidate and the last one asked for: a search
        # tries too many to keep them all. Any that there is no room for are simulated again.
        self._kept: dict[Candidate, dict[str, Table]] = {}
        self._begun: tuple[Candidate, Future[list[tuple[CaseRun, Table]]]] | None = None

    @property
    def best(self) -> DesignCosts:
        assert self._best, "nothing has been evaluated"
        return self._best

    def begin(self, candidate: Candidate) -> None:
        """Start a candidate's first run, for a later `evaluate` to take up."""
        running = self._threads.submit(self._run, [candidate], self.cases[0], keep=True)
        self._begun = candidate, running

    def evaluate(self, candidates: Sequence[Candidate]) -> list[DesignCosts]:
        """The costs of each candidate, simulating those that are new."""
        new = [one for one in dict.fromkeys(candidates) if one not in self.evaluated]
        size = self._batch_size(len(new))
        batches = [new[start : start + size] for start in range(0, len(new), size)]
        tasks = [(batch, case) for batch in batches for case in self.cases]
        # Which design is best is known only at the end, so each one's tables wait until then.
        firsts = [case.scenario for case in self.cases if case.year == 1]
        wanted = firsts[: self._allowance.most_tables // max(len(new), 1)]
        begun, self._begun = self._begun, None

        def run(batch: list[Candidate], case: Case) -> list[tuple[CaseRun, Table]]:
            if begun and batch == [begun[0]] and case is self.cases[0]:
                return begun[1].result()
            return self._run(batch, case, keep=case.year == 1 and case.scenario in wanted)

        done = self._threads.map(lambda task: run(*task), tasks)
        by_candidate = (
            one for _ in batches for one in zip(*(next(done) for _ in self.cases), strict=True)
        )
        for candidate, outcomes in zip(new, by_candidate, strict=True):
            runs, tables = zip(*outcomes, strict=True)
            costs = self._refined(DesignCosts(self.site, candidate, runs, self._first_year))
            by_case = zip(self.cases, tables, strict=True)
            self._record(costs, {case.scenario: table for case, table in by_case if table})
        if new:
            self._on_batch()
        return [self.evaluated[candidate] for candidate in candidates]

    def _record(self, costs: DesignCosts, tables: dict[str, Table]) -> None:
        self.evaluated[costs.candidate] = costs
        with ARITHMETIC:
            is_best = self._best is None or costs.rank < self.best.rank
        if is_best:
            self._best, self._kept = costs, {costs.candidate: tables}

    def _refined(self, costs: DesignCosts) -> DesignCosts:
        """Simulate further project years, until those between can be interpolated."""
        while self.years.is_adaptive:
            cases = self.years.cases(self.years.refined(costs.bills_by_year, costs.annual_cost))
            runs = {(run.case.scenario, run.case.year): run for run in costs.runs}
            if not (new := [case for case in cases if (case.scenario, case.year) not in runs]):
                break
            for ((run, _),) in self._threads.map(partial(self._run, [costs.candidate]), new):
                runs[run.case.scenario, run.case.year] = run
            reweighted = [replace(runs[case.scenario, case.year], case=case) for case in cases]
            costs = DesignCosts(self.site, costs.candidate, reweighted, self._first_year)
        return costs

    def setpoints(self, costs: DesignCosts) -> Table:
        """An evaluated design's dispatch in the first case."""
        return self._first_year(costs.candidate, self.cases[0])

    def first_year_runs(self, candidate: Candidate) -> list[CaseRun]:
        """Simulate only the first year of each scenario, and keep nothing."""
        return [self._run([candidate], case)[0][0] for case in self.cases if case.year == 1]

    def _first_year(self, candidate: Candidate, case: Case) -> Table:
        if candidate not in self._kept:
            best = self.best.candidate
            self._kept = {best: self._kept[best], candidate: {}}
        kept = self._kept[candidate]
        table = kept.get(case.scenario) or self._run([candidate], case, keep=True)[0][1]
        if len(kept) < max(self._allowance.most_tables // 2, 1):
            kept[case.scenario] = table
        return table

    def _batch_size(self, count: int) -> int:
        """Rules are so quick that a call costs as much as a run. Still leave every worker some."""
        if is_predictive(self.site.study.ems):
            return 1
        return max(min(count // 4, _BATCH_STEPS // self.site.calendar.steps, _MOST_IN_BATCH), 1)

    def _run(
        self, candidates: Sequence[Candidate], case: Case, *, keep: bool = False
    ) -> list[tuple[CaseRun, Table]]:
        """Each candidate's run in a case, with a table that is empty unless it is to be kept."""
        costed: list[tuple[CaseRun, Table]] = []
        with self._allowance.running():
            # An EMS may answer for fewer than it was asked.
            while unanswered := candidates[len(costed) :]:
                runs = self._simulate(unanswered, case)
                if not (answered := [(run, table if keep else {}) for run, table in runs]):
                    raise ControllerError("the EMS returned no setpoints")
                costed += answered
        return costed

    def _simulate(
        self, candidates: Sequence[Candidate], case: Case
    ) -> Iterator[tuple[CaseRun, Table]]:
        site, (first, *further) = case.site, candidates
        request = SimulateRequest(study=site.study, design=first.design)
        request.study.ClearField("limits")  # meeting them is the planner's business
        first.steer(request.study.ems)
        limits = site.study.limits
        if limits.co2_tonnes and request.study.ems.shadow_price_per_tonne and not further:
            request.study.limits.co2_tonnes = limits.co2_tonnes  # the price is paced against it
        for candidate in further:
            run = request.further.add(design=candidate.design)
            if candidate.settings != first.settings:
                run.ems.CopyFrom(site.study.ems)
                candidate.steer(run.ems)
        answers = groupby(self._ems.simulate(request), key=lambda response: response.run)
        for candidate, (_, own) in zip(candidates, answers, strict=False):
            yield _cost(case, candidate, own)


def _cost(
    case: Case, candidate: Candidate, responses: Iterable[SimulateResponse]
) -> tuple[CaseRun, Table]:
    site, design = case.site, candidate.design
    replay = Replay.read(site, design, responses)
    with ARITHMETIC:
        is_compared = case.year == 1 and _compares_indicators(site.study)
        adequacy = assess_adequacy(site, design, replay.table) if is_compared else None
        dispatched = add_up(site, design, replay.table)
        repeated = make_up(site, design, replay.table)
        operation = add_up(site, design, repeated) if repeated else dispatched
    survival = None
    if (limit := site.study.limits.survive).share:
        survival = assess_survival(island_of(site, design, replay.table), limit.hours).reading
    return CaseRun(case, operation, dispatched, replay.warnings, adequacy, survival), replay.table


def _compares_indicators(study: Study) -> bool:
    """Whether any design tried may be reported, and not just the cheapest."""
    objectives = set(study.search.objectives)
    return bool(objectives - {INDICATOR_ANNUAL_COST}) or study.HasField("choice")
