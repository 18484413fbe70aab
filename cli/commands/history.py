"""`gridloop history`: export what a gateway has recorded."""

import math
from contextlib import closing
from datetime import datetime, tzinfo
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridloop.cli.failures import ExitCode, fail, reporting_failures
from gridloop.cli.output import save
from gridloop.model.formatting import printable

if TYPE_CHECKING:
    from gridloop.field.history.export import MeanTable


def history(
    file: Annotated[
        Path, typer.Argument(metavar="GATEWAY", help="The gateway's file, or its history database.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")],
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Such as 2026-01-01, site time.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="The first moment to leave out.")
    ] = None,
    step_minutes: Annotated[
        int, typer.Option(min=1, metavar="N", help="The length of each row, a divisor of 60.")
    ] = 15,
    fill: Annotated[
        bool, typer.Option("--fill", help="Fill gaps from the same time of a nearby day.")
    ] = False,
    events: Annotated[
        bool, typer.Option("--events", help="Write alarms and commands, in place of means.")
    ] = False,
) -> None:
    """Export a gateway's history as a file that a study can read."""
    from gridloop.field.history import export
    from gridloop.field.history.database import HistoryDatabase, HistoryError
    from gridloop.inputs.series.zones import zone_named

    if 60 % step_minutes:
        fail(ExitCode.USAGE, "Error: --step-minutes must divide 60, as 1, 5, 15 and 60 do")
    with reporting_failures():
        path = _database_of(file)
    # The export takes the place of what is there, which must not be a pipe or a device either.
    is_no_file = out.exists() and not out.is_file()
    if is_no_file or out.resolve() in (file.resolve(), path.resolve()):
        fail(ExitCode.USAGE, f"Error: --out must name a CSV file, and cannot be {out}")
    try:
        with closing(HistoryDatabase(path, writable=False)) as database:
            zone = zone_named(database.zone)
            span = _moment(start, "--from", zone, -math.inf), _moment(end, "--to", zone, math.inf)
            if events:
                write = partial(export.write_events, database.events(*span)[::-1], zone)
            else:
                table = export.exported(database, zone, *span, 60 * step_minutes)
                whole = table.filled(zone) if fill else table
                _describe(table, whole, zone, fill)
                write = partial(export.write_means, whole, zone)
    except HistoryError as error:
        fail(ExitCode.STUDY, f"Error: {path}: {error}")
    save(out.parent, {out.name: write})


def _database_of(file: Path) -> Path:
    from gridloop.field.config import read_config

    try:
        with file.open("rb") as opened:
            is_database = opened.read(16) == b"SQLite format 3\0"
    except OSError:
        is_database = False
    if is_database or file.suffix == ".db":
        return file
    if (path := read_config(file).history.file) is None:
        fail(ExitCode.STUDY, f"Error: {file} has `history: off`, so nothing is recorded")
    return path


def _moment(text: str | None, option: str, zone: tzinfo, otherwise: float) -> float:
    try:
        if text is None:
            return otherwise
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
    except (ValueError, OverflowError):
        fail(ExitCode.USAGE, f"Error: {option} must be like 2026-01-31 or 2026-01-31T06:00")


def _describe(table: "MeanTable", whole: "MeanTable", zone: tzinfo, is_filled: bool) -> None:
    from gridloop.inputs.series.zones import shown

    starts = table.starts
    lines = [
        f"{len(starts):,} rows, from {shown(starts.start, zone)} to {shown(starts.stop, zone)}"
    ]
    for name in table.columns:
        missing, left = table.gap_hours(name), whole.gap_hours(name)
        if missing:
            done = f", of which {missing - left:.4g} h are filled" if is_filled else ""
            lines.append(f"  {name} lacks {missing:.4g} h{done}")
    if len(lines) > 1 and not is_filled:
        lines.append("Gaps are left blank. --fill takes them from nearby days.")
    typer.echo("\n".join(map(printable, lines)))
