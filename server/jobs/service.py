"""JobService and google.longrunning.Operations, over one queue of jobs."""

import re
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import grpc
from google.longrunning import operations_pb2 as standard
from google.protobuf.empty_pb2 import Empty
from google.protobuf.message import Message

from gridloop.client.services.tracing import current_trace
from gridloop.model.problems import Problem, StudyError
from gridloop.server.failures import parse
from gridloop.server.handlers import Answer, build_handler
from gridloop.server.jobs.database import owning
from gridloop.server.jobs.metrics import JobMetrics
from gridloop.server.jobs.queue import JobQueue, refuse
from gridloop.server.jobs.runner import JobRunner
from gridloop.server.jobs.store import JobStore
from gridloop.server.messages import Reply, WorkerCall
from gridloop.server.pool import Pool
from gridloop.v1 import jobs_pb2
from gridloop.v1.jobs_pb2 import FetchPlanResponse
from gridloop.v1.result_pb2 import Result

if TYPE_CHECKING:
    from gridloop.server.metrics import Metrics

_JOBS = jobs_pb2.DESCRIPTOR.services_by_name["JobService"]
_OPERATIONS = standard.Operation.DESCRIPTOR.file.services_by_name["Operations"]
# One plan keeps the EMS busy, except while it proves its bound. A second fills that gap.
_JOBS_AT_ONCE = 2
_REQUEST_ID_CHARACTERS = 128
_WARNINGS_BYTES = 2**18
# Pages stay below the 4 MiB that gRPC clients accept by default.
_PAGE_SIZE, _LARGEST_PAGE_SIZE, _PAGE_BYTES = 50, 1000, 3 * 2**20
_LONGEST_WAIT_SECONDS = 60.0
# Time for the reply to a wait to arrive before its caller's deadline.
_REPLY_SECONDS = 0.25
_FILTERS = {"": (True, False), "done=true": (True,), "done=false": (False,)}


@contextmanager
def job_handlers(
    path: Path, pool: Pool, ems_address: str, metrics: "Metrics | None"
) -> Iterator[dict[str, grpc.GenericRpcHandler]]:
    """Run the jobs in a database, and give the handlers of both services by their names."""
    with owning(path) as database:
        store = JobStore(database)
        queue = JobQueue(store)
        calls = _Calls(queue, store, pool)
        jobs = {
            "StartPlan": _unary(jobs_pb2.StartPlanRequest, calls.start),
            "ResumePlan": _unary(jobs_pb2.ResumePlanRequest, calls.resume),
            "FetchPlan": _streaming(jobs_pb2.FetchPlanRequest, calls.fetch),
        }
        operations = {
            "GetOperation": _unary(standard.GetOperationRequest, calls.get),
            "ListOperations": _unary(standard.ListOperationsRequest, calls.list),
            "WaitOperation": _unary(standard.WaitOperationRequest, calls.wait),
            "CancelOperation": _unary(standard.CancelOperationRequest, calls.cancel),
            "DeleteOperation": _unary(standard.DeleteOperationRequest, calls.delete),
        }
        if metrics:
            metrics.registry.register(JobMetrics(queue))
        observe = metrics.work.record if metrics else lambda _: None
        with JobRunner(queue, store, database.path, ems_address).running(_JOBS_AT_ONCE, observe):
            yield {
                _JOBS.full_name: build_handler(_JOBS, jobs, metrics),
                _OPERATIONS.full_name: build_handler(_OPERATIONS, operations, metrics),
            }


