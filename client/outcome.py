"""What a plan or an evaluation gives back."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TextIO

from gridloop.client.dispatchfile import write_dispatch
from gridloop.client.resultfile import write_result
from gridloop.model.series import Array
from gridloop.model.site import Site
from gridloop.v1.result_pb2 import Result
from gridloop.v1.study_pb2 import Study


@dataclass(frozen=True, eq=False)
class Outcome:
    """A design, what it costs and how it is run.

    `result` has the fields of result.json. `dispatch` has the columns of dispatch.csv, each with
    one value for each of `times`. `study` is what was asked, with its series read in.
    """

    study: Study = field(repr=False)
    result: Result
    dispatch: Mapping[str, Array] = field(repr=False)

    @cached_property
    def times(self) -> list[datetime]:
        """When each step begins."""
        return [datetime.fromisoformat(stamp) for stamp in self._site.calendar.timestamps()]

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write result.json, dispatch.csv and report.html, and return their paths.

        The folder is made if need be.
        """
        from gridloop.client.report.contents import write_report

        paths = [Path(folder, name) for name in ("result.json", "dispatch.csv", "report.html")]
        Path(folder).mkdir(parents=True, exist_ok=True)
        with (
            replacing(paths[0]) as result,
            replacing(paths[1]) as dispatch,
            replacing(paths[2]) as report,
        ):
            write_result(self.result, result)
            write_dispatch(self._site.calendar.timestamps(), self.dispatch, dispatch)
            # A full disk must show itself before any of the three takes its place.
            result.flush()
            dispatch.flush()
            write_report(self._site, self.result, self.dispatch, report)
        return paths

    @cached_property
    def _site(self) -> Site:
        return Site.from_study(self.study)


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Write beside the file, so that a full disk or Ctrl-C leaves the earlier results whole."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
