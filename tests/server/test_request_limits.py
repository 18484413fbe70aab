"""Each limit is stated, and what is past it is refused by name."""

import re
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import grpc
import psutil
import pytest
from google.protobuf.json_format import ParseDict
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

from gridloop.client import read_study
from gridloop.client.services.channel import open_channel
from gridloop.model import request_limits
from gridloop.model.problems import StudyError
from gridloop.server import handlers, pool
from gridloop.server.messages import CallError, WorkerCall
from gridloop.server.services import Settings, ems_service
from gridloop.server.stalls import StallWatchdog
from gridloop.v1.control_pb2 import ControlRequest
from gridloop.v1.ems_pb2 import SimulateRequest
from gridloop.v1.ems_pb2_grpc import EmsServiceStub
from gridloop.v1.planner_pb2 import EvaluateRequest, PlanDistributionRequest, PlanRequest
from tests.server import sound
from tests.server.support import (
    PATIENCE_SECONDS,
    endless_study,
    small_study,
    wait_until,
    wait_until_solving,
)

METHODS = {
    SimulateRequest: "EmsService/Simulate",
    ControlRequest: "ControlService/Control",
    EvaluateRequest: "PlannerService/Evaluate",
    PlanRequest: "PlannerService/Plan",
    PlanDistributionRequest: "PlannerService/PlanDistribution",
}
RULE = {"strategy": "STRATEGY_LOAD_FOLLOWING"}


def named(count, **more):
    return [{"name": f"n{index}", **more} for index in range(count)]


def site(assets=2, steps=4, **changes):
    loads = named(assets - 1, demand_kw={"values": [1]}, unserved_cost_per_kwh=1)
    time = {"start": sound.START, "steps": steps, "step_minutes": 1}
    return small_study(**{"loads": loads, "time": time} | changes)


def growing(scenarios, years):
    study = site(scenarios=named(scenarios))
    study.loads[0].growth_per_year = 0.01
    ParseDict({"years": years, "simulated_years": list(range(1, years + 1))}, study.finance)
    return study


def slow_to_switch():
    study = site(steps=2000)
    study.generators[0].min_up_hours = 168
    return study


def far_sighted(**changes):
    return site(assets=30, ems={"horizon_hours": 168}, **changes)


