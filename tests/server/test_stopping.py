"""Work stops when nobody wants it, and the services outlive their workers."""

from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from gridloop.client.errors import ServiceError
from gridloop.client.services.channel import open_channel
from gridloop.client.services.ems import EmsClient
from gridloop.v1.ems_pb2 import DispatchRequest, SimulateRequest
from gridloop.v1.ems_pb2_grpc import EmsServiceStub
from gridloop.v1.planner_pb2 import EvaluateRequest
from gridloop.v1.planner_pb2_grpc import PlannerServiceStub
from tests.server.support import (
    PATIENCE_SECONDS,
    endless_study,
    is_gone,
    small_study,
    wait_until,
    wait_until_solving,
)

QUICK = SimulateRequest(study=small_study(steps=2))
ENDLESS = SimulateRequest(study=endless_study())


@pytest.fixture
def stub(ems):
    """The EMS's only worker is idle before the test, and it must have a working one after."""
    with open_channel(ems.address) as channel:
        stub = EmsServiceStub(channel)
        assert list(stub.Simulate(QUICK, timeout=PATIENCE_SECONDS))
        yield stub
        assert list(stub.Simulate(QUICK, timeout=PATIENCE_SECONDS))
        assert len(ems.workers("ems")) == 1


def code_of(call):
    with pytest.raises(grpc.RpcError) as caught:
        list(call)
    return caught.value.code()


def test_a_busy_ems_queues_simulations_but_not_steps_and_cancelling_stops_it(ems, stub):
    (worker,) = ems.workers("ems")
    call = stub.Simulate(ENDLESS)
    wait_until_solving(worker)
    assert code_of(stub.Simulate(QUICK, timeout=0.1)) == grpc.StatusCode.DEADLINE_EXCEEDED
    step = stub.Dispatch(DispatchRequest(study=small_study()), timeout=PATIENCE_SECONDS)
    assert step.setpoints["genset"].kw == pytest.approx(10)
    assert not is_gone(worker)
    before = ems.handled("Simulate", "Canceled")
    call.cancel()
    wait_until(lambda: is_gone(worker))
    wait_until(lambda: ems.handled("Simulate", "Canceled") > before)


def test_a_deadline_stops_the_work(ems, stub):
    (worker,) = ems.workers("ems")
    before = ems.handled("Simulate", "DeadlineExceeded")
    assert code_of(stub.Simulate(ENDLESS, timeout=1)) == grpc.StatusCode.DEADLINE_EXCEEDED
    wait_until(lambda: is_gone(worker))
    wait_until(lambda: ems.handled("Simulate", "DeadlineExceeded") > before)


def test_a_crash_fails_only_its_own_call(ems, stub):
    (worker,) = ems.workers("ems")
    call = stub.Simulate(ENDLESS)
    wait_until_solving(worker)
    worker.kill()
    assert code_of(call) == grpc.StatusCode.UNAVAILABLE
    assert "signal 9" in call.details()


def test_a_worker_that_died_idle_fails_no_call(ems, stub):
    (worker,) = ems.workers("ems")
    worker.kill()
    wait_until(lambda: is_gone(worker) and worker.num_threads() == 1)
    assert list(stub.Simulate(QUICK))


def test_cancelling_at_the_planner_stops_the_ems_too(ems, planner, stub):
    (simulator,), (evaluator,) = ems.workers("ems"), planner.workers("planner")
    with open_channel(planner.address) as channel:
        call = PlannerServiceStub(channel).Evaluate(EvaluateRequest(study=endless_study()))
        wait_until_solving(simulator)
        call.cancel()
        wait_until(lambda: is_gone(evaluator) and is_gone(simulator))


def test_closing_the_client_stops_a_run_that_another_thread_reads(ems, stub):
    (worker,) = ems.workers("ems")
    with ThreadPoolExecutor(1) as thread:
        with EmsClient(ems.address) as client:
            half_read = client.simulate(QUICK)
            next(half_read)
            run = thread.submit(list, client.simulate(ENDLESS))
            wait_until_solving(worker)
        assert isinstance(run.exception(PATIENCE_SECONDS), ServiceError)
    wait_until(lambda: is_gone(worker))
