"""A study, from a file or from plain data, with all of its mistakes reported together."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from gridloop.client.document import split_path
from gridloop.client.fields import FieldReader, Reference
from gridloop.client.layers import Layer, LayerError
from gridloop.client.seriesfile import Column, SeriesFiles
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

    Data files and `extends` are relative to the file that names them, or for a dict to the
    working directory.
    Raises StudyError, whose `problems` are all the mistakes found.
    """
    return Reading(source).study


class Reading:
    """A sound study that remembers where its values came from."""

    def __init__(self, source: StudySource) -> None:
        self.study = Study()
        self._layer = _open({} if isinstance(source, Study) else source)
        self._columns: dict[tuple[str, ...], Column] = {}
        reader = FieldReader()
        if isinstance(source, Study):
            self.study.CopyFrom(source)
        else:
            reader.read(self.study, self._layer.data)
            files_in = cache(SeriesFiles)
            for reference in reader.references:
                folder = self._layer.owner(reference.path).folder
                self._resolve(reference, files_in(folder), reader)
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
        placed = [self._with_line(self._with_row(problem)) for problem in problems]
        return sorted(
            placed, key=lambda p: (p.file, p.line or 0) if isinstance(p, FileProblem) else ("", 0)
        )

    def _with_line(self, problem: Problem) -> Problem:
        path, layer = problem.path, self._layer.owner(problem.path)
        if layer.file is None:
            return problem
        return FileProblem(path, problem.message, str(layer.file), layer.line_of(path))

    def _with_row(self, problem: Problem) -> Problem:
        """Name the data file behind a series that was read well but holds a wrong value."""
        if (column := self._columns.get(split_path(problem.path))) is None:
            return problem
        position = re.match(r"value (\d+) ", problem.message)
        place = column.place(int(position[1]) - 1 if position else None)
        return Problem(problem.path, f"{place}: {problem.message}")


def _open(source: str | os.PathLike[str] | Mapping[str, object]) -> Layer:
    try:
        return Layer(Path(source) if isinstance(source, str | os.PathLike) else source)
    except LayerError as error:
        if error.file is None:
            raise StudyError([Problem("", str(error))]) from None
        raise StudyError([FileProblem("", str(error), str(error.file), error.line)]) from None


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
