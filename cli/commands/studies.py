"""`gridloop plan` and `gridloop evaluate`."""

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from gridloop.cli.failures import ExitCode, fail, printable, reporting_failures
from gridloop.cli.screens.progress import showing_progress
from gridloop.cli.settings import service_option, was_typed
from gridloop.client.errors import ServiceError
from gridloop.client.services.connection import connect

if TYPE_CHECKING:
    from gridloop.client import Outcome, PlanInterrupted

# Where `gridloop serve` puts it.
USUAL_PLANNER = "127.0.0.1:50052"

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study, in YAML or JSON.")]
_OUT = typer.Option(metavar="DIR", help="The folder for the report and the results.")
Out = Annotated[Path, _OUT]
Design = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A result.json or front.csv to take the open sizes from."),
]
Row = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, help="Take this row of its front, not the chosen design."),
]
Planner = Annotated[
    str | None, service_option("planner", "Use this planner instead of starting one.")
]
Ems = Annotated[
    str | None,
    service_option("ems", "Use this EMS instead of starting one. Put commas between replicas."),
]


def plan(
    context: typer.Context,
    study: StudyFile,
    out: Annotated[Path | None, _OUT] = None,
    planner: Planner = None,
    ems: Ems = None,
    detach: Annotated[
        bool,
        typer.Option("--detach", help="Leave it to a running planner, and print the job's id."),
    ] = False,
    request_id: Annotated[
        str,
        typer.Option(metavar="ID", help="With --detach: a retry with this id starts no new job."),
    ] = "",
) -> None:
    """Choose the sizes that a study leaves open."""
    if detach:
        if out is not None:
            context.fail("With --detach, give --out later: gridloop jobs wait JOB --out DIR")
        if was_typed(context, "ems"):
            context.fail("--detach takes --planner, not --ems: a running planner has its EMS.")
        _detach(study, planner or USUAL_PLANNER, request_id)
    elif request_id:
        context.fail("--request-id needs --detach.")
    elif out is None:
        context.fail("Missing option '--out'.")
    else:
        _plan_here(study, out, planner, ems)


def _detach(study: Path, planner: str, request_id: str) -> None:
    check_address("--planner", planner)
    with reporting_failures(), connect(planner) as client:
        job = client.jobs.start(study, request_id=request_id)
    typer.echo(job.id)
    where = "" if planner == USUAL_PLANNER else f" --planner {planner}"
    typer.echo(f"For its results: gridloop jobs wait {job.id} --out DIR{where}", err=True)


def _plan_here(study: Path, out: Path, planner: str | None, ems: str | None) -> None:
    check_options(out, planner, ems)
    with reporting_failures(), connect(planner, ems=ems) as client:
        from gridloop.client.services.planner import PlanInterrupted

        try:
            with showing_progress("Starting") as progress:
                outcome = client.plan(study, progress=progress)
        except PlanInterrupted as interruption:
            _keep_best(interruption, out)
        deliver(outcome, out)


def _keep_best(interruption: "PlanInterrupted", out: Path) -> NoReturn:
    sizes = sorted(interruption.progress.best_design.design.items())
    # Said at once, so that a second Ctrl-C does not lose it.
    best = ", ".join(f"{name} {size:.6g}" for name, size in sizes)
    typer.echo(printable(f"Keeping the best design so far ({best}). Ctrl-C again quits."), err=True)
    with showing_progress("Simulating"):
        outcome = interruption.outcome()
    # Half a search must not replace the results of a whole one.
    folder = out / "unfinished" if (out / "result.json").exists() else out
    deliver(outcome, folder)
    fail(ExitCode.INTERRUPTED, f"Interrupted. The results in {folder} are unfinished.")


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
        deliver(outcome, out)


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
        check_address("--planner", planner)
    if ems is not None:
        check_address("--ems", ems)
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


def check_address(option: str, address: str) -> None:
    from gridloop.client.services.channel import split_addresses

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


def deliver(outcome: "Outcome", out: Path) -> None:
    from gridloop.cli.screens.summary import print_summary

    written: list[Path] = []
    try:
        with writing_to(out):
            written = outcome.write(out)
    finally:
        # Even if the disk is full, the answer is not lost.
        print_summary(outcome, written)
