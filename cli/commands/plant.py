"""`gridloop plant`: a study served as Modbus devices."""

from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridloop.cli.failures import ExitCode, fail, reporting_failures
from gridloop.cli.options import Design, Insecure, StudyFile
from gridloop.cli.settings import setting
from gridloop.cli.simulated import (
    SPEED_HELP,
    Faults,
    Legacy,
    above_zero,
    fault_script,
    read_site,
    time_option,
)
from gridloop.model.formatting import printable

if TYPE_CHECKING:
    from gridloop.field.plant.plant import Plant

# Marks a file as one that the next run may replace.
_HEADING = "# Written by `gridloop plant`, which replaces it. Remove this line to keep edits.\n"


def plant(
    study: StudyFile,
    design: Design = None,
    listen: Annotated[
        str,
        setting(
            "listen",
            "Where to serve Modbus, or a serial port. Port 0 is a free one.",
            metavar="HOST:PORT",
        ),
    ] = "127.0.0.1:5020",
    config: Annotated[
        Path, setting("config", "Where to write the gateway's configuration.", metavar="FILE")
    ] = Path("gateway.yaml"),
    speed: Annotated[
        float, setting("speed", SPEED_HELP, metavar="FACTOR", callback=above_zero)
    ] = 1.0,
    start: Annotated[
        float | None, time_option("How far into the study to begin.", "now", "GRIDLOOP_START")
    ] = None,
    faults: Faults = None,
    legacy: Legacy = False,
    insecure: Insecure = False,
) -> None:
    """Serve a study as Modbus devices, to try a gateway on."""
    from gridloop.field.modbus import is_serial
    from gridloop.field.plant.plant import Plant
    from gridloop.server.access import binds_loopback
    from gridloop.server.lifetime import stop_requests

    with reporting_failures():
        if not insecure and not is_serial(listen) and not binds_loopback(listen):
            advice = f"anyone who can reach {listen} could run the plant; --insecure allows that"
            fail(ExitCode.USAGE, f"Error: Modbus has no authentication, so {advice}")
        site, sizes = read_site(study, design)
        script = fault_script(faults, site, has_ems=False)
        if start is None:
            start = (datetime.now(UTC) - site.calendar.start).total_seconds()
        # A gateway that runs apart keeps real time, so the timers that it arms must too.
        served = Plant(
            site,
            sizes,
            listen=listen,
            faults=script,
            start_seconds=start,
            timer_second=speed,
            legacy=legacy,
        )
        with served, stop_requests() as stops:
            _write_config(served, study, config)
            _announce(served, config)
            with served.paced(speed):
                stops.get()


def _write_config(served: "Plant", study: Path, path: Path) -> None:
    from gridloop.field.plant.wiring import gateway_config, write_config

    try:
        if path.exists() and not path.read_bytes().startswith(_HEADING.encode()):
            raise FileExistsError("it holds something that `gridloop plant` did not write")
        with path.open("w", encoding="utf-8", newline="\n") as file:
            file.write(_HEADING)
            write_config({"study": str(study.resolve())} | gateway_config(served), file)
    except OSError as error:
        reason = error.strerror or error
        fail(ExitCode.OUTPUT, f"Error: cannot write {path}: {reason}; choose another --config")


def _announce(served: "Plant", config: Path) -> None:
    lines = [f"Plant listening on {served.address}, from {served.now:%Y-%m-%d %H:%M:%S} UTC"]
    width = max(map(len, served.devices))
    for name, device in served.devices.items():
        speaks = "SunSpec" if device.sunspec else "register map"
        lines.append(f"  unit {device.unit:<3} {name:<{width}}  {speaks}")
    lines.append(f"Wrote {config}. To control the plant: gridloop control {config} --write")
    typer.echo("\n".join(map(printable, lines)))
