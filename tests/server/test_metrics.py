import pytest

from gridloop.client.services.channel import open_channel
from gridloop.client.services.ems import EmsClient
from gridloop.v1.ems_pb2 import DispatchRequest, SimulateRequest
from gridloop.v1.planner_pb2 import EvaluateRequest, PlanRequest
from gridloop.v1.planner_pb2_grpc import PlannerServiceStub
from tests.server.support import small_study


def test_the_ems_counts_calls_steps_and_solves(ems):
    simulate = {"grpc_method": "Simulate", "grpc_type": "server_stream"}

    def read():
        return {
            "started": ems.metric("grpc_server_started_total", **simulate),
            "received": ems.metric("grpc_server_msg_received_total", **simulate),
            "sent": ems.metric("grpc_server_msg_sent_total", **simulate),
            "timed": ems.metric("grpc_server_handling_seconds_count", **simulate),
            "handled": ems.handled("Simulate", "OK"),
            "steps": ems.metric("gridloop_ems_steps_total"),
            "solves": ems.metric("gridloop_ems_solve_seconds_count"),
            "quick solves": ems.metric("gridloop_ems_solve_seconds_bucket", le="10.0"),
            "fallbacks": ems.metric("gridloop_ems_fallbacks_total"),
        }

    study = small_study(storage=[{"name": "store", "size_kwh": {"fixed": 5}, "power_per_kwh": 1}])
    before = read()
    with EmsClient(ems.address) as client:
        chunks = list(client.simulate(SimulateRequest(study=study)))
        client.dispatch(DispatchRequest(study=study))
    assert {name: value - before[name] for name, value in read().items()} == {
        **dict.fromkeys(("started", "received", "timed", "handled"), 1),
        **dict.fromkeys(("steps", "solves", "quick solves"), 49),
        "sent": len(chunks),
        "fallbacks": 0,
    }
    assert ems.metric("gridloop_ems_solve_seconds_sum") > 0


def test_the_planner_reports_designs_cost_and_gap(planner):
    before = planner.metric("gridloop_planner_designs_evaluated_total")
    with open_channel(planner.address) as channel:
        stub = PlannerServiceStub(channel)
        *_, last = stub.Plan(PlanRequest(study=small_study(size={"max": 50})))
        list(stub.Evaluate(EvaluateRequest(study=small_study())))
    designs = planner.metric("gridloop_planner_designs_evaluated_total") - before
    assert designs == last.result.evaluations + 1
    assert planner.metric("gridloop_planner_best_cost") == pytest.approx(last.result.annual_cost)
    assert planner.metric("gridloop_planner_gap_ratio") == pytest.approx(last.result.gap, abs=1e-9)
