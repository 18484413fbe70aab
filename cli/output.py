"""Writing a command's files, and saying where they went."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from gridloop.cli.failures import ExitCode, fail
from gridloop.model.formatting import printable
from gridloop.reports.files.folder import Writer, write_files

if TYPE_CHECKING:
    from gridloop.client import GameOutcome, Outcome


@contextmanager
def writing_to(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        fail(ExitCode.OUTPUT, f"Error: cannot write to {out}: {reason}; choose another --out")


def save(out: Path, writers: Mapping[str, Writer]) -> None:
    with writing_to(out):
        written = write_files(out, writers)
    _announce(written)


def deliver(outcome: "Outcome", out: Path) -> None:
    from gridloop.cli.screens.summary import print_summary

    written = _write_and_show(outcome, out, partial(print_summary, outcome))
    if outcome.result.bills:
        written.insert(-1, out / "bills.csv")
    _announce(written)


def deliver_game(outcome: "GameOutcome[Any, Any]", out: Path) -> None:
    from gridloop.cli.screens.games import print_game

    _announce(_write_and_show(outcome, out, partial(print_game, outcome)))


def _write_and_show(
    outcome: "Outcome | GameOutcome[Any, Any]", out: Path, show: Callable[[], None]
) -> list[Path]:
    try:
        with writing_to(out):
            return outcome.write(out)
    finally:
        # Even if the disk is full, the answer is not lost.
        show()


def _announce(written: Sequence[Path]) -> None:
    *others, last = map(typer.format_filename, written)
    files = " and ".join(filter(None, [", ".join(others), last]))
    typer.echo(printable(f"Wrote {files}"))
