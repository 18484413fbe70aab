"""`gridloop serve`: run the services until told to stop."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridloop.cli.failures import printable
from gridloop.cli.settings import setting, was_typed
from gridloop.client.errors import ServiceError
from gridloop.client.services.credentials import VARIABLES, read_credentials
from gridloop.server.access import Access, read_access

if TYPE_CHECKING:
    from gridloop.server.services import Running, Settings

_EMS, _EMS_METRICS = "127.0.0.1:50051", "127.0.0.1:9464"
_PLANNER, _PLANNER_METRICS = "127.0.0.1:50052", "127.0.0.1:9465"
_GRACE_SECONDS = 3.0
_log = logging.getLogger(__name__)


def _address(name: str, help: str) -> Any:
    return setting(name, help, metavar="HOST:PORT")


def _file(name: str, help: str) -> Any:
    return setting(name, help, metavar="FILE")


Listen = Annotated[str, _address("listen", "Where to serve gRPC. Port 0 takes a free one.")]
Metrics = Annotated[str, _address("metrics", "Where to serve Prometheus /metrics, or 'off'.")]
Health = Annotated[str | None, _address("health-listen", "A port for health alone, without TLS.")]
TlsCert = Annotated[str | None, _file("tls-cert", "Serve TLS with this certificate.")]
TlsKey = Annotated[str | None, _file("tls-key", "Its private key.")]
AcceptCa = Annotated[str | None, _file("accept-ca", "Require a certificate from this authority.")]
AcceptTokens = Annotated[str | None, _file("accept-tokens", "Require one of these bearer tokens.")]
Jobs = Annotated[Path | None, _file("jobs", "Keep durable plans in this SQLite database.")]
Insecure = Annotated[
    bool, setting("insecure", "Allow listening beyond loopback without authentication.")
]
Grace = Annotated[
    float,
    setting(
        "grace-seconds",
        "How long calls may go on after SIGTERM.",
        metavar="SECONDS",
        min=0,
        max=86400,
    ),
]
_SIMULATIONS: dict[str, Any] = {"metavar": "N", "min": 1, "show_default": "one a core"}
Plans = Annotated[
    int | None,
    setting("workers", "Plans at once.", metavar="N", min=1, show_default="one a core, at least 4"),
]

app = typer.Typer()


@app.callback(invoke_without_command=True)
def serve(
    context: typer.Context,
    listen: Listen = _PLANNER,
    metrics: Metrics = _PLANNER_METRICS,
    health_listen: Health = None,
    workers: Plans = None,
    jobs: Jobs = None,
    ems_listen: Annotated[str, _address("ems-listen", "The EMS's --listen.")] = _EMS,
    ems_metrics: Annotated[str, _address("ems-metrics", "The EMS's --metrics.")] = _EMS_METRICS,
    ems_workers: Annotated[
        int | None, setting("ems-workers", "Simulations at once.", **_SIMULATIONS)
    ] = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    accept_ca: AcceptCa = None,
    accept_tokens: AcceptTokens = None,
    insecure: Insecure = False,
    grace_seconds: Grace = _GRACE_SECONDS,
) -> None:
    """Run the EMS and the planner as gRPC services.

    Both run unless one is named. With both, --listen, --metrics and --workers are the planner's.
    """
    if command := context.invoked_subcommand:
        if any(was_typed(context, name) for name in context.params):
            context.fail(
                f"Put the options after '{command}': gridloop serve {command} --listen ..."
            )
        return
    with _until_stopped() as stack:
        access = read_access(tls_cert, tls_key, accept_ca, accept_tokens, insecure)
        ems = _settings(ems_listen, ems_metrics, None, access, grace_seconds)
        planner = _settings(listen, metrics, health_listen, access, grace_seconds)
        _prepare_to_call_own_ems(access)
        running = _start_ems(stack, ems, ems_workers)
        _start_planner(stack, replace(planner, jobs=jobs), running.local_address, workers)


@app.command("ems")
def serve_ems(
    listen: Listen = _EMS,
    metrics: Metrics = _EMS_METRICS,
    health_listen: Health = None,
    workers: Annotated[
        int | None, setting("workers", "Simulations at once.", **_SIMULATIONS)
    ] = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    accept_ca: AcceptCa = None,
    accept_tokens: AcceptTokens = None,
    insecure: Insecure = False,
    grace_seconds: Grace = _GRACE_SECONDS,
) -> None:
    """Run the EMS, which dispatches a plant of given sizes."""
    with _until_stopped() as stack:
        access = read_access(tls_cert, tls_key, accept_ca, accept_tokens, insecure)
        _start_ems(stack, _settings(listen, metrics, health_listen, access, grace_seconds), workers)


@app.command("planner")
def serve_planner(
    ems: Annotated[str, _address("ems", "The EMS, or replicas separated by commas.")],
    listen: Listen = _PLANNER,
    metrics: Metrics = _PLANNER_METRICS,
    health_listen: Health = None,
    workers: Plans = None,
    jobs: Jobs = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    accept_ca: AcceptCa = None,
    accept_tokens: AcceptTokens = None,
    insecure: Insecure = False,
    grace_seconds: Grace = _GRACE_SECONDS,
) -> None:
    """Run the planner, which sizes and costs plants against an EMS.

    Its credentials for the EMS come before the command: see `gridloop --help`.
    """
    with _until_stopped() as stack:
        access = read_access(tls_cert, tls_key, accept_ca, accept_tokens, insecure)
        settings = _settings(listen, metrics, health_listen, access, grace_seconds)
        # A bad file should stop the service now, and not its first plan.
        read_credentials()
        _start_planner(stack, replace(settings, jobs=jobs), ems, workers)


@contextmanager
def _until_stopped() -> Iterator[ExitStack]:
    """Keep what the block starts running until SIGTERM or Ctrl-C."""
    from gridloop.server.lifetime import stop_requests

    try:
        with stop_requests() as stops, ExitStack() as stack:
            yield stack
            stops.get()
    except ServiceError as error:
        typer.echo(printable(f"Error: {error}"), err=True)
        raise typer.Exit(1) from None


def _prepare_to_call_own_ems(access: Access) -> None:
    if access.identity is None:
        # Any credentials are meant for other services, and the workers must not inherit them.
        for name in VARIABLES:
            os.environ.pop(name, None)
        return
    held = read_credentials()
    if held is None:
        missing = "--tls-ca"
    elif access.authorities and not held.key:
        missing = "--client-cert and --client-key"
    elif access.tokens and held.token not in access.tokens:
        missing = "--token-file, with an accepted token,"
    else:
        return
    raise ServiceError(f"the planner calls the EMS as others do, so give {missing} before 'serve'")


def _start_ems(stack: ExitStack, settings: "Settings", workers: int | None) -> "Running":
    from gridloop.server.pool import ems_pool
    from gridloop.server.services import ems_service

    pool = stack.enter_context(ems_pool(workers))
    running = stack.enter_context(ems_service(settings, pool))
    _announce("EMS", running)
    return running


def _start_planner(stack: ExitStack, settings: "Settings", ems: str, workers: int | None) -> None:
    from gridloop.server.pool import planner_pool
    from gridloop.server.services import planner_service

    pool = stack.enter_context(planner_pool(workers))
    _announce("Planner", stack.enter_context(planner_service(settings, pool, ems)))


def _settings(
    listen: str, metrics: str, health: str | None, access: Access, grace_seconds: float
) -> "Settings":
    from gridloop.server.services import Settings

    # Checked again at the bind, but by then other ports would be open.
    access.check_address(listen)
    return Settings(listen, None if metrics == "off" else metrics, grace_seconds, access, health)


def _announce(name: str, running: "Running") -> None:
    if os.environ.get("GRIDLOOP_LOG_FORMAT") == "json":
        # A collector reads both streams, and expects JSON on every line.
        _log.info("Listening", extra={"facts": {"service": name.lower(), **vars(running)}})
        return
    line = f"{name} listening on {running.address}"
    if running.metrics_address:
        line += f", metrics at http://{running.metrics_address}/metrics"
    if running.health_address:
        line += f" and health at {running.health_address}"
    typer.echo(line)
