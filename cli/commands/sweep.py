"""`gridloop sweep`."""

import re
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridloop.cli.failures import ExitCode, fail, reporting_failures
from gridloop.cli.options import (
    Ems,
    Indicators,
    Planner,
    Timeout,
    check_options,
    check_out,
    read_indicators,
    short_names,
)
from gridloop.cli.output import save, writing_to
from gridloop.cli.settings import MemoryMb
from gridloop.model.formatting import counted, money, printable

if TYPE_CHECKING:
    from gridloop.client.sweep.run import SweepRow

Studies = Annotated[list[Path], typer.Argument(metavar="STUDY", help="The studies.")]
Out = Annotated[
    Path, typer.Option(metavar="DIR", help="The folder for sweep.csv, sweep.html and the results.")
]
Vary = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=VALUES",
        help="Try each value, as in fuels.diesel.price=1.0,1.4,1.8. Repeat it for a grid.",
    ),
]
Dask = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", envvar="GRIDLOOP_DASK", help="Plan on this Dask scheduler's workers."
    ),
]

_TABLE, _PAGE = "sweep.csv", "sweep.html"
# In order of precedence: running again may cure the first, and never the last.
_EXIT_CODES = {"failed": ExitCode.SERVICE, "invalid": ExitCode.STUDY, "infeasible": ExitCode.LIMITS}
_DASK_ADDRESS = re.compile(r"((tcp|tls)://)?(\[[0-9a-fA-F:.]+\]|[\w.-]+):\d{1,5}")


def sweep(
    studies: Studies,
    out: Out,
    vary: Vary = None,
    indicators: Indicators = "",
    dask: Dask = None,
    planner: Planner = None,
    ems: Ems = None,
    timeout: Timeout = None,
    memory_mb: MemoryMb = None,
) -> None:
    """Plan many studies, or a grid of values, into one table."""
    from gridloop.client.sweep import engines, grid, run

    check_options(out, planner, ems, files=[_TABLE, _PAGE])
    check_out(out / run.RESULTS, files=[])
    wanted = read_indicators(indicators)
    try:
        cases = grid.list_cases(dict(zip(short_names(studies), studies, strict=True)), vary or ())
    except ValueError as error:
        fail(ExitCode.USAGE, f"Error: --vary: {error}")
    start = partial(engines.on_this_machine, planner, ems, timeout)
    if dask is not None:
        if not _DASK_ADDRESS.fullmatch(dask):
            fail(ExitCode.USAGE, f"Error: --dask: {dask!r} is no address; write tcp://HOST:PORT")
        start = partial(engines.on_dask, dask, planner, ems, timeout, partial(typer.echo, err=True))

    rows = {str(case): run.SweepRow(case) for case in cases}
    with reporting_failures():
        try:
            with writing_to(out), closing(run.run_cases(cases, out, start)) as ended:
                for count, row in enumerate(ended, start=1):
                    rows[str(row.case)] = row
                    typer.echo(printable(f"[{count}/{len(cases)}] {row.case}: {_verdict(row)}"))
        finally:
            # What is done is worth having, even after Ctrl-C.
            if any(row.status != "pending" for row in rows.values()):
                _write(list(rows.values()), wanted, out)
    _report_failures(list(rows.values()))


def _verdict(row: "SweepRow") -> str:
    if row.result is None:
        return row.status
    words = [f"{money(row.result.annual_cost, row.result.currency)} a year"]
    words += [counted(len(row.notes), "warning")] if row.notes else []
    return ", ".join(words + ["done before"] * row.is_reused)


def _write(rows: Sequence["SweepRow"], indicators: Sequence[str], out: Path) -> None:
    from gridloop.client.sweep.page import write_charts
    from gridloop.client.sweep.table import write_table

    writers = {_TABLE: write_table, _PAGE: write_charts}
    save(out, {name: partial(write, rows, indicators) for name, write in writers.items()})


def _report_failures(rows: Sequence["SweepRow"]) -> None:
    """Give each reason once, since a mistake in a study is in all of its cases."""
    lost = [row for row in rows if row.failure]
    by_reason: dict[str, list[SweepRow]] = {}
    for row in lost:
        for reason in row.notes:
            by_reason.setdefault(reason, []).append(row)
    lines = [
        f"{reason} (in {own[0].case if len(own) == 1 else counted(len(own), 'case')})"
        for reason, own in by_reason.items()
    ]
    for status, code in _EXIT_CODES.items():
        if any(row.status == status for row in lost):
            share = f"{len(lost)} of {counted(len(rows), 'case')}"
            fail(code, f"No result for {share}. A rerun plans only what is missing.", lines)
