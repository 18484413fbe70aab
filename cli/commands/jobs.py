"""`gridloop jobs`: plans that a running planner keeps."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from gridloop.cli.failures import reporting_failures
from gridloop.cli.options import USUAL_PLANNER, Out, Timeout, check_address, check_out
from gridloop.cli.output import deliver
from gridloop.cli.screens.progress import showing_progress
from gridloop.cli.settings import service_option
from gridloop.client.services.connection import connect
from gridloop.model.formatting import amount, printable

if TYPE_CHECKING:
    from gridloop.client.services.jobs import Job, JobsClient

JobId = Annotated[str, typer.Argument(metavar="JOB", help="Its id, as `plan --detach` printed it.")]
Planner = Annotated[str, service_option("planner", "The planner that keeps the jobs.")]

app = typer.Typer()


@app.callback(invoke_without_command=True)
def jobs(context: typer.Context, planner: Planner = USUAL_PLANNER, timeout: Timeout = None) -> None:
    """List and manage the plans started with `plan --detach`."""
    if not context.invoked_subcommand:
        list_jobs(planner, timeout)


@app.command("list")
def list_jobs(planner: Planner = USUAL_PLANNER, timeout: Timeout = None) -> None:
    """List the jobs, newest first."""
    with _jobs_of(planner, timeout) as client:
        found = client.list()
    if not found:
        typer.echo("No jobs. Start one with: gridloop plan STUDY --detach")
        return
    line = "{:12}  {:9}  {:19}  {:>5}  {:>13}  {}".format
    typer.echo(line("Job", "State", "Started", "Tried", "Best a year", "Study"))
    for job in found:
        progress = job.progress
        best = amount(progress.best_cost) if progress.HasField("best_cost") else ""
        row = line(
            job.id, job.state, _local(job.created), progress.evaluations, best, job.study_name
        )
        typer.echo(printable(row.rstrip()))


@app.command()
def show(job: JobId, planner: Planner = USUAL_PLANNER, timeout: Timeout = None) -> None:
    """Show how far a job has come, or why it stopped."""
    with _jobs_of(planner, timeout) as client:
        found = client.get(job)
    for label, text in _describe(found):
        if text:
            typer.echo(printable(f"{label:14}{text}"))


@app.command()
def wait(job: JobId, out: Out, planner: Planner = USUAL_PLANNER, timeout: Timeout = None) -> None:
    """Wait for a job, and write its results. Ctrl-C leaves it running."""
    check_out(out)
    with _jobs_of(planner, timeout) as client:
        with showing_progress("Waiting") as progress:
            outcome = client.wait(job, progress=progress)
        deliver(outcome, out)


@app.command()
def fetch(job: JobId, out: Out, planner: Planner = USUAL_PLANNER, timeout: Timeout = None) -> None:
    """Write the results of a job that has succeeded."""
    check_out(out)
    with _jobs_of(planner, timeout) as client:
        deliver(client.fetch(job), out)


@app.command()
def cancel(job: JobId, planner: Planner = USUAL_PLANNER, timeout: Timeout = None) -> None:
    """Stop a job, keeping what it has evaluated."""
    with _jobs_of(planner, timeout) as client:
        _print_state(client.cancel(job))


@app.command()
def resume(job: JobId, planner: Planner = USUAL_PLANNER, timeout: Timeout = None) -> None:
    """Go on with a failed or cancelled job."""
    with _jobs_of(planner, timeout) as client:
        _print_state(client.resume(job))


@app.command()
def delete(job: JobId, planner: Planner = USUAL_PLANNER, timeout: Timeout = None) -> None:
    """Forget a job that has ended, and its results."""
    with _jobs_of(planner, timeout) as client:
        client.delete(job)
    typer.echo(printable(f"{job}: deleted"))


@contextmanager
def _jobs_of(planner: str, timeout: float | None) -> Iterator["JobsClient"]:
    check_address("--planner", planner)
    with reporting_failures(), connect(planner, timeout=timeout) as client:
        yield client.jobs


def _print_state(job: "Job") -> None:
    typer.echo(printable(f"{job.id}: {job.state}"))


def _describe(job: "Job") -> Iterator[tuple[str, str]]:
    progress = job.progress
    yield from (("Job", job.id), ("Study", job.study_name), ("State", job.state))
    yield from (("Started", _local(job.created)), ("Changed", _local(job.updated)))
    yield from (("Request id", job.request_id), ("Trace id", job.trace_id))
    yield "Designs tried", str(progress.evaluations)
    if progress.HasField("lower_bound"):
        yield "Lower bound", f"{amount(progress.lower_bound)} a year"
    if progress.HasField("best_cost"):
        sizes = sorted(progress.best_design.design.items())
        yield "Best cost", f"{amount(progress.best_cost)} a year"
        yield "Its sizes", ", ".join(f"{name} {amount(size)}" for name, size in sizes)
    for line in str(job.error or "").splitlines():
        yield "Error", line


def _local(moment: datetime) -> str:
    return f"{moment.astimezone():%Y-%m-%d %H:%M:%S}"
