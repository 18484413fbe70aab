"""Failures as a few lines on stderr, and an exit code for each kind."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import NoReturn

import typer

from gridloop.client.errors import ServiceError
from gridloop.model.formatting import counted, printable
from gridloop.model.problems import LimitError, StudyError


class ExitCode(IntEnum):
    """The exit status for each kind of failure, as docs/commands.md lists them."""

    USAGE = 2
    STUDY = 3
    LIMITS = 4
    SERVICE = 5
    OUTPUT = 6
    INTERRUPTED = 130


@contextmanager
def reporting_failures(sought: str = "design") -> Iterator[None]:
    try:
        yield
    except LimitError as error:
        fail(ExitCode.LIMITS, f"No {sought} meets the study's limits:", error.problems)
    except StudyError as error:
        fail(ExitCode.STUDY, f"Found {counted(len(error.problems), 'mistake')}:", error.problems)
    except ServiceError as error:
        fail(ExitCode.SERVICE, f"Error: {error}")
    except KeyboardInterrupt:
        fail(ExitCode.INTERRUPTED, "Interrupted.")


def fail(code: ExitCode, headline: str, details: Iterable[object] = ()) -> NoReturn:
    for line in (headline, *(f"  {detail}" for detail in details)):
        print(printable(line), file=sys.stderr)
    raise typer.Exit(code)
