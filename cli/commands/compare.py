"""`gridloop compare`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridloop.cli.failures import reporting_failures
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
from gridloop.cli.screens.progress import showing_progress
from gridloop.cli.settings import MemoryMb
from gridloop.client.errors import ServiceError
from gridloop.client.services.connection import connect
from gridloop.model.formatting import printable
from gridloop.model.problems import Problem, StudyError, raise_any

if TYPE_CHECKING:
    from gridloop.client import Outcome, PlannerClient
    from gridloop.v1.result_pb2 import Result
    from gridloop.v1.study_pb2 import Study

Sources = Annotated[
    list[Path], typer.Argument(metavar="STUDY", help="Studies, or folders of earlier results.")
]
Out = Annotated[
    Path,
    typer.Option(metavar="DIR", help="The folder for comparison.csv and each study's results."),
]
_TABLE = "comparison.csv"


def compare(
    sources: Sources,
    out: Out,
    indicators: Indicators = "",
    planner: Planner = None,
    ems: Ems = None,
    timeout: Timeout = None,
    memory_mb: MemoryMb = None,
) -> None:
    """Set several studies or results side by side."""
    from gridloop.cli.screens.comparison import print_comparison
    from gridloop.reports import comparison

    check_options(out, planner, ems, files=[_TABLE])
    wanted = read_indicators(indicators)
    named = _name(sources, out)
    with reporting_failures():
        studies, results = _read(named)
        for name in studies:
            check_out(out / name)
        if studies:
            with connect(planner, ems=ems, timeout=timeout) as client:
                for name, study in studies.items():
                    outcome = _run(client, name, named[name], study)
                    with writing_to(out):
                        outcome.write(out / name)
                    results[name] = outcome.result
    results = {name: results[name] for name in named}
    lines = comparison.compare(results.values(), wanted)
    print_comparison(results, lines)
    save(out, {_TABLE: partial(comparison.write_comparison, results, lines)})


def _is_result(source: Path) -> bool:
    return os.path.isdir(source) or source.name == "result.json"  # noqa: PTH112


def _name(sources: list[Path], out: Path) -> dict[str, Path]:
    """Results that are in `out` already choose first, so that no study is written over them."""

    def is_in_out(source: Path) -> bool:
        return _is_result(source) and Path(os.path.realpath(source)).is_relative_to(out.resolve())

    in_turn = sorted(sources, key=is_in_out, reverse=True)
    names = dict(zip(in_turn, short_names(in_turn, taken=_TABLE), strict=True))
    return {names[source]: source for source in sources}


def _read(named: dict[str, Path]) -> tuple[dict[str, "Study"], dict[str, "Result"]]:
    """Read everything first, so that a mistake in the last does not wait for a plan of the rest."""
    from gridloop.client import read_study
    from gridloop.client.results.stored import read_result

    studies, results, currencies = {}, {}, {}
    problems: list[Problem] = []
    for name, source in named.items():
        try:
            if _is_result(source):
                results[name] = read_result(source if source.is_file() else source / "result.json")
                currencies[source] = results[name].currency
            else:
                studies[name] = read_study(source)
                currencies[source] = studies[name].finance.currency
        except StudyError as error:
            # Studies that extend one base would each repeat its mistakes.
            problems += [problem for problem in error.problems if problem not in problems]
    if len(set(currencies.values()) - {""}) > 1:
        found = ", ".join(f"{source} is in {one}" for source, one in currencies.items() if one)
        problems.append(Problem("finance.currency", f"must be the same in all, but {found}"))
    raise_any(problems)
    return studies, results


def _run(client: "PlannerClient", name: str, file: Path, study: "Study") -> "Outcome":
    from gridloop.reports.comparison import leaves_choices

    with _naming(file), showing_progress("Simulating", subject=name) as progress:
        if leaves_choices(study):
            return client.plan(file, progress=progress)
        return client.evaluate(file)


@contextmanager
def _naming(file: Path) -> Iterator[None]:
    """Say which study failed: the line at fault may be in a base that several share."""
    try:
        yield
    except (StudyError, ServiceError):
        typer.echo(f"Stopped at {printable(str(file))}.", err=True)
        raise