class _Calls:
    def __init__(self, queue: JobQueue, store: JobStore, pool: Pool) -> None:
        self._queue, self._store, self._pool = queue, store, pool

    def start(self, request: jobs_pb2.StartPlanRequest, context: grpc.ServicerContext) -> Any:
        if len(request.request_id) > _REQUEST_ID_CHARACTERS:
            raise _invalid("request_id", f"must be at most {_REQUEST_ID_CHARACTERS} characters")
        if sum(len(warning.encode()) + 1 for warning in request.warnings) > _WARNINGS_BYTES:
            raise _invalid("warnings", f"must be at most {_WARNINGS_BYTES:,} bytes in all")
        if earlier := self._queue.admit(request):
            return earlier.operation
        check = WorkerCall("CheckStudy", request.study.SerializeToString())
        list(self._pool.run(check, context.add_callback))
        return self._queue.start(request, current_trace()).operation

    def resume(self, request: jobs_pb2.ResumePlanRequest, _: grpc.ServicerContext) -> Any:
        return self._queue.resume(request.name).operation

    def fetch(
        self, request: jobs_pb2.FetchPlanRequest, _: grpc.ServicerContext
    ) -> Iterator[FetchPlanResponse]:
        record = self._queue.get(request.name)
        if not record.operation.HasField("response"):
            advice = "resume it" if record.operation.done else "wait for it"
            state = jobs_pb2.JobState.Name(record.metadata.state).removeprefix("JOB_STATE_").lower()
            refuse("FAILED_PRECONDITION", f"{record.name} has no result ({state}); {advice} first")
        if request.include_study and (asked := self._store.request(record.number)):
            yield FetchPlanResponse(study=asked.study)
        schedules = self._store.schedules(record.number)
        self._queue.get(request.name)  # it may have been deleted meanwhile
        for schedule in schedules:
            yield FetchPlanResponse(schedule=schedule)
        yield FetchPlanResponse(result=Result.FromString(record.operation.response.value))

    def get(self, request: Any, _: grpc.ServicerContext) -> Any:
        return self._queue.get(request.name).operation

    def list(self, request: Any, _: grpc.ServicerContext) -> Any:
        if request.name not in ("", "operations"):
            raise _invalid("name", "must be 'operations', or left out")
        if (wanted := _FILTERS.get(request.filter.replace(" ", ""))) is None:
            raise _invalid("filter", "must be 'done=true' or 'done=false', or left out")
        if request.page_size < 0:
            raise _invalid("page_size", "must not be negative")
        if not re.fullmatch(r"[0-9]{0,18}", request.page_token):
            raise _invalid("page_token", "must be the next_page_token of an earlier page")
        size = min(request.page_size or _PAGE_SIZE, _LARGEST_PAGE_SIZE)
        page, used_bytes = standard.ListOperationsResponse(), 0
        for record in self._queue.newest_first(int(request.page_token or 10**18)):
            if record.operation.done not in wanted:
                continue
            used_bytes += record.operation.ByteSize()
            if len(page.operations) == size or (page.operations and used_bytes > _PAGE_BYTES):
                page.next_page_token = str(record.number + 1)
                break
            page.operations.append(record.operation)
        return page

    def wait(self, request: Any, context: grpc.ServicerContext) -> Any:
        seconds = min(_LONGEST_WAIT_SECONDS, context.time_remaining() - _REPLY_SECONDS)
        if request.HasField("timeout"):
            if (asked := request.timeout.seconds + request.timeout.nanos / 1e9) < 0:
                raise _invalid("timeout", "must not be negative")
            seconds = min(seconds, asked)
        return self._queue.wait(request.name, max(seconds, 0), context.add_callback).operation

    def cancel(self, request: Any, _: grpc.ServicerContext) -> Empty:
        self._queue.cancel(request.name)
        return Empty()

    def delete(self, request: Any, _: grpc.ServicerContext) -> Empty:
        self._queue.delete(request.name)
        return Empty()


def _invalid(field: str, message: str) -> StudyError:
    return StudyError([Problem(field, message)])


def _unary(kind: type[Message], call: Callable[[Any, grpc.ServicerContext], Message]) -> Answer:
    return _streaming(kind, lambda request, context: [call(request, context)])


def _streaming(
    kind: type[Message], call: Callable[[Any, grpc.ServicerContext], Iterable[Message]]
) -> Answer:
    def answer(request: bytes, context: grpc.ServicerContext) -> Generator[Reply, None, None]:
        for response in call(parse(kind, request), context):
            yield Reply(response.SerializeToString())

    return answer
