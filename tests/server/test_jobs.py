"""Durable plans, through real planners that are killed, starved and given bad databases."""

import json
import math
import random
import resource
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import grpc
import numpy as np
import psutil
import pytest
from google.longrunning import operations_pb2 as standard
from google.longrunning.operations_pb2_grpc import OperationsStub
from typer.testing import CliRunner

from gridloop.cli.main import app
from gridloop.client import LimitError, ServiceError, StudyError, connect, read_study
from gridloop.client.services.channel import open_channel
from gridloop.model import capacity
from gridloop.server.jobs import schema
from gridloop.server.jobs.board import Board
from gridloop.server.jobs.database import owning
from gridloop.server.jobs.store import Store
from gridloop.server.messages import CallError
from gridloop.v1.jobs_pb2 import StartPlanRequest
from gridloop.v1.jobs_pb2_grpc import JobServiceStub
from gridloop.v1.result_pb2 import Result
from tests.server.relay import relaying
from tests.server.support import PATIENCE_SECONDS, is_gone, serve, small_study, wait_until

VERSION_1 = Path(__file__).with_name("databases") / "version-1.sql"


def village(name="village", **changes):
    """The controller sees the evening peak too late, so the search has work to do."""
    demand = [10] * 19 + [32] * 4 + [10]
    sun = [round(max(math.sin((hour - 6) * math.pi / 12), 0), 3) for hour in range(24)]
    return {
        "name": name,
        "time": {"start": "2026-01-01T00:00", "steps": 24},
        "fuels": [{"name": "diesel", "price": 1, "co2_kg": 2.7}],
        "loads": [{"name": "town", "demand_kw": demand, "unserved_cost_per_kwh": 5}],
        "generators": [{"name": "genset", "size_kw": 20, "fuel": "diesel", "fuel_per_kwh": 0.3}],
        "renewables": [
            {"name": "pv", "size_kw": {"max": 90}, "output_per_kw": sun, "cost": {"capital": 6000}}
        ],
        "storage": [
            {"name": "cell", "size_kwh": {"max": 200}, "power_per_kwh": 1, "cost": {"capital": 300}}
        ],
        "ems": {"horizon_hours": 2},
        "search": {"max_evaluations": 24},
    } | changes


@contextmanager
def keeping_jobs(database, ems_address):
    with (
        serve("planner", "--ems", ems_address, "--jobs", str(database)) as (served,),
        connect(served.address) as client,
    ):
        yield served, client.jobs


def kept_evaluations(database):
    with closing(sqlite3.connect(f"file:{database}?mode=ro", uri=True)) as connection:
        return {digest for (digest,) in connection.execute("SELECT digest FROM evaluations")}


def assert_same(outcome, expected):
    for one in (outcome, expected):
        if one.result.HasField("exact"):
            one.result.exact.ClearField("seconds")
    assert outcome.result == expected.result
    assert outcome.study == expected.study
    np.testing.assert_equal(dict(outcome.dispatch), dict(expected.dispatch))


@pytest.fixture(scope="module")
def plan_directly(planner_address):
    with connect(planner_address) as client:
        yield client.plan


@pytest.fixture(scope="module")
def lasting(tmp_path_factory, ems_address):
    database = tmp_path_factory.mktemp("jobs") / "jobs.db"
    with relaying(ems_address) as relay, keeping_jobs(database, relay.address) as (served, jobs):
        yield served, jobs, relay, database


@pytest.fixture
def desk(lasting):
    """A planner with no jobs, and a relay that passes everything on."""
    _, jobs, relay, _ = lasting
    yield lasting
    for job in jobs.list():
        jobs.delete(jobs.cancel(job))
    wait_until(lambda: not relay.stalled)
    relay.asked, relay.down_after, relay.spoil = [], math.inf, False
    relay.allow(math.inf)


