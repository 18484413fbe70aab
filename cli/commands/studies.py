"""`gridloop plan` and `gridloop evaluate`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from gridloop.cli.failures import ExitCode, fail, reporting_failures
from gridloop.cli.options import (
    OUT,
    USUAL_PLANNER,
    Design,
    Ems,
    FrontRow,
    Out,
    Planner,
    StudyFile,
    Timeout,
    check_address,
    check_options,
)
from gridloop.cli.output import deliver
from gridloop.cli.screens.progress import showing_progress
from gridloop.cli.settings import MemoryMb, was_typed
from gridloop.client.services.connection import connect
from gridloop.model.formatting import printable

if TYPE_CHECKING:
    from gridloop.client import PlanInterrupted


def plan(
    context: typer.Context,
    study: StudyFile,
    out: Annotated[Path | None, OUT] = None,
    planner: Planner = None,
    ems: Ems = None,
    timeout: Timeout = None,
    memory_mb: MemoryMb = None,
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
        _detach(study, planner or USUAL_PLANNER, request_id, timeout)
    elif request_id:
        context.fail("--request-id needs --detach.")
    elif out is None:
        context.fail("Missing option '--out'.")
    else:
        _plan_here(study, out, planner, ems, timeout)


def _detach(study: Path, planner: str, request_id: str, timeout: float | None) -> None:
    check_address("--planner", planner)
    with reporting_failures(), connect(planner, timeout=timeout) as client:
        job = client.jobs.start(study, request_id=request_id)
    typer.echo(job.id)
    where = "" if planner == USUAL_PLANNER else f" --planner {planner}"
    typer.echo(f"For its results: gridloop jobs wait {job.id} --out DIR{where}", err=True)


def _plan_here(
    study: Path, out: Path, planner: str | None, ems: str | None, timeout: float | None
) -> None:
    check_options(out, planner, ems)
    with reporting_failures(), connect(planner, ems=ems, timeout=timeout) as client:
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
    row: FrontRow = None,
    planner: Planner = None,
    ems: Ems = None,
    timeout: Timeout = None,
    memory_mb: MemoryMb = None,
) -> None:
    """Cost one design under the study's controller."""
    check_options(out, planner, ems)
    _check_design(design, row, out)
    with reporting_failures(), connect(planner, ems=ems, timeout=timeout) as client:
        with showing_progress("Simulating"):
            outcome = client.evaluate(study, design, row=row)
        deliver(outcome, out)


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
