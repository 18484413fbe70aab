"""A client of a planner's durable jobs."""

import builtins
import logging
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import grpc
from google.longrunning import operations_pb2 as standard
from google.longrunning.operations_pb2_grpc import OperationsStub
from google.rpc.error_details_pb2 import BadRequest

from gridloop.client.errors import ServiceError, translated
from gridloop.client.results.outcome import Outcome, collect
from gridloop.client.services.channel import open_channel
from gridloop.client.services.deadlines import CallDeadline, with_deadline
from gridloop.inputs.studies.study import Reading, StudySource
from gridloop.model.field_ranges import short_name
from gridloop.model.problems import LimitError, Problem, StudyError
from gridloop.v1 import jobs_pb2
from gridloop.v1.jobs_pb2_grpc import JobServiceStub
from gridloop.v1.planner_pb2 import Progress

_COLLECTION = "operations/"
_WATCHED_SECONDS, _UNWATCHED_SECONDS = 0.25, 30.0
# How long a planner may take over one turn of a wait beyond what it was asked, and to come back.
_ANSWER_SECONDS, _RESTART_SECONDS, _RETRY_SECONDS = 30.0, 300.0, 0.5
# A wait that times out still asks how the job stands.
_LATE_SECONDS = 5.0
# What a call ends with when its planner stops, is killed or hangs.
_LOST = ("UNAVAILABLE", "CANCELLED", "DEADLINE_EXCEEDED")
_CODES = {code.value[0]: code.name for code in grpc.StatusCode}


@dataclass(frozen=True)
class Job:
    """A plan on a planner, as it stood when asked for.

    `state` is "queued", "running", "succeeded", "failed" or "cancelled". In the last two, `error`
    is what `plan` would have raised.
    """

    id: str
    state: str
    study_name: str
    request_id: str
    trace_id: str
    created: datetime
    updated: datetime
    progress: Progress = field(repr=False)
    error: StudyError | ServiceError | None


class JobsClient:
    """Starts plans that outlive the caller, and comes back for them. It is `PlannerClient.jobs`.

    A job is given as a Job, its id, or the name of its operation.
    """

    def __init__(self, find_address: Callable[[], str], timeout: float | None = None) -> None:
        self._find_address, self._timeout = find_address, timeout

    def start(self, study: StudySource, *, request_id: str = "") -> Job:
        """Queue a plan. Repeating a `request_id` gives the job that it started before."""
        reading = Reading(study)
        request = jobs_pb2.StartPlanRequest(
            study=reading.study, request_id=request_id, warnings=reading.warnings
        )
        with reading.placing_problems(), self._channel() as channel:
            return _to_job(JobServiceStub(channel).StartPlan(request))

    def get(self, job: Job | str) -> Job:
        with self._channel() as channel:
            request = standard.GetOperationRequest(name=_name(job))
            return _to_job(OperationsStub(channel).GetOperation(request))

    def list(self) -> builtins.list[Job]:
        """Every job, newest first."""
        jobs, request = [], standard.ListOperationsRequest()
        with self._channel() as channel:
            while True:
                page = OperationsStub(channel).ListOperations(request)
                jobs += [_to_job(operation) for operation in page.operations]
                if not page.next_page_token:
                    return jobs
                request.page_token = page.next_page_token

    def wait(
        self,
        job: Job | str,
        *,
        progress: Callable[[Progress], object] | None = None,
        timeout: float | None = None,
    ) -> Outcome:
        """Wait for the outcome, or raise the job's error. Giving up does not stop the job.

        A planner that has answered once may be away for five minutes, as when it restarts.
        """
        deadline = CallDeadline(self._timeout if timeout is None else timeout)
        with self._channel(deadline.seconds_left + _LATE_SECONDS) as channel:
            now = _look(channel, job, 0)
        turn_seconds = _WATCHED_SECONDS if progress else _UNWATCHED_SECONDS
        with closing(self._follow(now, turn_seconds, deadline)) as standings:
            while now.state in ("queued", "running"):
                if progress and now.progress.stage:
                    progress(now.progress)
                if not deadline.seconds_left:
                    message = f"the job {now.id} is still {now.state}; wait for it again"
                    raise ServiceError(message, "DEADLINE_EXCEEDED")
                now = next(standings)
        if now.error:
            raise now.error
        absence = _Absence(deadline)
        while True:
            with absence.excused():
                return self.fetch(now)

    def _follow(
        self, job: Job, seconds: float, deadline: CallDeadline
    ) -> Generator[Job, None, None]:
        """The job after each turn of waiting. A new channel has no back-off from the last."""
        absence = _Absence(deadline)
        while True:
            with absence.excused(), self._channel(deadline.seconds_left + _LATE_SECONDS) as channel:
                while True:
                    turn = min(seconds, deadline.seconds_left)
                    yield _look(channel, job, turn)
                    absence.end()

    def fetch(self, job: Job | str) -> Outcome:
        """The outcome of a job that has succeeded."""
        request = jobs_pb2.FetchPlanRequest(name=_name(job), include_study=True)
        with self._channel() as channel:
            responses = JobServiceStub(channel).FetchPlan(request)
            return collect(next(responses).study, responses)

    def cancel(self, job: Job | str) -> Job:
        """Stop a job, keeping its evaluations. One that has ended is left as it is."""
        with self._channel() as channel:
            request = standard.CancelOperationRequest(name=_name(job))
            OperationsStub(channel).CancelOperation(request)
        return self.get(job)

    def resume(self, job: Job | str) -> Job:
        """Queue a failed or cancelled job again. Any other is left as it is."""
        with self._channel() as channel:
            request = jobs_pb2.ResumePlanRequest(name=_name(job))
            return _to_job(JobServiceStub(channel).ResumePlan(request))

    def delete(self, job: Job | str) -> None:
        """Forget a job that has ended, with its result and its request id."""
        with self._channel() as channel:
            request = standard.DeleteOperationRequest(name=_name(job))
            OperationsStub(channel).DeleteOperation(request)

    @contextmanager
    def _channel(self, timeout: float | None = None) -> Iterator[grpc.Channel]:
        address = self._find_address()
        try:
            with open_channel(address) as channel, translated("planner", address):
                yield with_deadline(channel, self._timeout if timeout is None else timeout)
        except ServiceError as error:
            if error.code != "UNIMPLEMENTED":
                raise
            advice = "jobs need a planner started as `gridloop serve --jobs FILE`"
            raise ServiceError(f"{address} keeps no jobs; {advice}", error.code) from None


