"""`gridloop control`: run a site's devices from the EMS."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from gridloop.cli.failures import printable, reporting_failures
from gridloop.cli.serve import Metrics

if TYPE_CHECKING:
    from gridloop.field.config import Config

_log = logging.getLogger("gridloop.field.gateway")


def control(
    file: Annotated[
        Path, typer.Argument(metavar="GATEWAY", help="The study, design and devices, in YAML.")
    ],
    write: Annotated[
        bool, typer.Option("--write", help="Write setpoints. Without this, only watch and log.")
    ] = False,
    ems: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="The EMS or its replicas, in place of the file's."),
    ] = None,
    metrics: Metrics = "127.0.0.1:9466",
    cycles: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Stop after so many rounds.")
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Check the file and stop, without connecting.")
    ] = False,
    quiet: Annotated[
        bool, typer.Option("--quiet", help="Log only changes, and not a line for every round.")
    ] = False,
) -> None:
    """Read meters and inverters over Modbus, and carry the EMS's setpoints to them."""
    from gridloop.field.config import read_config

    with reporting_failures(), _logging():
        config = read_config(file)
        if check:
            _list_devices(config)
        else:
            _run(replace(config, ems=ems or config.ems), write, metrics, cycles, quiet)


def _list_devices(config: "Config") -> None:
    for device in config.devices:
        speaks = ", SunSpec" if device.sunspec else ""
        typer.echo(printable(f"{device.name}: {device.address} unit {device.unit}{speaks}"))
        for verb, registers in (("read", device.read), ("write", device.write)):
            for name, at in registers.items():
                order = f", {at.word_order} word order" if at.size > 1 else ""
                place = f"{at.table} {at.address}" + ("" if at.bit is None else f" bit {at.bit}")
                typer.echo(f"  {verb} {name}: {place}, {at.type} x {at.scale:g}{order}")
    typer.echo("No mistakes found.")


def _run(config: "Config", write: bool, address: str, cycles: int | None, quiet: bool) -> None:
    from gridloop.field.gateway.journal import Journal, summary
    from gridloop.field.gateway.loop import Gateway
    from gridloop.field.gateway.metrics import GatewayMetrics
    from gridloop.server.lifetime import stop_requests
    from gridloop.server.listening import expose

    journal, metrics = Journal(), GatewayMetrics(write=write)
    with stop_requests() as stops, ExitStack() as stack:
        if address != "off":
            # Of a service's metrics it uses only the registry, which ours have too.
            address = stack.enter_context(expose(cast("Any", metrics), address))
            _log.info("Metrics at http://%s/metrics", address)
        _log.info("Writing setpoints." if write else "Only watching. Give --write to control.")
        gateway = stack.enter_context(Gateway(config, write=write))
        for count in _ticks(config.period_seconds, stops):
            cycle = gateway.cycle(datetime.now(UTC))
            metrics.record(cycle)
            journal.record(cycle)
            if not quiet:
                _log.info("%s", summary(cycle))
            if count == cycles:
                break
        _log.info("Stopping in the safe state." if write else "Stopping.")


def _ticks(period_seconds: float, stops: SimpleQueue[int]) -> Iterator[int]:
    """Count periods until told to stop. After a late round, the missed ones are not made up."""
    count, due = 0, time.monotonic()
    while True:
        try:
            stops.get(timeout=max(0.0, due - time.monotonic()))
        except Empty:
            count += 1
            yield count
            due = max(due + period_seconds, time.monotonic())
        else:
            return


class _Lines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        stamp = datetime.fromtimestamp(record.created, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        warning = "Warning: " if record.levelno >= logging.WARNING else ""
        # Devices choose their own names.
        return printable(f"{stamp} {warning}{record.getMessage()}")


@contextmanager
def _logging() -> Iterator[None]:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Lines())
    _log.setLevel(logging.INFO)
    _log.addHandler(handler)
    try:
        yield
    finally:
        _log.removeHandler(handler)
