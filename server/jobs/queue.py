"""Which jobs wait, run and have ended. Every change of state passes through here."""

import logging
import secrets
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NoReturn

import grpc
from google.longrunning.operations_pb2 import Operation

from gridloop.client.errors import ServiceError
from gridloop.model import request_limits
from gridloop.server.failures import encode_status
from gridloop.server.jobs.store import JobRecord, JobStore
from gridloop.server.messages import CallError, Failure
from gridloop.server.pool import OnCallEnd
from gridloop.v1.ems_pb2 import Schedule
from gridloop.v1.jobs_pb2 import (
    JOB_STATE_CANCELLED,
    JOB_STATE_FAILED,
    JOB_STATE_QUEUED,
    JOB_STATE_RUNNING,
    JOB_STATE_SUCCEEDED,
    JobState,
    PlanMetadata,
    StartPlanRequest,
)
from gridloop.v1.planner_pb2 import Progress
from gridloop.v1.result_pb2 import Result

_LOG = logging.getLogger("gridloop")
_NAME_CHARACTERS = 200
_MOST_LOST_RUNS = 3
_DEADLY = Failure(
    "ABORTED",
    f"the planner died {_MOST_LOST_RUNS} times in a row while it ran this job, which came no "
    "further. Most likely memory ran out: give the planner more, or a lower --memory-mb",
)


@dataclass(eq=False)
class Attempt:
    """One run of a job in a worker. Once it is over, that worker's replies are ignored."""

    record: JobRecord
    is_over: bool = False
    stops: list[Callable[[], None]] = field(default_factory=list)

    def end(self) -> None:
        self.is_over = True
        for stop in self.stops:
            stop()