def _look(channel: grpc.Channel, job: Job | str, seconds: float) -> Job:
    """The job once it has ended, or as it stands after so many seconds."""
    request = standard.WaitOperationRequest(name=_name(job))
    request.timeout.FromNanoseconds(int(seconds * 1e9))
    return _to_job(OperationsStub(channel).WaitOperation(request, seconds + _ANSWER_SECONDS))


class _Absence:
    """The patience of a caller whose planner has gone away."""

    def __init__(self, deadline: CallDeadline) -> None:
        self._deadline = deadline
        self._patience: CallDeadline | None = None

    def end(self) -> None:
        self._patience = None

    @contextmanager
    def excused(self) -> Iterator[None]:
        """Pause in place of the block's loss of the planner, until patience or time runs out."""
        try:
            yield
        except ServiceError as error:
            if error.code not in _LOST or (self._patience and not self._patience.seconds_left):
                raise
            if not self._deadline.seconds_left:
                raise ServiceError(str(error), "DEADLINE_EXCEEDED") from None
            if self._patience is None:
                logging.getLogger(__name__).warning("The planner is away. Waiting for it")
                self._patience = CallDeadline(_RESTART_SECONDS)
            time.sleep(min(_RETRY_SECONDS, self._deadline.seconds_left))


def _name(job: Job | str) -> str:
    return _COLLECTION + (job.id if isinstance(job, Job) else job.removeprefix(_COLLECTION))


def _to_job(operation: Any) -> Job:
    metadata = jobs_pb2.PlanMetadata.FromString(operation.metadata.value)
    identity = operation.name.removeprefix(_COLLECTION)
    return Job(
        id=identity,
        state=short_name(jobs_pb2.JobState.DESCRIPTOR, metadata.state),
        study_name=metadata.study_name,
        request_id=metadata.request_id,
        trace_id=metadata.trace_id,
        created=metadata.create_time.ToDatetime(UTC),
        updated=metadata.update_time.ToDatetime(UTC),
        progress=metadata.progress,
        error=_to_error(identity, operation.error) if operation.HasField("error") else None,
    )


def _to_error(identity: str, status: Any) -> StudyError | ServiceError:
    code, faults = _CODES.get(status.code, "UNKNOWN"), BadRequest()
    if any(detail.Unpack(faults) for detail in status.details):
        kind = LimitError if code == "FAILED_PRECONDITION" else StudyError
        return kind(
            Problem(fault.field.removeprefix("study."), fault.description)
            for fault in faults.field_violations
        )
    what = "was cancelled" if code == "CANCELLED" else f"failed: {status.message}"
    return ServiceError(f"the job {identity} {what}. Resume it to go on where it stopped", code)
