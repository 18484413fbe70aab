"""What a price game gives back."""

import csv
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TextIO, TypeVar

from gridloop.client.results.dispatchfile import as_text
from gridloop.client.results.folder import writing_folder
from gridloop.client.results.resultfile import write_result
from gridloop.v1.distribution_pb2 import DistributionResult, DistributionStudy
from gridloop.v1.transmission_pb2 import TransmissionResult, TransmissionStudy

GameStudy = TypeVar("GameStudy", bound=DistributionStudy | TransmissionStudy)
GameResult = TypeVar("GameResult", bound=DistributionResult | TransmissionResult)
Columns = Mapping[str, Sequence[Any]]
# Tables that only some results have, which must not linger beside the next.
_OPTIONAL: dict[type, tuple[str, ...]] = {
    DistributionStudy: ("exchange.csv", "feeder.csv"),
    TransmissionStudy: ("without_response.csv",),
}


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
        with writing_folder(Path(folder), superseded=_OPTIONAL[type(self.study)]) as draft:
            with (draft / "result.json").open("w", encoding="utf-8", newline="") as file:
                write_result(self.result, file)
            for name, columns in self.tables.items():
                with (draft / name).open("w", encoding="utf-8", newline="") as file:
                    _write_table(columns, file)
            self._presenter().write_report(self.study, self.result, draft / "report.html")
        return [Path(folder, name) for name in ("result.json", *self.tables, "report.html")]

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
