"""`gridloop live`: a simulated plant, the EMS and the gateway, with the operator's page."""

import tempfile
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridloop.cli.commands.control import run_gateway
from gridloop.cli.failures import ExitCode, fail, reporting_failures
from gridloop.cli.options import Design, StudyFile
from gridloop.cli.screens.progress import showing_progress
from gridloop.cli.simulated import Faults, fault_script, read_site
from gridloop.client.errors import ServiceError
from gridloop.client.services.local import local_services

if TYPE_CHECKING:
    from gridloop.field.plant.faults import Fault

_DAY_SECONDS, _PORT = 86_400, 8080


def live(
    study: StudyFile,
    design: Design = None,
    port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65_535, help="The page's port on loopback.", show_default="8080, if free"
        ),
    ] = None,
    faults: Faults = None,
) -> None:
    """Run a study as a simulated site in real time, and serve its operator's page."""
    with (
        reporting_failures(),
        local_services() as services,
        tempfile.TemporaryDirectory(prefix="gridloop-live-") as folder,
    ):
        from gridloop.field.bench.rehearsal import catch_up
        from gridloop.field.config import read_config
        from gridloop.field.plant.plant import Plant
        from gridloop.field.plant.wiring import gateway_config

        site, sizes = read_site(study, design)
        now = (datetime.now(UTC) - site.calendar.start).total_seconds()
        if now < 0:
            fail(ExitCode.STUDY, "Error: it runs in real time, so time.start must be in the past")
        script = fault_script(faults, site, has_ems=False)
        # It begins with a whole step, a day ago.
        start = max(now - _DAY_SECONDS - now % site.calendar.step_seconds, 0.0)
        due: list[Fault] = []
        with Plant(site, sizes, faults=due, start_seconds=start) as plant:
            settings = gateway_config(plant) | {
                "study": site.study,
                "ems": services.ems_address,
                "state": str(Path(folder, "state.json")),
                "history": {"file": str(Path(folder, "history.db"))},
                "serve": {"page": _free_address(port), "commands": True},
            }
            config = read_config(settings)
            with showing_progress("Running the last day"):
                catch_up(plant, config)
            due += (_later(one, plant.seconds) for one in script)
            with plant.paced(1.0):
                run_gateway(config, True, "off", None, quiet=True, on_page=_announce)


def _later(fault: "Fault", seconds: float) -> "Fault":
    start, end = fault.start_seconds + seconds, fault.end_seconds + seconds
    return replace(fault, start_seconds=start, end_seconds=end)


def _free_address(port: int | None) -> str:
    from gridloop.client.services.ports import listening_socket

    address = f"127.0.0.1:{_PORT if port is None else port}"
    try:
        listening_socket(address).close()
    except ServiceError:
        if port is not None:
            raise
        return "127.0.0.1:0"
    return address


def _announce(url: str) -> None:
    typer.echo(f"The operator's page is at {url}\nThe plant is simulated. Ctrl-C stops it.")