class JobQueue:
    """The queue of durable jobs, and the state of each.

    On disk an unfinished job is always queued, so that a restart runs it again. A queued job has
    no progress: it retraces its steps, perhaps under a newer controller than before.
    """

    def __init__(self, store: JobStore) -> None:
        self._store = store
        self._changed = threading.Condition()
        self._queued = {
            record.name: record.now(JOB_STATE_QUEUED, Progress()) for record in store.unfinished()
        }
        self._running: dict[str, Attempt] = {}
        # Failures that the disk had no room to record.
        self._unsaved: dict[str, JobRecord] = {}
        # What wakes each waiting call, and the job that it waits for.
        self._waits: dict[threading.Event, str] = {}
        self._closed = False
        # The state of each job that has ended, and how many have failed since the start.
        self._ended: dict[str, JobState.ValueType] = {}
        self.failures = 0
        # A damaged job should not keep the planner from the others.
        with suppress(ServiceError):
            for record in store.newest_first(2**62):
                if record.operation.done:
                    self._ended[record.name] = record.metadata.state
        lost_runs = store.lost_runs()
        # These run alone, so that the next death is laid at the right door.
        self._suspects = {name for name, count in lost_runs.items() if count}
        for name in sorted(self._suspects):
            if lost_runs[name] >= _MOST_LOST_RUNS:
                self.fail(Attempt(self._queued[name]), _DEADLY)

    def count_by_state(self) -> Counter[JobState.ValueType]:
        with self._changed:
            open_ = {JOB_STATE_QUEUED: len(self._queued), JOB_STATE_RUNNING: len(self._running)}
            return Counter(self._ended.values()) + Counter(open_)

    def start(self, request: StartPlanRequest, trace_id: str) -> JobRecord:
        metadata = PlanMetadata(
            state=JOB_STATE_QUEUED,
            study_name=request.study.name[:_NAME_CHARACTERS],
            request_id=request.request_id,
            trace_id=trace_id,
        )
        metadata.create_time.GetCurrentTime()
        metadata.update_time.CopyFrom(metadata.create_time)
        operation = Operation(name=f"operations/{secrets.token_hex(6)}")
        operation.metadata.Pack(metadata)
        with self._changed:
            if earlier := self.admit(request):
                return earlier
            return self._enqueue(self._store.add(operation, request))

    def admit(self, request: StartPlanRequest) -> JobRecord | None:
        """The job that this request has already started, or None where there is room for it."""
        with self._changed:
            if not (earlier := self._store.started_with(request.request_id)):
                self._check_room()
                return None
            first = self._store.request(earlier.number)
            if first is None or first.study != request.study:
                message = f"started {earlier.name} with a different study; use a new request id"
                refuse("ALREADY_EXISTS", f"the request id {request.request_id!r} {message}")
            return self.get(earlier.name)

    def get(self, name: str) -> JobRecord:
        with self._changed:
            record = self._in_memory(name) or self._store.named(name)
        if record is None:
            refuse("NOT_FOUND", f"there is no job {name[:80]!r}; list the jobs to see their names")
        return record

    def newest_first(self, below: int) -> Iterator[JobRecord]:
        for stored in self._store.newest_first(below):
            with self._changed:
                record = self._in_memory(stored.name) or stored
            yield record

    def wait(self, name: str, seconds: float, on_call_end: OnCallEnd) -> JobRecord:
        """The job once it has ended, or as it stands when the time is up or the call is over."""
        # gRPC ends a call on the one thread that serves them all. That must not wait for the
        # queue's lock, which is held while the database is written.
        woken = threading.Event()
        with self._changed:
            is_open = name in self._queued or name in self._running
            if self._closed or not is_open or not on_call_end(woken.set):
                return self.get(name)
            self._waits[woken] = name
        woken.wait(seconds)
        with self._changed:
            del self._waits[woken]
            return self.get(name)

    def cancel(self, name: str) -> None:
        with self._changed:
            if not (record := self.get(name)).operation.done:
                failure = Failure("CANCELLED", "the job was cancelled")
                self._store.save_stopped(record := _stopped(record, JOB_STATE_CANCELLED, failure))
                self._remove(record, "was cancelled")

    def resume(self, name: str) -> JobRecord:
        with self._changed:
            if not (record := self.get(name)).operation.HasField("error"):
                return record
            self._check_room()
            self._store.save(record := record.now(JOB_STATE_QUEUED, Progress()))
            self._unsaved.pop(name, None)
            return self._enqueue(record)

    def delete(self, name: str) -> None:
        with self._changed:
            if not (record := self.get(name)).operation.done:
                refuse("FAILED_PRECONDITION", f"{name} has not ended; cancel it first")
            self._store.delete(record)
            self._unsaved.pop(name, None)
            self._ended.pop(name, None)
        self._store.shrink(lambda: not self._closed)

    def close(self) -> None:
        """Stop the work, and leave it for the next start."""
        with self._changed:
            self._closed = True
            for attempt in self._running.values():
                attempt.end()
                self._store.count_run(attempt.record, -1)
            for woken in self._waits:
                woken.set()
            self._changed.notify_all()

    def take(self) -> Attempt | None:
        """Wait for the job that has queued longest, or return None once closed."""
        with self._changed:
            self._changed.wait_for(lambda: self._closed or self._may_start_next())
            if self._closed:
                return None
            record = self._queued.pop(next(iter(self._queued)))
            self._running[record.name] = attempt = Attempt(record.now(JOB_STATE_RUNNING))
            self._store.count_run(record, 1)
            return attempt

    def on_end(self, attempt: Attempt, stop: Callable[[], None]) -> bool:
        """Register what stops the attempt's work, or return False if it is over."""
        with self._changed:
            attempt.stops.append(stop)
            return not attempt.is_over

    def report(self, attempt: Attempt, progress: Progress) -> None:
        attempt.record = attempt.record.now(JOB_STATE_RUNNING, progress)

    def succeed(self, attempt: Attempt, result: Result, schedules: Sequence[Schedule]) -> None:
        progress = attempt.record.metadata.progress
        progress.done, progress.evaluations = 1, result.evaluations
        record = attempt.record.now(JOB_STATE_SUCCEEDED, progress)
        record.operation.response.Pack(result)
        with self._changed:
            if not attempt.is_over:
                self._store.finish(record, schedules)
                self._remove(record, "succeeded")
        self._store.shrink(lambda: not self._closed)

    def fail(self, attempt: Attempt, failure: Failure) -> None:
        record = _stopped(attempt.record, JOB_STATE_FAILED, failure)
        with self._changed:
            if attempt.is_over:
                return
            self._unsaved[record.name] = record
            with suppress(ServiceError):
                self._store.save_stopped(record)
                del self._unsaved[record.name]
            self.failures += 1
            self._remove(record, f"failed: {failure.message}", logging.WARNING)

    def _may_start_next(self) -> bool:
        if (name := next(iter(self._queued), None)) is None:
            return False
        return not self._running or self._suspects.isdisjoint([name, *self._running])

    def _in_memory(self, name: str) -> JobRecord | None:
        attempt = self._running.get(name)
        return attempt.record if attempt else self._queued.get(name) or self._unsaved.get(name)

    def _check_room(self) -> None:
        if len(self._queued) >= (most := request_limits.MAX_QUEUED_JOBS):
            advice = "wait for some to finish, or cancel them"
            refuse("RESOURCE_EXHAUSTED", f"the limit of {most:,} queued jobs is reached; {advice}")

    def _enqueue(self, record: JobRecord) -> JobRecord:
        self._queued[record.name] = record
        self._ended.pop(record.name, None)
        self._changed.notify_all()
        return record

    def _remove(self, record: JobRecord, what: str, level: int = logging.INFO) -> None:
        _LOG.log(level, "The job %s %s", name := record.name, what)
        self._ended[name] = record.metadata.state
        self._suspects.discard(name)
        self._queued.pop(name, None)
        if attempt := self._running.pop(name, None):
            attempt.end()
        for woken, awaited in self._waits.items():
            if awaited == name:
                woken.set()
        self._changed.notify_all()


def refuse(code: str, message: str) -> NoReturn:
    raise CallError(Failure(code, message))


def _stopped(record: JobRecord, state: JobState.ValueType, failure: Failure) -> JobRecord:
    stopped = record.now(state)
    number = grpc.StatusCode[failure.code].value[0]
    stopped.operation.error.ParseFromString(encode_status(number, failure))
    return stopped