def test_kill_9_repeats_nothing_and_changes_nothing(tmp_path, ems_address, plan_directly):
    studies = [
        village("exact", storage=[], search={"method": "exact"}),
        village("cheapest"),
        village("front", search={"objectives": ["annual_cost", "co2_kg"], "max_evaluations": 24}),
    ]
    database, chance = tmp_path / "jobs.db", random.Random(8)
    # The evaluations after which each running job stalls, with more under way, until the kill.
    stops = [
        {"exact": 1, "cheapest": chance.randint(2, 7)},
        {"cheapest": chance.randint(8, 14), "front": chance.randint(2, 20)},
    ]
    with relaying(ems_address) as relay:
        for stop in stops:
            relay.most_by_study = stop
            with keeping_jobs(database, relay.address) as (served, jobs):
                started = [jobs.start(study, request_id=study["name"]) for study in studies]
                if "front" in stop:
                    jobs.wait(started[0], timeout=PATIENCE_SECONDS)
                count = sum(stop.values())
                wait_until(lambda count=count: len(kept_evaluations(database)) == count)
                workers = served.workers("planner")
                served.process.send_signal(signal.SIGKILL)
            wait_until(lambda workers=workers: all(map(is_gone, workers)) and not relay.stalled)
        relay.most_by_study = {}
        with keeping_jobs(database, relay.address) as (_, jobs):
            outcomes = [jobs.wait(job, timeout=PATIENCE_SECONDS) for job in started]
            assert len(jobs.list()) == len(studies)
    assert len(relay.asked) == len(set(relay.asked))
    assert len(relay.asked) >= sum(outcome.result.evaluations for outcome in outcomes)
    for study, outcome in zip(studies, outcomes, strict=True):
        assert_same(outcome, plan_directly(study))
    assert not kept_evaluations(database)


def test_losing_the_ems_is_a_clear_failure_that_resumes(desk, plan_directly):
    _, jobs, relay, _ = desk
    relay.down_after = 9
    job = jobs.start(village())
    with pytest.raises(ServiceError, match=r"cannot reach the EMS.*Resume it") as caught:
        jobs.wait(job)
    assert (caught.value.code, jobs.get(job).state) == ("UNAVAILABLE", "failed")
    kept, moment, relay.down_after = kept_evaluations(desk[3]), len(relay.asked), math.inf
    assert_same(jobs.wait(jobs.resume(job)), plan_directly(village()))
    assert kept
    assert not kept & set(relay.asked[moment:])


def test_bad_setpoints_are_not_remembered(desk, plan_directly):
    _, jobs, relay, _ = desk
    relay.spoil = True
    with pytest.raises(ServiceError, match="cannot follow"):
        jobs.wait(job := jobs.start(village()))
    relay.spoil = False
    assert_same(jobs.wait(jobs.resume(job)), plan_directly(village()))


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


def test_a_full_disk_loses_nothing(desk, plan_directly):
    served, jobs, relay, _ = desk
    jobs.wait(safe := jobs.start(village("safe")))
    relay.allow(6)
    job = jobs.start(village())
    wait_until(lambda: relay.stalled)
    processes = [psutil.Process(served.process.pid), *served.workers("planner")]
    unlimited = resource.RLIM_INFINITY
    try:
        for process in processes:
            process.rlimit(resource.RLIMIT_FSIZE, (0, unlimited))
        relay.allow(math.inf)
        for attempt in (lambda: jobs.wait(job), lambda: jobs.start(village())):
            with pytest.raises(ServiceError, match="free some space") as caught:
                attempt()
            assert caught.value.code == "RESOURCE_EXHAUSTED"
        assert jobs.fetch(safe).result.evaluations
    finally:
        for process in processes:
            process.rlimit(resource.RLIMIT_FSIZE, (unlimited, unlimited))
    assert_same(jobs.wait(jobs.resume(job)), plan_directly(village()))


def test_the_commands(desk, tmp_path, planner_address):
    served, _, relay, _ = desk
    (study := tmp_path / "study.json").write_text(json.dumps(village("[bold]{x}")))

    def run(*words, code=0):
        done = CliRunner().invoke(app, map(str, words), env={"GRIDLOOP_PLANNER": served.address})
        assert done.exit_code == code, done.output
        return done.stderr if code else done.stdout

    relay.allow(0)
    job = run("plan", study, "--detach").strip()
    assert "wait for it first" in run("jobs", "fetch", job, "--out", tmp_path / "out", code=5)
    assert run("jobs", "cancel", job) == f"{job}: cancelled\n"
    assert "Resume it" in run("jobs", "show", job)
    relay.allow(math.inf)
    run("jobs", "resume", job)
    assert "What to build" in run("jobs", "wait", job, "--out", tmp_path / "out")
    assert json.loads((tmp_path / "out/result.json").read_text())["evaluations"] > 1
    assert run("jobs").splitlines()[1].split()[:2] == [job, "succeeded"]
    assert "[bold]{x}" in run("jobs", "list")
    run("jobs", "delete", job)
    assert "there is no job" in run("jobs", "show", job, code=5)
    assert "--jobs FILE" in run("jobs", "list", "--planner", planner_address, code=5)
    assert "Missing option '--out'" in run("plan", study, code=2)


