"""Send designs to the EMS, several at once and none twice, and cost what comes back."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from itertools import groupby
from typing import Protocol

from gridloop.model import schedule
from gridloop.model.problems import ControllerError
from gridloop.model.safety import violations
from gridloop.model.schedule import Table
from gridloop.model.site import Site
from gridloop.planner.appraisal import Appraisal, Candidate, Run
from gridloop.planner.cases import Case, cases_of
from gridloop.planner.operation import add_up
from gridloop.v1.ems_pb2 import SimulateRequest, SimulateResponse, State
from gridloop.v1.study_pb2 import STRATEGY_PREDICTIVE

_BATCH_STEPS, _MOST_IN_BATCH = 100_000, 16


class Ems(Protocol):
    """All that the planner knows of a controller. It is called from several threads at once."""

    def simulate(self, request: SimulateRequest) -> Iterable[SimulateResponse]: ...


class Evaluator:
    def __init__(
        self, site: Site, ems: Ems, threads: Executor, on_batch: Callable[[], None] = lambda: None
    ) -> None:
        self.site, self.cases = site, cases_of(site)
        self.seen: dict[Candidate, Appraisal] = {}
        self._ems, self._threads, self._on_batch = ems, threads, on_batch
        # Only the best candidate's setpoints are kept: a search tries hundreds.
        self._best: tuple[Appraisal, Table] | None = None

    @property
    def best(self) -> Appraisal:
        assert self._best, "nothing has been evaluated"
        return self._best[0]

    def appraise(self, candidates: Sequence[Candidate]) -> list[Appraisal]:
        new = [one for one in dict.fromkeys(candidates) if one not in self.seen]
        size = self._batch_size(len(new))
        batches = [new[start : start + size] for start in range(0, len(new), size)]
        tasks = [(batch, case) for batch in batches for case in self.cases]
        done = self._threads.map(lambda task: self._run(*task), tasks)
        by_candidate = (
            one for _ in batches for one in zip(*(next(done) for _ in self.cases), strict=True)
        )
        for candidate, outcomes in zip(new, by_candidate, strict=True):
            runs, tables = zip(*outcomes, strict=True)
            appraisal = self.seen[candidate] = Appraisal(self.site, candidate, runs)
            if self._best is None or appraisal.rank < self.best.rank:
                self._best = appraisal, tables[0]
        if new:
            self._on_batch()
        return [self.seen[candidate] for candidate in candidates]

    def setpoints(self, appraisal: Appraisal) -> Table:
        """An appraised design's dispatch in the first case."""
        if self._best and self._best[0] is appraisal:
            return self._best[1]
        return self._run([appraisal.candidate], self.cases[0])[0][1]

    def _batch_size(self, count: int) -> int:
        """Rules are so quick that a call costs as much as a run. Still leave every worker some."""
        if self.site.study.ems.strategy <= STRATEGY_PREDICTIVE:
            return 1
        return max(min(count // 4, _BATCH_STEPS // self.site.calendar.steps, _MOST_IN_BATCH), 1)

    def _run(self, candidates: Sequence[Candidate], case: Case) -> list[tuple[Run, Table]]:
        first, *further = candidates
        request = SimulateRequest(study=case.site.study, design=first.design)
        request.study.ClearField("limits")  # meeting them is the planner's business
        first.steer(request.study.ems)
        for candidate in further:
            run = request.further.add(design=candidate.design)
            if candidate.settings != first.settings:
                run.ems.CopyFrom(case.site.study.ems)
                candidate.steer(run.ems)
        answers = groupby(self._ems.simulate(request), key=lambda response: response.run)
        costed = [_cost(case, one, own) for one, (_, own) in zip(candidates, answers, strict=False)]
        if not costed:
            raise ControllerError("the EMS returned no setpoints")
        unanswered = candidates[len(costed) :]
        return costed + self._run(unanswered, case) if unanswered else costed


def _cost(
    case: Case, candidate: Candidate, responses: Iterable[SimulateResponse]
) -> tuple[Run, Table]:
    warnings: list[str] = []
    design, parts, fallbacks = candidate.design, [], 0
    for response in responses:
        parts.append(schedule.from_schedule(response.schedule))
        warnings += response.warnings
        fallbacks += response.fallback_steps
    if fallbacks:
        warnings.append(f"The solver failed in {fallbacks} steps, which a rule dispatched.")
    table = schedule.join(parts)
    if faults := violations(case.site, design, State(), case.site.series, table):
        message = "the EMS returned setpoints that the plant cannot follow: "
        raise ControllerError(message + "; ".join(faults[:5]))
    return Run(case, add_up(case.site, design, table), tuple(warnings)), table
