"""`gridloop serve`: run the services until told to stop."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from gridloop.server.services import Running, Settings

_EMS, _EMS_METRICS = "127.0.0.1:50051", "127.0.0.1:9464"
_PLANNER, _PLANNER_METRICS = "127.0.0.1:50052", "127.0.0.1:9465"
_GRACE_SECONDS = 3.0

Listen = Annotated[
    str, typer.Option(metavar="HOST:PORT", help="Where to serve gRPC. Port 0 takes a free one.")
]
Metrics = Annotated[
    str, typer.Option(metavar="HOST:PORT", help="Where to serve Prometheus /metrics, or 'off'.")
]

app = typer.Typer()


@app.callback(invoke_without_command=True)
def serve(
    context: typer.Context,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where the planner serves gRPC.")
    ] = _PLANNER,
    metrics: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where the planner serves /metrics, or 'off'.")
    ] = _PLANNER_METRICS,
    ems_listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where the EMS serves gRPC.")
    ] = _EMS,
    ems_metrics: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where the EMS serves /metrics, or 'off'.")
    ] = _EMS_METRICS,
) -> None:
    """Run the EMS and the planner as gRPC services: both, or the one named."""
    if command := context.invoked_subcommand:
        given = (listen, metrics, ems_listen, ems_metrics)
        if given != (_PLANNER, _PLANNER_METRICS, _EMS, _EMS_METRICS):
            context.fail(
                f"Put the options after '{command}': gridloop serve {command} --listen ..."
            )
        return
    with _until_stopped() as stack:
        running = _start_ems(stack, ems_listen, ems_metrics, workers=None)
        _start_planner(stack, listen, metrics, running.local_address, workers=None)


@app.command("ems")
def serve_ems(
    listen: Listen = _EMS,
    metrics: Metrics = _EMS_METRICS,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Simulations at once.", show_default="one a core")
    ] = None,
) -> None:
    """Run the EMS, which dispatches a plant of given sizes."""
    with _until_stopped() as stack:
        _start_ems(stack, listen, metrics, workers)


@app.command("planner")
def serve_planner(
    ems: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="The EMS, or replicas separated by commas.")
    ],
    listen: Listen = _PLANNER,
    metrics: Metrics = _PLANNER_METRICS,
    workers: Annotated[
        int | None,
        typer.Option(min=1, help="Plans at once.", show_default="one a core, at least 4"),
    ] = None,
) -> None:
    """Run the planner, which sizes and costs plants against an EMS."""
    with _until_stopped() as stack:
        _start_planner(stack, listen, metrics, ems, workers)


@contextmanager
def _until_stopped() -> Iterator[ExitStack]:
    """Keep what the block starts running until SIGTERM or Ctrl-C."""
    from gridloop.client.errors import ServiceError
    from gridloop.server.lifetime import stop_requests

    try:
        with stop_requests() as stops, ExitStack() as stack:
            yield stack
            stops.get()
    except ServiceError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(1) from None


def _start_ems(stack: ExitStack, listen: str, metrics: str, workers: int | None) -> "Running":
    from gridloop.server.pool import ems_pool
    from gridloop.server.services import ems_service

    pool = stack.enter_context(ems_pool(workers))
    running = stack.enter_context(ems_service(_settings(listen, metrics), pool))
    _announce("EMS", running)
    return running


def _start_planner(
    stack: ExitStack, listen: str, metrics: str, ems: str, workers: int | None
) -> None:
    from gridloop.server.pool import planner_pool
    from gridloop.server.services import planner_service

    pool = stack.enter_context(planner_pool(workers))
    _announce(
        "Planner", stack.enter_context(planner_service(_settings(listen, metrics), pool, ems))
    )


def _settings(listen: str, metrics: str) -> "Settings":
    from gridloop.server.services import Settings

    return Settings(listen, None if metrics == "off" else metrics, _GRACE_SECONDS)


def _announce(name: str, running: "Running") -> None:
    line = f"{name} listening on {running.address}"
    if running.metrics_address:
        line += f", metrics at http://{running.metrics_address}/metrics"
    typer.echo(line)