def test_ctrl_c_keeps_the_best_so_far(desk, tmp_path):
    served = desk[0]
    (tmp_path / "study.json").write_text(json.dumps(village()))
    (tmp_path / "out").mkdir()
    (tmp_path / "out/result.json").write_text("earlier")
    # Ctrl-C comes with the first news of a third design, however slow the machine.
    script = """if True:
        import contextlib, signal
        from gridloop.cli import main
        from gridloop.cli.commands import studies
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def watch(progress):
            if progress.evaluations >= 3:
                print(progress.best_cost)
                signal.raise_signal(signal.SIGINT)
        studies.showing_progress = lambda _: contextlib.nullcontext(watch)
        main.main()"""
    words = ["plan", "study.json", "--out", "out", "--planner", served.address]
    command = [sys.executable, "-c", script, *words]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 130, done.stderr
    result = json.loads((tmp_path / "out/unfinished/result.json").read_text())
    assert result["unfinished"] is True
    assert result["annual_cost"] == pytest.approx(float(done.stdout.split()[0]), rel=1e-12)
    assert "Unfinished" in done.stdout
    assert "Unfinished" in (tmp_path / "out/unfinished/report.html").read_text()
    assert (tmp_path / "out/result.json").read_text() == "earlier"


def load_version_1(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(VERSION_1.read_text())
    return path


def test_a_version_1_database_opens(tmp_path, ems_address):
    with keeping_jobs(load_version_1(tmp_path / "jobs.db"), ems_address) as (_, jobs):
        queued, cancelled, finished = jobs.list()
        assert (cancelled.state, cancelled.request_id) == ("cancelled", "cancelled")
        outcome = jobs.fetch(finished)
        # The generator is built just large enough for the 10 kW load, and carries it.
        assert outcome.result.design["genset"] == pytest.approx(10, rel=1e-3)
        assert outcome.dispatch["genset.kw"] == pytest.approx([10] * 4, rel=1e-3)
        for job in (queued, jobs.resume(cancelled)):
            cost = jobs.wait(job, timeout=PATIENCE_SECONDS).result.annual_cost
            assert cost == pytest.approx(outcome.result.annual_cost, rel=1e-3)


def test_migration_takes_every_step_or_none(tmp_path, monkeypatch):
    path, known = load_version_1(tmp_path / "jobs.db"), schema.MIGRATIONS
    step = ("ALTER TABLE jobs ADD COLUMN owner TEXT",)
    monkeypatch.setattr(schema, "MIGRATIONS", (*known, step, ("nonsense",)))
    with pytest.raises(ServiceError), owning(path):
        pass
    monkeypatch.setattr(schema, "MIGRATIONS", (*known, step))
    with owning(path) as database, database.transaction() as connection:
        assert connection.execute("PRAGMA user_version").fetchone() == (len(known) + 1,)
        assert connection.execute("SELECT owner FROM jobs").fetchall() == [(None,)] * 3


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda data: b"not a database" * 100, "is damaged"),
        (lambda data: data[:6000], "is damaged"),
        (lambda data: data[:4096] + b"\xff" * 4096 + data[8192:], "is damaged"),
        (lambda data: data[:60] + (99).to_bytes(4) + data[64:], "version 99.*upgrade Gridloop"),
        (lambda data: data[:68] + bytes(4) + data[72:], "another program"),
    ],
)
def test_a_bad_database_is_refused_and_left_alone(tmp_path, harm, words):
    path = load_version_1(tmp_path / "jobs.db")
    path.write_bytes(harmed := harm(path.read_bytes()))
    with pytest.raises(ServiceError, match=words), owning(path):
        pass
    assert path.read_bytes() == harmed


def test_two_planners_cannot_share_a_database(desk, tmp_path):
    (alias := tmp_path / "alias.db").symlink_to(desk[3])
    with pytest.raises(ServiceError, match="in use by another planner"), owning(alias):
        pass


def test_the_queue_has_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(capacity, "MAX_QUEUED_JOBS", 2)
    requests = [StartPlanRequest(study=read_study(small_study()), request_id=i) for i in "abc"]
    with owning(tmp_path / "jobs.db") as database:
        board = Board(Store(database))
        first, _ = (board.start(request, "") for request in requests[:2])
        with pytest.raises(CallError, match="limit of 2 queued jobs") as caught:
            board.start(requests[2], "")
        assert caught.value.failure.code == "RESOURCE_EXHAUSTED"
        assert board.start(requests[0], "").name == first.name
        board.cancel(first.name)
        assert not board.start(requests[2], "").operation.done
