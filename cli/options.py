"""The options that several commands share, and their checks."""

import errno
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from gridloop.cli.failures import ExitCode, fail
from gridloop.cli.output import writing_to
from gridloop.cli.settings import inherited, service_option, setting
from gridloop.client.errors import ServiceError
from gridloop.model.formatting import printable
from gridloop.model.problems import suggest

# Where `gridloop serve` puts it.
USUAL_PLANNER = "127.0.0.1:50052"

_RESULTS = ("result.json", "dispatch.csv", "front.csv", "bills.csv", "report.html")

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study, in YAML or JSON.")]
OUT = typer.Option(metavar="DIR", help="The folder for the report and the results.")
Out = Annotated[Path, OUT]
Design = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A result.json or front.csv to take the open sizes from."),
]
FrontRow = Annotated[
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
Metrics = Annotated[
    str, setting("metrics", "Where to serve Prometheus /metrics, or 'off'.", metavar="HOST:PORT")
]
Insecure = Annotated[
    bool, setting("insecure", "Allow listening beyond loopback without authentication.")
]
Indicators = Annotated[
    str, typer.Option(metavar="NAMES", help="Indicators to add, with commas between, or 'all'.")
]


def _check_timeout(context: typer.Context, seconds: float | None) -> float | None:
    if seconds is not None and not seconds > 0:
        raise typer.BadParameter("give a number of seconds above 0")
    return inherited(context, "timeout", seconds)


Timeout = Annotated[
    float | None,
    setting(
        "timeout-seconds",
        "Give up on a call to the planner after this long.",
        metavar="SECONDS",
        callback=_check_timeout,
    ),
]


def check_options(
    out: Path, planner: str | None, ems: str | None, files: Sequence[str] = _RESULTS
) -> None:
    if planner is not None and ems is not None:
        reason = "a running planner already has its EMS"
        fail(ExitCode.USAGE, f"Error: give --planner or --ems, not both: {reason}")
    if planner is not None:
        check_address("--planner", planner)
    if ems is not None:
        check_address("--ems", ems)
    check_out(out, files)


def check_out(out: Path, files: Sequence[str] = _RESULTS) -> None:
    with writing_to(out):
        _check_writable(out, files)


def check_address(option: str, address: str) -> None:
    from gridloop.client.services.channel import split_addresses

    try:
        split_addresses(address)
    except ServiceError as error:
        fail(ExitCode.USAGE, f"Error: {option}: {error}")


def read_indicators(given: str) -> Sequence[str]:
    from gridloop.model.indicators import NAMES

    names = list(dict.fromkeys(given.lower().replace(",", " ").split()))
    for name in names:
        if name not in (*NAMES, "all"):
            reason = printable(f"there is no {name!r}; {suggest(name, NAMES)}")
            fail(ExitCode.USAGE, f"Error: --indicators: {reason}")
    return NAMES if "all" in names else names


def short_names(sources: Sequence[Path], taken: str = "") -> list[str]:
    """A short name for each file. They also name folders, so they differ by more than case."""
    paths = [Path(os.path.normpath(source.absolute())) for source in sources]
    if len(set(paths)) < len(paths):
        twice = next(source for source, p in zip(sources, paths, strict=True) if paths.count(p) > 1)
        fail(ExitCode.USAGE, f"Error: {twice} is given twice")
    headings: list[str] = []
    for path in paths:
        is_folder = os.path.isdir(path)  # noqa: PTH112 - Path.is_dir raises on a name too long
        own = path.name if is_folder else path.stem
        if not is_folder and own in ("study", "result"):
            own = path.parent.name
        heading = own = own.strip(".") or "study"
        count = 1
        while heading.casefold() in (taken, *map(str.casefold, headings)):
            count += 1
            heading = f"{own}-{count}"
        headings.append(heading)
    return headings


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
