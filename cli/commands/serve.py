"""`gridloop serve`: run the services until told to stop."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from inspect import Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridloop.cli.options import USUAL_PLANNER, Insecure, Metrics
from gridloop.cli.settings import MemoryMb, setting, was_typed
from gridloop.client.errors import ServiceError
from gridloop.client.services.credentials import VARIABLES, read_credentials
from gridloop.model.formatting import printable
from gridloop.server.access import Access, read_access

if TYPE_CHECKING:
    from gridloop.server.services import Running, Settings

_EMS, _EMS_METRICS = "127.0.0.1:50051", "127.0.0.1:9464"
_PLANNER_METRICS = "127.0.0.1:9465"
_log = logging.getLogger(__name__)


def _address(name: str, help: str) -> Any:
    return setting(name, help, metavar="HOST:PORT")


def _file(name: str, help: str) -> Any:
    return setting(name, help, metavar="FILE")


Listen = Annotated[str, _address("listen", "Where to serve gRPC. Port 0 takes a free one.")]
Health = Annotated[str | None, _address("health-listen", "A port for health alone, without TLS.")]
Jobs = Annotated[Path | None, _file("jobs", "Keep durable plans in this SQLite database.")]


def _simulations(name: str) -> Any:
    return setting(name, "Simulations at once.", metavar="N", min=1, show_default="one a core")


Plans = Annotated[
    int | None,
    setting("workers", "Plans at once.", metavar="N", min=1, show_default="one a core, at least 4"),
]


@dataclass(frozen=True)
class _SharedOptions:
    """The options that all three commands end with."""

    tls_cert: Annotated[str | None, _file("tls-cert", "Serve TLS with this certificate.")] = None
    tls_key: Annotated[str | None, _file("tls-key", "Its private key.")] = None
    accept_ca: Annotated[
        str | None, _file("accept-ca", "Require a certificate from this authority.")
    ] = None
    accept_tokens: Annotated[
        str | None, _file("accept-tokens", "Require one of these bearer tokens.")
    ] = None
    insecure: Insecure = False
    grace_seconds: Annotated[
        float,
        setting(
            "grace-seconds",
            "How long calls may go on after SIGTERM.",
            metavar="SECONDS",
            min=0,
            max=86400,
        ),
    ] = 3.0
    memory_mb: MemoryMb = None

    @cached_property
    def access(self) -> Access:
        return read_access(
            self.tls_cert, self.tls_key, self.accept_ca, self.accept_tokens, self.insecure
        )

    def settings(self, listen: str, metrics: str, health: str | None) -> "Settings":
        from gridloop.server.services import Settings

        # Checked again at the bind, but by then other ports would be open.
        self.access.check_address(listen)
        scraped = None if metrics == "off" else metrics
        return Settings(listen, scraped, self.grace_seconds, self.access, health)


def _with_shared_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the shared options in place of the command's first parameter, which gets them."""
    shared = signature(_SharedOptions).parameters
    _, *own = signature(command).parameters.values()

    @wraps(command)
    def run(**values: Any) -> None:
        options = _SharedOptions(**{name: values.pop(name) for name in shared})
        command(options, **values)

    parameters = [*own, *shared.values()]
    run.__dict__["__signature__"] = Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


app = typer.Typer()


@app.callback(invoke_without_command=True)
@_with_shared_options
def serve(
    shared: _SharedOptions,
    context: typer.Context,
    listen: Listen = USUAL_PLANNER,
    metrics: Metrics = _PLANNER_METRICS,
    health_listen: Health = None,
    workers: Plans = None,
    jobs: Jobs = None,
    ems_listen: Annotated[str, _address("ems-listen", "The EMS's --listen.")] = _EMS,
    ems_metrics: Annotated[str, _address("ems-metrics", "The EMS's --metrics.")] = _EMS_METRICS,
    ems_workers: Annotated[int | None, _simulations("ems-workers")] = None,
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
        ems = shared.settings(ems_listen, ems_metrics, None)
        planner = shared.settings(listen, metrics, health_listen)
        _prepare_to_call_own_ems(shared.access)
        running = _start_ems(stack, ems, ems_workers)
        _start_planner(stack, replace(planner, jobs=jobs), running.local_address, workers)


@app.command("ems")
@_with_shared_options
def serve_ems(
    shared: _SharedOptions,
    listen: Listen = _EMS,
    metrics: Metrics = _EMS_METRICS,
    health_listen: Health = None,
    workers: Annotated[int | None, _simulations("workers")] = None,
    on_demand: Annotated[
        bool, setting("on-demand", "Save memory: start no worker until a call needs one.")
    ] = False,
) -> None:
    """Run the EMS, which dispatches a plant of given sizes."""
    with _until_stopped() as stack:
        _start_ems(stack, shared.settings(listen, metrics, health_listen), workers, not on_demand)


@app.command("planner")
@_with_shared_options
def serve_planner(
    shared: _SharedOptions,
    ems: Annotated[str, _address("ems", "The EMS, or replicas separated by commas.")],
    listen: Listen = USUAL_PLANNER,
    metrics: Metrics = _PLANNER_METRICS,
    health_listen: Health = None,
    workers: Plans = None,
    jobs: Jobs = None,
) -> None:
    """Run the planner, which sizes and costs plants against an EMS.

    Its credentials for the EMS come before the command: see `gridloop --help`.
    """
    with _until_stopped() as stack:
        settings = shared.settings(listen, metrics, health_listen)
        # A bad file should stop the service now, and not its first plan.
        read_credentials()
        _start_planner(stack, replace(settings, jobs=jobs), ems, workers)


@contextmanager
def _until_stopped() -> Iterator[ExitStack]:
    """Keep what the block starts running until SIGTERM or Ctrl-C."""
    from gridloop.server.lifetime import exit_soon, stop_requests

    try:
        with stop_requests() as stops, ExitStack() as stack:
            yield stack
            stops.get()
    except ServiceError as error:
        typer.echo(printable(f"Error: {error}"), err=True)
        raise typer.Exit(1) from None
    exit_soon()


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


def _start_ems(
    stack: ExitStack, settings: "Settings", workers: int | None, eager: bool = True
) -> "Running":
    from gridloop.server.pool import ems_pool
    from gridloop.server.services import ems_service

    pool = stack.enter_context(ems_pool(workers, eager=eager))
    running = stack.enter_context(ems_service(settings, pool, eager=eager))
    _announce("EMS", running)
    return running


def _start_planner(stack: ExitStack, settings: "Settings", ems: str, workers: int | None) -> None:
    from gridloop.server.pool import planner_pool
    from gridloop.server.services import planner_service

    pool = stack.enter_context(planner_pool(workers))
    _announce("Planner", stack.enter_context(planner_service(settings, pool, ems)))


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
