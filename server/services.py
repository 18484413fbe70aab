"""The EMS and planner services, each running for the length of a `with` block."""

from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import grpc
from google.protobuf.descriptor import ServiceDescriptor
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection, reflection_pb2_grpc

from gridloop.client.services.channel import (
    MESSAGE_LIMITS,
    as_reached,
    split_addresses,
)
from gridloop.client.services.replicas import PING_MILLISECONDS
from gridloop.model.request_limits import MAX_LARGE_STREAMS
from gridloop.model.resources import count_cores
from gridloop.server import streams
from gridloop.server.access import Access
from gridloop.server.guard import Guard
from gridloop.server.handlers import Answer, build_handler
from gridloop.server.listening import expose, listen
from gridloop.server.memory import keep_freed_memory
from gridloop.server.messages import Reply, WorkerCall, WorkerRole
from gridloop.server.pool import Pool, live_pool
from gridloop.v1 import ems_pb2, planner_pb2

_KEEPALIVE_MILLISECONDS, _PING_TIMEOUT_MILLISECONDS = 120_000, 20_000
_OPTIONS = (
    *MESSAGE_LIMITS,
    # Otherwise a second server shares the port silently.
    ("grpc.so_reuseport", 0),
    # The work of a caller that vanished without hanging up is stopped too.
    ("grpc.keepalive_time_ms", _KEEPALIVE_MILLISECONDS),
    # It is the second that gRPC goes by, and its default is a minute.
    ("grpc.keepalive_timeout_ms", _PING_TIMEOUT_MILLISECONDS),
    ("grpc.http2.ping_timeout_ms", _PING_TIMEOUT_MILLISECONDS),
    # Callers ping to find a replica that vanished, and gRPC would hang up on them for it.
    ("grpc.http2.min_ping_interval_without_data_ms", PING_MILLISECONDS // 2),
)
# A caller that opens a call and sends nothing holds a thread. They are started as they are needed.
_HOUSEKEEPING_THREADS = 1_000
_PROBE_BYTES = 1024


@dataclass(frozen=True)
class Settings:
    """Where a service listens, who may call, and how long calls may go on once it must stop."""

    listen: str = "127.0.0.1:0"
    metrics: str | None = None
    grace_seconds: float = 0.0
    access: Access = field(default_factory=Access)
    health_listen: str | None = None
    # The planner's database of durable jobs. Without one it offers none.
    jobs: Path | None = None


@dataclass(frozen=True)
class Running:
    """The addresses that a service got."""

    address: str
    metrics_address: str | None
    health_address: str | None

    @property
    def local_address(self) -> str:
        return as_reached(self.address)


@contextmanager
def ems_service(
    settings: Settings, pool: Pool, *, warm: bool = True, eager: bool = True
) -> Iterator[Running]:
    """Serve the EMS. Unless `warm`, the first call that needs the solver loads it.

    Unless `eager` too, the first `Dispatch` waits for a worker to start.
    """
    service = ems_pb2.DESCRIPTOR.services_by_name["EmsService"]
    with (
        live_pool(max(4, count_cores()), eager=int(warm and eager)) as small_steps,
        live_pool(count_cores(), eager=0) as large_steps,
    ):
        if warm:
            from gridloop.server.calls.control import warm_up

            warm_up()
        answers: dict[str, Answer] = {
            "Simulate": partial(_delegate, pool, "Simulate", ""),
            "Dispatch": partial(_dispatch, small_steps, large_steps),
        }
        with _serve("ems", service, answers, settings) as running:
            yield running


@contextmanager
def planner_service(settings: Settings, pool: Pool, ems_address: str) -> Iterator[Running]:
    # The EMS may come up later, but a mistyped address never will.
    split_addresses(ems_address)
    service = planner_pb2.DESCRIPTOR.services_by_name["PlannerService"]
    answers = {one.name: partial(_delegate, pool, one.name, ems_address) for one in service.methods}
    with _serve("planner", service, answers, settings, (pool, ems_address)) as running:
        yield running


def _delegate(
    pool: Pool, method: str, ems_address: str, request: bytes, context: grpc.ServicerContext
) -> Generator[Reply, None, None]:
    return pool.run(WorkerCall(method, request, ems_address), context.add_callback)


def _dispatch(
    small_steps: Pool, large_steps: Pool, request: bytes, context: grpc.ServicerContext
) -> Generator[Reply, None, None]:
    """A large site's step may take minutes, so those queue apart."""
    from gridloop.server.calls.control import is_large_dispatch

    pool = large_steps if is_large_dispatch(request) else small_steps
    return _delegate(pool, "Dispatch", "", request, context)


@contextmanager
def _serve(
    role: WorkerRole,
    service: ServiceDescriptor,
    answers: Mapping[str, Answer],
    settings: Settings,
    planning: tuple[Pool, str] | None = None,
) -> Iterator[Running]:
    keep_freed_memory()
    with ExitStack() as stack:
        metrics = metrics_address = None
        if settings.metrics is not None:
            from gridloop.server.metrics import Metrics

            metrics = Metrics(role)
            metrics_address = stack.enter_context(expose(metrics.registry, settings.metrics))
        handlers = {service.full_name: build_handler(service, answers, metrics)}
        if planning and settings.jobs:
            from gridloop.server.jobs.service import job_handlers

            handlers |= stack.enter_context(job_handlers(settings.jobs, *planning, metrics))
        live = None
        if role == "ems":
            large_sites = stack.enter_context(live_pool(MAX_LARGE_STREAMS, eager=0))
            live = streams.ControlStreams(metrics, large_sites)
            handlers[streams.SERVICE.full_name] = live.build_handler()
        threads = ThreadPoolExecutor(_HOUSEKEEPING_THREADS)
        guard = Guard(role, settings.access.tokens)
        server = grpc.server(threads, list(handlers.values()), [guard], _OPTIONS)
        checks = _add_standard_services(server, list(handlers))
        address = listen(server, settings.listen, settings.access)
        health_address = stack.enter_context(_serve_health(checks, settings.health_listen))
        server.start()
        try:
            yield Running(address, metrics_address, health_address)
        finally:
            checks.enter_graceful_shutdown()
            # New calls are refused first, so that a caller sent away does not come straight back.
            stopped = server.stop(settings.grace_seconds)
            if live:
                live.stop()
            stopped.wait()


@contextmanager
def _serve_health(checks: health.HealthServicer, address: str | None) -> Iterator[str | None]:
    """A plain port with nothing but health, for probes that speak no TLS."""
    if address is None:
        yield None
        return
    options = [("grpc.so_reuseport", 0), ("grpc.max_receive_message_length", _PROBE_BYTES)]
    server = grpc.server(ThreadPoolExecutor(_HOUSEKEEPING_THREADS), options=options)
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    address = listen(server, address, Access(insecure=True))
    server.start()
    try:
        yield address
    finally:
        server.stop(0).wait()


def _add_standard_services(server: grpc.Server, names: list[str]) -> health.HealthServicer:
    checks = health.HealthServicer()
    for name in names:
        checks.set(name, health_pb2.HealthCheckResponse.SERVING)
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    offered = (*names, health.SERVICE_NAME, reflection.SERVICE_NAME)
    describer = reflection.ReflectionServicer(offered)

    def describe(requests: Iterator[Any], context: grpc.ServicerContext) -> Any:
        return describer.ServerReflectionInfo(requests, context)

    # Tools leave these streams open, each on a thread, and must not use up those of health checks.
    vars(describe)["experimental_thread_pool"] = ThreadPoolExecutor(_HOUSEKEEPING_THREADS)
    isolated = SimpleNamespace(ServerReflectionInfo=describe)
    reflection_pb2_grpc.add_ServerReflectionServicer_to_server(isolated, server)
    return checks
