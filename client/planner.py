"""A client of the planner service."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from gridloop.client.channel import open_channel
from gridloop.client.dispatchfile import to_columns
from gridloop.client.errors import ServiceError, translated
from gridloop.client.outcome import Outcome
from gridloop.client.resultfile import read_design, to_design
from gridloop.client.study import Reading, StudySource
from gridloop.model.schedule import from_schedule, join
from gridloop.model.site import Site
from gridloop.v1.planner_pb2 import (
    EvaluateRequest,
    EvaluateResponse,
    PlanRequest,
    PlanResponse,
    Progress,
)
from gridloop.v1.planner_pb2_grpc import PlannerServiceStub
from gridloop.v1.study_pb2 import Study


class PlannerClient:
    """Plans and evaluates studies. Get one from `connect`. Threads may share it.

    A study is whatever `read_study` takes, and `timeout` is in seconds. Calls raise StudyError for
    mistakes in the study, LimitError when no design meets its limits, and ServiceError otherwise.
    """

    def __init__(self, find_address: Callable[[], str]) -> None:
        # Asked for late, so that a study is read while the services are still starting.
        self._find_address = find_address

    def plan(
        self,
        study: StudySource,
        *,
        progress: Callable[[Progress], object] | None = None,
        timeout: float | None = None,
    ) -> Outcome:
        """Choose the open sizes. An exception from `progress` stops the plan."""
        reading = Reading(study)
        request = PlanRequest(study=reading.study)
        with reading.placing_problems(), self._stub() as stub:
            outcome = _collect(reading.study, stub.Plan(request, timeout=timeout), progress)
        outcome.result.warnings.extend(reading.warnings)
        return outcome

    def evaluate(
        self,
        study: StudySource,
        design: Mapping[str, float] | str | os.PathLike[str] | None = None,
        *,
        timeout: float | None = None,
    ) -> Outcome:
        """Cost one design. Open sizes come from `design`: sizes by name, or a result.json."""
        reading = Reading(study)
        if isinstance(design, str | os.PathLike):
            sizes, warnings = _open_sizes(reading.study, Path(design))
        else:
            sizes, warnings = to_design(design or {}), []
        request = EvaluateRequest(study=reading.study, design=sizes)
        with reading.placing_problems(), self._stub() as stub:
            outcome = _collect(reading.study, stub.Evaluate(request, timeout=timeout))
        outcome.result.warnings.extend(reading.warnings + warnings)
        return outcome

    @contextmanager
    def _stub(self) -> Iterator[PlannerServiceStub]:
        """A channel for one call. Closing it cancels the call, however the caller leaves."""
        address = self._find_address()
        with open_channel(address) as channel, translated("planner", address):
            yield PlannerServiceStub(channel)


def _collect(
    study: Study,
    responses: Iterable[PlanResponse | EvaluateResponse],
    progress: Callable[[Progress], object] | None = None,
) -> Outcome:
    site, tables, result = Site.from_study(study), [], None
    for response in responses:
        if response.HasField("schedule"):
            tables.append(from_schedule(response.schedule))
        elif response.HasField("result"):
            result = response.result
        elif progress and isinstance(response, PlanResponse) and response.HasField("progress"):
            progress(response.progress)
    if result is None or not tables:
        raise ServiceError("the planner finished without a whole answer", "DATA_LOSS")
    return Outcome(study, result, to_columns(site, join(tables)))


def _open_sizes(study: Study, file: Path) -> tuple[dict[str, float], list[str]]:
    """The file's sizes for the assets that the study leaves open, and what was passed over."""
    sizings, sizes, warnings = Site.from_study(study).sizes, {}, []
    for name, size in read_design(file).items():
        if (sizing := sizings.get(name)) is None:
            if size:
                warnings.append(f"{file.name} builds {name}, which this study does not have.")
        elif sizing.is_open:
            sizes[name] = size
        elif size != sizing.high:
            warnings.append(
                f"{name} keeps the study's size, {sizing.high:g} {sizing.measure}, "
                f"not the {size:g} {sizing.measure} of {file.name}."
            )
    return sizes, warnings
