"""`gridloop control`: run a site's devices from the EMS."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Annotated

import typer

from gridloop.cli.failures import reporting_failures
from gridloop.cli.options import Metrics, check_address
from gridloop.cli.settings import setting
from gridloop.client.services.credentials import read_credentials
from gridloop.model.formatting import printable

if TYPE_CHECKING:
    from gridloop.field.config import Config

_log = logging.getLogger("gridloop.field.gateway")

# The site goes unwatched for no longer, while the stream opens.
_OPENING_SECONDS = 2.0


def control(
    file: Annotated[
        Path, typer.Argument(metavar="GATEWAY", help="The study, design and devices, in YAML.")
    ],
    write: Annotated[
        bool, setting("write", "Write setpoints. Without this, only watch and log.")
    ] = False,
    ems: Annotated[
        str | None,
        setting("ems", "The EMS or its replicas, in place of the file's.", metavar="HOST:PORT"),
    ] = None,
    metrics: Metrics = "127.0.0.1:9466",
    cycles: Annotated[
        int | None, setting("cycles", "Stop after so many rounds.", min=1, metavar="N")
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Check the file and stop, without connecting.")
    ] = False,
    points: Annotated[
        bool, typer.Option("--points", help="Write the SCADA point list as CSV, and stop.")
    ] = False,
    quiet: Annotated[
        bool, setting("quiet", "Log only changes, and not a line for every round.")
    ] = False,
) -> None:
    """Run a site's Modbus devices from the EMS's setpoints."""
    from gridloop.field.config import read_config
    from gridloop.field.scada.adapters import check_servable
    from gridloop.field.scada.point_list import write_points

    if ems:
        check_address("--ems", ems)
    with reporting_failures():
        config = read_config(file)
        if points:
            write_points(config, sys.stdout)
            return
        check_servable(config)
        # A bad file would otherwise look like an EMS that is down.
        read_credentials()
        if check:
            _list_devices(config)
        else:
            run_gateway(replace(config, ems=ems or config.ems), write, metrics, cycles, quiet)


def _list_devices(config: "Config") -> None:
    for device in config.devices:
        speaks = ", SunSpec" if device.sunspec else ""
        typer.echo(printable(f"{device.name}: {device.address} unit {device.unit}{speaks}"))
        for verb, registers in (("read", device.read), ("write", device.write)):
            for name, at in registers.items():
                order = f", {at.word_order} word order" if at.size > 1 else ""
                factor = "" if at.scale_factor is None else f" x 10^[{at.scale_factor}]"
                place = f"{at.table} {at.address}" + ("" if at.bit is None else f" bit {at.bit}")
                typer.echo(f"  {verb} {name}: {place}, {at.type} x {at.scale:g}{factor}{order}")
    for feed in config.feeds:
        typer.echo(printable(f"{feed.key}: fed from {feed.origin}"))
    typer.echo("No mistakes found.")


def run_gateway(
    config: "Config",
    write: bool,
    address: str,
    cycles: int | None,
    quiet: bool,
    on_page: Callable[[str], object] = lambda url: None,
) -> None:
    """Keep doing rounds until told to stop. `address` is that of the metrics."""
    from gridloop.field.gateway.journal import Journal, summary
    from gridloop.field.gateway.loop import Gateway
    from gridloop.field.gateway.metrics import GatewayMetrics
    from gridloop.field.station import Station
    from gridloop.server.lifetime import stop_requests
    from gridloop.server.listening import expose

    journal, metrics = Journal(), GatewayMetrics(write=write)
    with stop_requests() as stops, ExitStack() as stack:
        # First of all, so that a second gateway is told of the lock and not of the metrics' port.
        gateway = stack.enter_context(closing(Gateway(config, write=write)))
        if address != "off":
            address = stack.enter_context(expose(metrics.registry, address))
            _log.info("Metrics at http://%s/metrics", address)
        station = stack.enter_context(closing(Station(config, gateway, write=write)))
        if "page" in station.addresses:
            on_page(station.addresses["page"])
        # The safe state is written first, so that no client can hold it up.
        stack.callback(gateway.close)
        _log.info("Writing setpoints." if write else "Only watching. Give --write to control.")
        gateway.open(_OPENING_SECONDS)
        count = 0
        for _ in _ticks(config.period_seconds, stops):
            cycle = station.cycle(datetime.now(UTC), time.monotonic())
            metrics.record(cycle)
            journal.record(cycle)
            if not quiet:
                _log.info("%s", summary(cycle))
            count += not gateway.is_starting
            if count == cycles:
                break
        _log.info("Stopping in the safe state." if write else "Stopping.")


def _ticks(period_seconds: float, stops: SimpleQueue[int]) -> Iterator[None]:
    """Yield each period until told to stop. After a late round, the missed ones are not made up."""
    due = time.monotonic()
    while True:
        try:
            stops.get(timeout=max(0.0, due - time.monotonic()))
        except Empty:
            yield
            due = max(due + period_seconds, time.monotonic())
        else:
            return
