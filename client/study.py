"""A study, from a file or from plain data, with all of its mistakes reported together."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from gridloop.client.document import Document, split_path
from gridloop.client.fields import FieldReader, Reference
from gridloop.client.seriesfile import Column, SeriesFiles
from gridloop.client.text import FileError
from gridloop.model.problems import Problem, StudyError
from gridloop.model.series import fill
from gridloop.model.validation import find_problems
from gridloop.v1.study_pb2 import Study

StudySource = str | os.PathLike[str] | Mapping[str, object] | Study


@dataclass(frozen=True)
class FileProblem(Problem):
    """A mistake in a study file, with its line where it has one."""

    file: str
    line: int | None

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}" if self.line else self.file
        return f"{place}: {super().__str__()}"


def read_study(source: StudySource) -> Study:
    """Read and check a YAML or JSON file, or a dict with the same keys, with its series.

    Data files are relative to the study file, or for a dict to the working directory.
    Raises StudyError, whose `problems` are all the mistakes found.
    """
    return Reading(source).study


class Reading:
    """A sound study that remembers where its values came from."""

    def __init__(self, source: StudySource) -> None:
        self.study = Study()
        self._file = Path(source) if isinstance(source, str | os.PathLike) else None
        self._document = _open(self._file) if self._file else None
        self._columns: dict[tuple[str, ...], Column] = {}
        reader = FieldReader()
        if isinstance(source, Study):
            self.study.CopyFrom(source)
        else:
            reader.read(self.study, self._document.data if self._document else source)
            files = SeriesFiles(self._file.parent if self._file else Path())
            for reference in reader.references:
                self._resolve(reference, files, reader)
        found = [
            problem
            for problem in find_problems(self.study)
            if not any(_follows(problem, path) for path in reader.failed)
        ]
        if problems := reader.problems + found:
            raise StudyError(self._placed(problems))

    @contextmanager
    def placing_problems(self) -> Iterator[None]:
        """Point what a service finds wrong with the study back at the file."""
        try:
            yield
        except StudyError as error:
            ours = [p for p in error.problems if split_path(p.path)[:1] == ("study",)]
            others = [p for p in error.problems if p not in ours]
            inner = [Problem(re.sub(r"^study\.?", "", p.path), p.message) for p in ours]
            raise type(error)(self._placed(inner) + others) from None

    def _resolve(self, reference: Reference, files: SeriesFiles, reader: FieldReader) -> None:
        try:
            column = files.read(reference.keys)
        except StudyError as error:
            reader.failed.append(reference.path)
            for problem in error.problems:
                path = f"{reference.path}.{problem.path}" if problem.path else reference.path
                reader.problems.append(Problem(path, problem.message))
        else:
            fill(reference.series, column.values)
            self._columns[split_path(reference.path)] = column

    def _placed(self, problems: Iterable[Problem]) -> list[Problem]:
        sourced = [self._with_row(problem) for problem in problems]
        if self._document is None:
            return sourced
        file, line_of = str(self._file), self._document.line_of
        placed = [FileProblem(p.path, p.message, file, line_of(p.path)) for p in sourced]
        return [*sorted(placed, key=lambda problem: problem.line or 0)]

    def _with_row(self, problem: Problem) -> Problem:
        """Name the data file behind a series that was read well but holds a wrong value."""
        if (column := self._columns.get(split_path(problem.path))) is None:
            return problem
        position = re.match(r"value (\d+) ", problem.message)
        place = column.place(int(position[1]) - 1 if position else None)
        return Problem(problem.path, f"{place}: {problem.message}")


def _open(file: Path) -> Document:
    try:
        document = Document(file)
        if not isinstance(document.data, Mapping):
            raise FileError("this is not a study, which has keys such as `time` and `loads`")
    except FileError as error:
        raise StudyError([FileProblem("", str(error), str(file), error.line)]) from None
    return document


def _follows(problem: Problem, failed: str) -> bool:
    """Whether it may be there only because that field could not be read."""
    steps, lost = split_path(problem.path), split_path(failed)
    if steps[: len(lost)] == lost:
        return True
    if steps and steps == lost[:-1]:  # such as "give either power_per_kwh or inverter"
        return steps[-1].startswith("size_") or lost[-1] in problem.message
    if steps[-1:] == ("fuel",):
        return bool(re.fullmatch(r"fuels(\[\d+\](\.name)?)?", failed))
    return "." in failed and failed in problem.message