@pytest.mark.parametrize(
    ("limit", "path", "message"),
    [
        ("ASSETS", "study.loads", SimulateRequest(study=site(assets=201))),
        ("FUELS", "study.fuels", SimulateRequest(study=site(fuels=named(201)))),
        ("SCENARIOS", "study.scenarios", PlanRequest(study=site(scenarios=named(201)))),
        ("CASES", "study.finance.simulated_years", EvaluateRequest(study=growing(11, 100))),
        ("RUN_ASSET_STEPS", "study.time.steps", SimulateRequest(study=site(21, 10**6))),
        (
            "DESIGN_ASSET_STEPS",
            "study.scenarios",
            EvaluateRequest(study=site(steps=10**6, scenarios=named(51))),
        ),
        (
            "WINDOW_ASSET_STEPS",
            "study.ems.horizon_hours",
            SimulateRequest(study=far_sighted(steps=20_000)),
        ),
        (
            "WINDOW_ASSET_STEPS",
            "opening.study.ems.horizon_hours",
            ControlRequest(opening={"study": far_sighted()}),
        ),
        (
            "WINDOW_ASSET_STEPS",
            "further[0].ems.horizon_hours",
            SimulateRequest(study=site(30, 20_000), further=[{"ems": {"horizon_hours": 168}}]),
        ),
        (
            "LIVE_WINDOW_STEPS",
            "opening.study.ems.horizon_hours",
            ControlRequest(opening={"study": site(ems={"horizon_hours": 51})}),
        ),
        ("WINDOW_LINKS", "study.ems.horizon_hours", SimulateRequest(study=slow_to_switch())),
        (
            "EVALUATIONS",
            "study.search.max_evaluations",
            PlanRequest(study=site(search={"max_evaluations": 10**7})),
        ),
        ("FURTHER_RUNS", "further", SimulateRequest(study=site(), further=[{}] * 1001)),
        ("MAP_KEYS", "design", SimulateRequest(design=dict.fromkeys(map(str, range(5001)), 1))),
        (
            "LIST_ITEMS",
            "study.time.day_weights",
            SimulateRequest(study={"time": {"day_weights": [1] * 200_001}}),
        ),
        (
            "MICROGRIDS",
            "study.microgrids",
            PlanDistributionRequest(study={"microgrids": named(101)}),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_request_past_a_limit_is_refused(ems_address, planner_address, limit, path, message):
    method = METHODS[type(message)]
    with open_channel(planner_address if method.startswith("Planner") else ems_address) as channel:
        stub = channel.stream_stream(f"/gridloop.v1.{method}")
        call = stub(iter([message.SerializeToString()]), timeout=PATIENCE_SECONDS)
        with pytest.raises(grpc.RpcError):
            list(call)
    assert call.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert call.details().startswith(f"{path}: ")
    assert f"past the limit of {getattr(request_limits, f'MAX_{limit}'):,};" in call.details()


@pytest.mark.parametrize("ems_settings", [{}, RULE])
def test_negligible_numbers_count_as_nothing(ems_address, ems_settings):
    def dispatch(dust):
        study = site(size={"fixed": dust}, ems=ems_settings)
        grid = {"import_price_per_kwh": {"values": [dust]}}
        ParseDict(grid | {"demand_charge": {"per_kw": 1, "period": "PERIOD_MONTH"}}, study.grid)
        with open_channel(ems_address) as channel:
            return list(EmsServiceStub(channel).Simulate(SimulateRequest(study=study)))

    assert dispatch(5e-324) == dispatch(0)


def test_the_manual_states_every_limit():
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text()
    page = re.sub(r"(?s)## Memory\n.*?\n## ", "", page)  # its tables are of measurements
    stated = re.findall(r"(?m)^\|[^|]+\| ([\d,]+)(?: (MiB|GiB|seconds))? \|", page)
    scale = {"MiB": 2**20, "GiB": 2**30}
    numbers = [int(number.replace(",", "")) * scale.get(unit, 1) for number, unit in stated]
    limits = [value for name, value in vars(request_limits).items() if name.startswith("MAX_")]
    assert sorted(numbers) == sorted(limits)


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))
TOWER = "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(60))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BOMB, "aliases repeat more than the limit of 1,000,000"),
        (TOWER, "past 50 levels"),
        ("loads: &own [*own]", "past 50 levels"),
        ("loads: " + "[" * 50 + "]" * 50, "past 50 levels"),
        ('{"loads": ' + "[" * 50 + "]" * 50 + "}", "past 50 levels"),
        ('{"loads": ' + "[" * 10**5, "past 50 levels"),
    ],
    ids=["doubling", "stacked", "circular", "yaml", "json", "endless"],
)
def test_a_file_past_a_limit_is_refused(tmp_path, text, words):
    (tmp_path / "study.yaml").write_text(text)
    with pytest.raises(StudyError, match=words):
        read_study(tmp_path / "study.yaml")


def test_a_chain_of_bases_may_reach_its_limit_and_no_further(tmp_path):
    load = "{name: town, demand_kw: 1, unserved_cost_per_kwh: 1}"
    (tmp_path / "0.yaml").write_text(f"time: {{start: 2026-01-01T00:00}}\nloads: [{load}]")
    for link in range(1, 22):
        (tmp_path / f"{link}.yaml").write_text(f"extends: {link - 1}.yaml")
    assert read_study(tmp_path / "20.yaml").loads[0].name == "town"
    with pytest.raises(StudyError, match="limit of 20 bases"):
        read_study(tmp_path / "21.yaml")


