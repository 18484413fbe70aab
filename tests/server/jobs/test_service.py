"""JobService and Operations, as a caller meets them."""

import math

import grpc
import pytest
from google.longrunning import operations_pb2 as standard
from google.longrunning.operations_pb2_grpc import OperationsStub

from gridloop.client import LimitError, ServiceError, StudyError, read_study
from gridloop.client.services.channel import open_channel
from gridloop.model import request_limits
from gridloop.server.jobs.database import owning
from gridloop.server.jobs.queue import JobQueue
from gridloop.server.jobs.store import JobStore
from gridloop.server.messages import CallError
from gridloop.v1.jobs_pb2 import FetchPlanRequest, ResumePlanRequest, StartPlanRequest
from gridloop.v1.jobs_pb2_grpc import JobServiceStub
from gridloop.v1.result_pb2 import Result
from tests.server import malformed, sound
from tests.server.jobs.support import village
from tests.server.support import PATIENCE_SECONDS, small_study


def test_a_request_id_makes_a_retry_safe(desk):
    _, jobs, relay, _ = desk
    first = jobs.start(village(), request_id="'; DROP TABLE jobs")
    assert jobs.start(village(), request_id=first.request_id).id == first.id
    with pytest.raises(ServiceError, match="different study") as caught:
        jobs.start(village("other"), request_id=first.request_id)
    assert caught.value.code == "ALREADY_EXISTS"
    jobs.wait(first)
    assert jobs.start(village(), request_id=first.request_id).state == "succeeded"
    assert len(relay.asked) == len(set(relay.asked))


def test_the_standard_service(desk):
    served, jobs, relay, _ = desk
    relay.allow(0)
    names = [f"operations/{jobs.start(village(str(n))).id}" for n in range(3)]
    with open_channel(served.address) as channel:
        stub = OperationsStub(channel)
        first = stub.ListOperations(standard.ListOperationsRequest(page_size=2))
        rest = stub.ListOperations(standard.ListOperationsRequest(page_token=first.next_page_token))
        assert [one.name for one in (*first.operations, *rest.operations)] == names[::-1]
        assert (len(first.operations), rest.next_page_token) == (2, "")
        briefly = standard.WaitOperationRequest(name=names[0], timeout={"nanos": 1000})
        assert not stub.WaitOperation(briefly).done

        stub.CancelOperation(standard.CancelOperationRequest(name=names[2]))
        (ended,) = stub.ListOperations(
            standard.ListOperationsRequest(filter="done=true")
        ).operations
        assert (ended.name, ended.error.code) == (names[2], grpc.StatusCode.CANCELLED.value[0])
        refusals = [
            (stub.DeleteOperation, standard.DeleteOperationRequest(name=names[0]), "FAILED_PRE"),
            (stub.GetOperation, standard.GetOperationRequest(name="nothing"), "NOT_FOUND"),
            (stub.ListOperations, standard.ListOperationsRequest(page_token="x"), "INVALID"),
            (stub.ListOperations, standard.ListOperationsRequest(filter="x"), "INVALID"),
            (JobServiceStub(channel).StartPlan, StartPlanRequest(), "INVALID"),
        ]
        for call, request, code in refusals:
            with pytest.raises(grpc.RpcError) as caught:
                call(request)
            assert caught.value.code().name.startswith(code)

        relay.allow(math.inf)
        done = stub.WaitOperation(standard.WaitOperationRequest(name=names[0]))
        assert done.response.Unpack(result := Result())
        assert result == jobs.fetch(names[0]).result


def test_a_job_raises_what_its_plan_would(desk):
    with pytest.raises(LimitError, match=r"^limits\.co2_tonnes"):
        desk[1].wait(desk[1].start(village(storage=[], limits={"co2_tonnes": 1})))
    with pytest.raises(StudyError):
        desk[1].start(village(loads=[]))


def test_the_queue_has_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(request_limits, "MAX_QUEUED_JOBS", 2)
    requests = [StartPlanRequest(study=read_study(small_study()), request_id=i) for i in "abc"]
    with owning(tmp_path / "jobs.db") as database:
        queue = JobQueue(JobStore(database))
        first, _ = (queue.start(request, "") for request in requests[:2])
        with pytest.raises(CallError, match="limit of 2 queued jobs") as caught:
            queue.start(requests[2], "")
        assert caught.value.failure.code == "RESOURCE_EXHAUSTED"
        assert queue.start(requests[0], "").name == first.name
        queue.cancel(first.name)
        assert not queue.start(requests[2], "").operation.done


SOUND = {
    "JobService/StartPlan": lambda _: StartPlanRequest(study=sound.PLAN[0].study, warnings=["a"]),
    "JobService/ResumePlan": lambda name: ResumePlanRequest(name=name),
    "JobService/FetchPlan": lambda name: FetchPlanRequest(name=name, include_study=True),
    "Operations/GetOperation": lambda name: standard.GetOperationRequest(name=name),
    "Operations/ListOperations": lambda _: standard.ListOperationsRequest(page_size=1),
    "Operations/WaitOperation": lambda name: standard.WaitOperationRequest(name=name),
    "Operations/CancelOperation": lambda name: standard.CancelOperationRequest(name=name),
    "Operations/DeleteOperation": lambda name: standard.DeleteOperationRequest(name=name),
}


@pytest.mark.parametrize("call", SOUND)
@pytest.mark.slow
def test_no_request_is_a_fault_or_a_hang(desk, call):
    served, jobs, _, _ = desk
    jobs.wait(job := jobs.start(small_study(steps=2)), timeout=PATIENCE_SECONDS)
    package = "gridloop.v1" if call.startswith("Job") else "google.longrunning"
    request = SOUND[call](f"operations/{job.id}")

    def outcome(request):
        return malformed.send(channel, f"/{package}.{call}", [request])

    with open_channel(served.address) as channel:
        assert outcome(request.SerializeToString()) == ("OK", "")
        malformed.fuzz(outcome, [request], 15, also={"NOT_FOUND", "ALREADY_EXISTS"})
