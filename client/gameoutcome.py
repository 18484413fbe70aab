"""What a price game gives back."""

import csv
import math
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TextIO, TypeVar

from gridloop.client.dispatchfile import as_text
from gridloop.client.outcome import replacing
from gridloop.client.resultfile import write_result
from gridloop.v1.distribution_pb2 import DistributionResult, DistributionStudy
from gridloop.v1.transmission_pb2 import TransmissionResult, TransmissionStudy

GameStudy = TypeVar("GameStudy", bound=DistributionStudy | TransmissionStudy)
GameResult = TypeVar("GameResult", bound=DistributionResult | TransmissionResult)
Columns = Mapping[str, Sequence[Any]]


@dataclass(frozen=True, eq=False)
class GameOutcome(Generic[GameStudy, GameResult]):
    """The prices that a leader chose, and what they cost each side.

    `result` has the fields of result.json. `study` is what was asked, with its files read in.
    """

    study: GameStudy = field(repr=False)
    result: GameResult

    @cached_property
    def tables(self) -> Mapping[str, Columns]:
        """The columns of each CSV file, by the file's name."""
        return dict(self._presenter().tables(self.study, self.result))

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write result.json, the tables and report.html, and return their paths."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        paths = [Path(folder, name) for name in ("result.json", *self.tables, "report.html")]
        with ExitStack() as drafts:
            result, *tables, report = files = [drafts.enter_context(replacing(p)) for p in paths]
            write_result(self.result, result)
            for columns, file in zip(self.tables.values(), tables, strict=True):
                _write_table(columns, file)
            self._presenter().write_report(self.study, self.result, Path(report.name))
            for file in files:
                file.flush()  # a full disk must show itself before any file takes its place
        return paths

    def _presenter(self) -> Any:
        if isinstance(self.study, DistributionStudy):
            from gridloop.client import distribution

            return distribution
        from gridloop.client import transmission

        return transmission


def _write_table(columns: Columns, file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(as_text, columns))
    writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return as_text(value)
    if value is None or not math.isfinite(value):
        return ""
    # Rounding clears the solver's dust, and adding zero turns -0 into 0.
    return f"{round(float(value), 9) + 0.0:.10g}"
