"""`gridloop plan` and `gridloop evaluate`."""

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridloop.cli.failures import ExitCode, fail, reporting_failures
from gridloop.cli.progress import showing_progress
from gridloop.client.connection import connect
from gridloop.client.errors import ServiceError

if TYPE_CHECKING:
    from gridloop.client import Outcome

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study, in YAML or JSON.")]
Out = Annotated[
    Path, typer.Option(metavar="DIR", help="The folder for the report and the results.")
]
Design = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A result.json or front.csv to take the open sizes from."),
]
Row = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, help="Take this row of its front, not the chosen design."),
]
Planner = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Use this planner instead of starting one.")
]
Ems = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT",
        help="Use this EMS instead of starting one. Put commas between replicas.",
    ),
]


def plan(study: StudyFile, out: Out, planner: Planner = None, ems: Ems = None) -> None:
    """Choose the sizes that a study leaves open."""
    check_options(out, planner, ems)
    with reporting_failures(), connect(planner, ems=ems) as client:
        with showing_progress("Starting") as progress:
            outcome = client.plan(study, progress=progress)
        _deliver(outcome, out)


def evaluate(
    study: StudyFile,
    out: Out,
    design: Design = None,
    row: Row = None,
    planner: Planner = None,
    ems: Ems = None,
) -> None:
    """Cost one design under the study's controller."""
    check_options(out, planner, ems)
    _check_design(design, row, out)
    with reporting_failures(), connect(planner, ems=ems) as client:
        with showing_progress("Simulating"):
            outcome = client.evaluate(study, design, row=row)
        _deliver(outcome, out)


def check_options(
    out: Path,
    planner: str | None,
    ems: str | None,
    files: Sequence[str] = ("result.json", "dispatch.csv", "front.csv", "report.html"),
) -> None:
    if planner is not None and ems is not None:
        reason = "a running planner already has its EMS"
        fail(ExitCode.USAGE, f"Error: give --planner or --ems, not both: {reason}")
    if planner is not None:
        _check_address("--planner", planner)
    if ems is not None:
        _check_address("--ems", ems)
    with writing_to(out):
        _check_writable(out, files)


def _check_design(design: Path | None, row: int | None, out: Path) -> None:
    if design is None:
        if row is not None:
            fail(ExitCode.USAGE, "Error: --row needs --design, with a front.csv or a result.json")
    elif (
        design.name in ("front.csv", "result.json")
        and (out / "front.csv").exists()
        and os.path.realpath(design.parent) == os.path.realpath(out)
    ):
        reason = f"the results would replace the front in {out}"
        fail(ExitCode.USAGE, f"Error: {reason}; choose another --out")


def _check_address(option: str, address: str) -> None:
    from gridloop.client.channel import split_addresses

    try:
        split_addresses(address)
    except ServiceError as error:
        fail(ExitCode.USAGE, f"Error: {option}: {error}")


def _check_writable(out: Path, files: Sequence[str]) -> None:
    """Find out before a long plan, and without leaving a folder behind if the study is wrong."""
    nearest = next(path for path in (out, *out.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise OSError(errno.ENOTDIR, f"{nearest} is not a folder")
    probe = nearest / f".gridloop.{os.getpid()}"
    probe.touch()
    probe.unlink()
    for file in (out / name for name in files):
        if file.is_dir():
            raise OSError(errno.EISDIR, f"{file} is a folder")
        if file.exists():
            file.open("a").close()  # fails where it is read-only, or held open by a spreadsheet


@contextmanager
def writing_to(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        fail(ExitCode.OUTPUT, f"Error: cannot write to {out}: {reason}; choose another --out")


def _deliver(outcome: "Outcome", out: Path) -> None:
    from gridloop.cli.summary import print_summary

    written: list[Path] = []
    try:
        with writing_to(out):
            written = outcome.write(out)
    finally:
        # Even if the disk is full, the answer is not lost.
        print_summary(outcome, written)
