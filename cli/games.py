"""`gridloop distribution` and `gridloop transmission`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridloop.cli.failures import reporting_failures
from gridloop.cli.progress import showing_progress
from gridloop.cli.studies import Ems, Out, Planner, check_options, writing_to
from gridloop.client.connection import connect

if TYPE_CHECKING:
    from gridloop.client import GameOutcome

GameFile = Annotated[Path, typer.Argument(metavar="FILE", help="The game, in YAML or JSON.")]

_FILES = ("result.json", "report.html")


def distribution(file: GameFile, out: Out, planner: Planner = None, ems: Ems = None) -> None:
    """Choose a distribution company's prices for its microgrids."""
    check_options(out, planner, ems, _FILES)
    with reporting_failures("schedule"), connect(planner, ems=ems) as client:
        with showing_progress("Starting", game=True) as progress:
            outcome = client.plan_distribution(file, progress=progress)
        from gridloop.cli.distribution import print_summary

        _deliver(outcome, out, print_summary)


def transmission(file: GameFile, out: Out, planner: Planner = None, ems: Ems = None) -> None:
    """Choose a grid operator's dispatch, reserve and price for demand response."""
    check_options(out, planner, ems, _FILES)
    with reporting_failures("schedule"), connect(planner, ems=ems) as client:
        with showing_progress("Starting", game=True) as progress:
            outcome = client.plan_transmission(file, progress=progress)
        from gridloop.cli.transmission import print_summary

        _deliver(outcome, out, print_summary)


def _deliver(
    outcome: "GameOutcome[Any, Any]", out: Path, print_summary: Callable[..., None]
) -> None:
    from gridloop.cli.summary import open_console, print_warning, print_written

    written: list[Path] = []
    try:
        with writing_to(out):
            written = outcome.write(out)
    finally:
        # Even if the disk is full, the answer is not lost.
        console = open_console()
        print_summary(console, outcome.study, outcome.result)
        for warning in outcome.result.warnings:
            print_warning(console, warning)
        print_written(console, written)
