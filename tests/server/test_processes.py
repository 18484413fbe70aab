"""Starting and ending: nothing is left running, however a process goes."""

import signal
import subprocess
import sys

import psutil
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

from gridloop.client.errors import ServiceError
from gridloop.client.services.channel import open_channel
from gridloop.client.services.ems import EmsClient
from gridloop.client.services.local import local_services
from gridloop.v1.ems_pb2 import SimulateRequest
from gridloop.v1.ems_pb2_grpc import EmsServiceStub
from tests.server.support import (
    FREE,
    GRIDLOOP,
    PATIENCE_SECONDS,
    endless_study,
    is_gone,
    serve,
    small_study,
    wait_until,
    wait_until_solving,
)

CALLER = """
import sys
from gridloop.client.services.local import local_services
with local_services() as services:
    print(services.planner_address, flush=True)
    sys.stdin.read()
"""


def test_sigterm_reports_not_serving_and_exits_cleanly():
    with serve("--ems-listen", FREE, "--ems-metrics", FREE, services=2) as (_, planner):
        workers = planner.workers("ems") + planner.workers("planner")
        assert len(workers) >= 2
        with open_channel(planner.address) as channel:
            statuses = HealthStub(channel).Watch(HealthCheckRequest())
            assert next(statuses).status == HealthCheckResponse.SERVING
            planner.process.terminate()
            assert next(statuses).status == HealthCheckResponse.NOT_SERVING
        assert planner.process.wait(PATIENCE_SECONDS) == 0
        assert all(map(is_gone, workers))


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_worker_leaves_it_to_the_service_to_stop_on_a_signal(ems, name):
    """A terminal or a supervisor signals the whole group, and calls have a grace period."""
    with EmsClient(ems.address) as client:
        request = SimulateRequest(study=small_study(steps=1))
        list(client.simulate(request))
        (worker,) = ems.workers("ems")
        worker.send_signal(getattr(signal, name))
        list(client.simulate(request))
    assert ems.workers("ems") == [worker]


def test_a_solving_worker_dies_with_a_killed_service():
    with serve("ems", "--workers", "1") as (ems,), open_channel(ems.address) as channel:
        stub = EmsServiceStub(channel)
        list(stub.Simulate(SimulateRequest(study=small_study(steps=1))))
        (worker,) = ems.workers("ems")
        call = stub.Simulate(SimulateRequest(study=endless_study()))
        wait_until_solving(worker)
        # A stopped worker cannot notice a closed pipe, like one deep in a solver.
        if sys.platform == "linux":
            worker.suspend()
        ems.process.kill()
        wait_until(lambda: is_gone(worker) and call.done())


@pytest.mark.parametrize("option", ["--listen", "--metrics"])
def test_a_port_in_use_is_one_clear_line(ems, option):
    taken = ems.address if option == "--listen" else ems.metrics_url.split("/")[2]
    command = [GRIDLOOP, "serve", "ems", "--listen", FREE, "--metrics", "off", option, taken]
    run = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_SECONDS)
    assert run.returncode == 1
    (line,) = run.stderr.splitlines()
    assert f"cannot listen on {taken}: the port is in use" in line


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=lambda stop: stop.name)
def test_local_services_end_with_their_caller(stop):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    # A test run in the background inherits an ignored SIGINT.
    hear = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with subprocess.Popen([sys.executable, "-c", hear + CALLER], **pipes) as caller:
        assert caller.stdout.readline().startswith(b"127.0.0.1:")
        started = psutil.Process(caller.pid).children(recursive=True)
        assert len(started) >= 3
        caller.send_signal(stop)
        wait_until(lambda: all(map(is_gone, started)))


def test_local_services_ignore_modules_in_the_working_directory(tmp_path, monkeypatch):
    for name in ("json", "grpc", "numpy"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('shadowed')")
    monkeypatch.chdir(tmp_path)
    others = set(psutil.Process().children(recursive=True))
    with local_services() as services, EmsClient(services.ems_address) as client:
        assert list(client.simulate(SimulateRequest(study=small_study(steps=1))))
        started = set(psutil.Process().children(recursive=True)) - others
    assert started and all(map(is_gone, started))


def test_local_services_refuse_a_malformed_ems_address():
    with local_services(ems="50051") as services, pytest.raises(ServiceError, match="HOST:PORT"):
        _ = services.planner_address


def test_a_service_imports_nothing_heavy_itself():
    script = (
        "import sys, gridloop.cli.commands.serve, gridloop.server.services;"
        "print(*{'numpy', 'ortools', 'prometheus_client'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
