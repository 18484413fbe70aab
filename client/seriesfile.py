"""Series from comma-separated files: `{file, column, scale}`.

One row is one step. Whatever could shift or bend a series is refused with its row.
"""

import csv
import io
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from gridloop.client import scalars
from gridloop.client.fields import unknown_key
from gridloop.client.text import FileError, read_text
from gridloop.model.problems import Problem, StudyError, raise_any, suggest
from gridloop.model.series import Array

T = TypeVar("T")
Rows = list[list[str]]

_KEYS = ["file", "column", "scale"]
_HEADER_WITHIN_ROWS = 100
_GAP = re.compile(r"(?i)#[a-z/0]+[!?]?|n/?a|null|none|missing|error")
_TOTAL = re.compile(r"(?i)\s*(grand )?(totals?|sum|average|mean)\b")
_SAVE_AS = "save the file with commas between columns, and a decimal point"


@dataclass(frozen=True)
class Column:
    """A series, and where it came from."""

    values: Array
    file: str
    first_row: int

    def place(self, step: int | None) -> str:
        return self.file if step is None else f"{self.file}, row {self.first_row + step}"


class SeriesFiles:
    """The data files of one study, each parsed once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._rows: dict[Path, Rows] = {}

    def read(self, keys: Mapping[str, object]) -> Column:
        """Raises StudyError, with paths that are these keys."""
        problems = [Problem(key, unknown_key(key, _KEYS)) for key in keys if key not in _KEYS]
        file = _option(keys, "file", scalars.text, problems)
        column = _option(keys, "column", scalars.text, problems)
        scale = _option(keys, "scale", scalars.number, problems)
        if scale is not None and not math.isfinite(scale):
            problems.append(Problem("scale", "must be a finite number"))
        raise_any(problems)
        if not file:
            raise StudyError([Problem("file", "is required: the CSV file that holds the series")])
        try:
            first_row, values = _column(self._parse(file), column and column.strip())
        except FileError as error:
            place = f"{file}, row {error.line}" if error.line else file
            raise StudyError([Problem("", f"{place}: {error}")]) from None
        with np.errstate(over="ignore"):  # infinity is refused with the rest of the study's faults
            return Column(values * (1.0 if scale is None else scale), file, first_row)

    def _parse(self, file: str) -> Rows:
        path = self._folder / file.replace("\\", "/")
        if path not in self._rows:
            # Digits are the same in every code page, so an odd byte in a title does no harm.
            reader = csv.reader(io.StringIO(read_text(path, strict=False)), skipinitialspace=True)
            try:
                rows = list(reader)
            except csv.Error as error:
                raise FileError(f"this is not CSV: {error}", reader.line_num) from None
            while rows and not _width(rows[-1]):
                rows.pop()
            self._rows[path] = rows
        return self._rows[path]


def _option(
    keys: Mapping[str, object], key: str, convert: Callable[[object], T], problems: list[Problem]
) -> T | None:
    try:
        return None if keys.get(key) is None else convert(keys[key])
    except ValueError as error:
        problems.append(Problem(key, str(error)))
        return None


def _column(rows: Rows, name: str | None) -> tuple[int, Array]:
    """The number of the first row of values, and the values."""
    if not rows:
        raise FileError("the file is empty")
    start, index, width = _find_named(rows, name) if name else _find_only(rows)
    if start == len(rows):
        raise FileError("there are no values below the header")
    if any(_TOTAL.match(cell) for cell in rows[-1]):
        raise FileError("this looks like a total, not a step; delete the row", len(rows))
    body = rows[start:]
    for number, row in enumerate(body, start + 1):
        if len(row) > width and _width(row) > width:
            raise FileError(f"{_width(row)} cells under a header of {width}; {_SAVE_AS}", number)
    cells = [row[index] if index < len(row) else "" for row in body]
    values = np.array([_number(cell) for cell in cells])
    if (bad := np.flatnonzero(~np.isfinite(values))).size:
        cell = cells[bad[0]].strip()
        fault = f"{scalars.describe(cell)} is not a number" if cell else "the value is missing"
        more = f" (and {bad.size - 1} more below)" if bad.size > 1 else ""
        advice = "each step needs a plain number, such as 1234.5"
        raise FileError(f"{fault}{more}; {advice}", start + 1 + int(bad[0]))
    return start + 1, values


def _find_named(rows: Rows, name: str) -> tuple[int, int, int]:
    """Where the values start, the index of their column, and how many columns there are."""
    top = [[cell.strip() for cell in row] for row in rows[:_HEADER_WITHIN_ROWS]]
    headers = [index for index, row in enumerate(top) if name in row]
    if not headers:
        raise FileError(f"there is no column {name!r}; {_column_advice(rows, name)}")
    # A title may be the very word that names the column, but it is narrower than the header.
    at = max(headers, key=lambda index: _width(top[index]))
    if top[at].count(name) > 1:
        raise FileError(f"more than one column is named {name!r}; rename the others", at + 1)
    return at + 1, top[at].index(name), _width(top[at])


def _find_only(rows: Rows) -> tuple[int, int, int]:
    start = _first_values(rows)
    if start and _width(rows[start - 1]) > 1:
        raise FileError(f"there are several columns, so give `column`; {_column_advice(rows, '')}")
    if any(";" in cell or "\t" in cell.strip() for cell in rows[-1]):
        raise FileError(_SAVE_AS)
    if start and re.search(r"(?<![\w-])\d", header := rows[start - 1][0]):
        advice = "name it in `column` if it is the header, or else make it a plain number"
        raise FileError(f"{scalars.describe(header)} may be a header or a value; {advice}", start)
    return start, 0, 1


def _first_values(rows: Rows) -> int:
    """The index of the row after the header. A gap at the top of the data is not a header."""
    numeric = (i for i, row in enumerate(rows) if any(math.isfinite(_number(c)) for c in row))
    start = next(numeric, 1)
    while start and not any(map(_is_label, rows[start - 1])):
        start -= 1
    return start


def _column_advice(rows: Rows, name: str) -> str:
    if any(";" in cell or "\t" in cell.strip() for cell in rows[-1]):
        return _SAVE_AS
    if not (start := _first_values(rows)):
        return "the file has no header"
    return suggest(name, [cell.strip() for cell in rows[start - 1] if cell.strip()])


def _is_label(cell: str) -> bool:
    word = cell.strip()
    is_value = _GAP.fullmatch(word) or re.fullmatch(r"(?i)[-+]?(nan|inf\w*|[\d.]+ ?\w{0,3})", word)
    return not is_value and any(letter.isalpha() for letter in word)


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan


def _width(row: list[str]) -> int:
    """The number of cells, without the empty ones that spreadsheets leave at the end."""
    return max((index for index, cell in enumerate(row, 1) if cell.strip()), default=0)