@pytest.fixture(scope="module")
def lone_worker():
    with pool.ems_pool(1, yielding=False) as workers:
        yield workers


def test_a_caller_that_stops_reading_loses_its_worker(lone_worker, monkeypatch):
    monkeypatch.setattr(handlers, "STALLS", StallWatchdog(limit_seconds=1))
    with (
        ems_service(Settings(), lone_worker, warm=False) as running,
        open_channel(running.address, ("grpc.http2.bdp_probe", 0)) as channel,
    ):
        stub = EmsServiceStub(channel)
        unread = stub.Simulate(SimulateRequest(study=site(steps=200_000, ems=RULE)))
        next(unread)
        assert list(stub.Simulate(SimulateRequest(study=site()), timeout=PATIENCE_SECONDS))
        with pytest.raises(grpc.RpcError):
            list(unread)
        assert unread.code() == grpc.StatusCode.CANCELLED


@pytest.mark.parametrize(
    ("limit", "words"), [("MAX_QUEUED_CALLS", "queued calls"), ("MAX_QUEUED_BYTES", "queued req")]
)
def test_a_full_queue_refuses_at_once_and_then_drains(lone_worker, monkeypatch, limit, words):
    job = WorkerCall("Simulate", SimulateRequest(study=site(ems=RULE)).SerializeToString())
    monkeypatch.setattr(pool, limit, 1 if limit == "MAX_QUEUED_CALLS" else len(job.request))
    run, refused = partial(lone_worker.run, job, lambda _: True), threading.Event()

    def call():
        try:
            return "served" if list(run()) else "empty"
        except CallError as error:
            refused.set()
            return f"{error.failure.code}: {error}"

    holding = run()
    next(holding)
    with ThreadPoolExecutor(2) as threads:
        calls = [threads.submit(call) for _ in range(2)]
        refused.wait(PATIENCE_SECONDS)
        list(holding)
    refusal, served = sorted(one.result() for one in calls)
    assert served == "served"
    assert re.match(f"RESOURCE_EXHAUSTED: the service is at its limit of .*{words}", refusal)


@pytest.mark.slow
def test_control_and_health_are_answered_behind_hundreds_of_simulations(ems):
    with open_channel(ems.address) as channel:
        stub, request = EmsServiceStub(channel), SimulateRequest(study=endless_study())
        list(stub.Simulate(SimulateRequest(study=site())))
        (worker,) = ems.workers("ems")
        started = partial(ems.metric, "grpc_server_started_total", grpc_method="Simulate")
        before, calls = started(), [stub.Simulate(request) for _ in range(300)]
        try:
            wait_until(lambda: started() == before + 300)
            wait_until_solving(worker)
            health = HealthStub(channel).Check(HealthCheckRequest(), timeout=PATIENCE_SECONDS)
            control = channel.stream_stream("/gridloop.v1.ControlService/Control")
            messages = (one.SerializeToString() for one in (sound.OPENING[0], *sound.READING))
            assert len(list(control(messages, timeout=PATIENCE_SECONDS))) == 3
            assert health.status == HealthCheckResponse.SERVING
            assert not any(call.done() for call in calls)
            if sys.platform != "win32":
                assert worker.nice() == min(psutil.Process(ems.process.pid).nice() + 10, 19)
        finally:
            for call in reversed(calls):
                call.cancel()


def test_unknown_methods_make_no_metric_labels(ems):
    with open_channel(ems.address) as channel:
        for method in ("/gridloop.v1.EmsService/Invented", "/Invented/Simulate"):
            with pytest.raises(grpc.RpcError) as caught:
                channel.unary_unary(method)(b"", timeout=PATIENCE_SECONDS)
            assert caught.value.code() == grpc.StatusCode.UNIMPLEMENTED
    page = ems.metrics_page()
    assert 'grpc_method="Simulate"' in page
    assert "Invented" not in page
