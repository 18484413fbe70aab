"""A client of the planner service."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from gridloop.client.channel import open_channel
from gridloop.client.designs import DesignSource, resolve_design
from gridloop.client.dispatchfile import to_columns
from gridloop.client.errors import ServiceError, translated
from gridloop.client.gameoutcome import GameOutcome
from gridloop.client.games import GameFile, GameReading
from gridloop.client.outcome import Outcome
from gridloop.client.study import Reading, StudySource
from gridloop.model.schedule import from_schedule, join
from gridloop.model.site import Site
from gridloop.v1.distribution_pb2 import DistributionResult, DistributionStudy
from gridloop.v1.planner_pb2 import (
    EvaluateRequest,
    EvaluateResponse,
    PlanDistributionRequest,
    PlanDistributionResponse,
    PlanRequest,
    PlanResponse,
    PlanTransmissionRequest,
    PlanTransmissionResponse,
    Progress,
)
from gridloop.v1.planner_pb2_grpc import PlannerServiceStub
from gridloop.v1.study_pb2 import Study
from gridloop.v1.transmission_pb2 import TransmissionResult, TransmissionStudy

_GameResponse = TypeVar("_GameResponse", PlanDistributionResponse, PlanTransmissionResponse)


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
        design: DesignSource = None,
        *,
        row: int | None = None,
        timeout: float | None = None,
    ) -> Outcome:
        """Cost one design.

        Open sizes come from `design`: sizes by name, an entry of a result's `front`, or the path of
        a result.json or front.csv. `row` picks a design from that file's front, counting from 1.
        The controller's settings that a search chose for the design come with it.
        """
        reading = Reading(study)
        given = resolve_design(reading.study, design, row)
        given.steer(reading.study)
        request = EvaluateRequest(study=reading.study, design=given.sizes)
        with reading.placing_problems(), self._stub() as stub:
            outcome = _collect(reading.study, stub.Evaluate(request, timeout=timeout))
        outcome.result.ems_weights.update(given.ems_weights)
        outcome.result.warnings.extend([*reading.warnings, *given.warnings])
        return outcome

    def plan_distribution(
        self,
        study: GameFile | DistributionStudy,
        *,
        progress: Callable[[Progress], object] | None = None,
        timeout: float | None = None,
    ) -> GameOutcome[DistributionStudy, DistributionResult]:
        """Choose a distribution company's exchange prices for its microgrids."""
        reading = GameReading(DistributionStudy, study)
        request = PlanDistributionRequest(study=reading.study)
        with reading.placing_problems(), self._stub() as stub:
            result = _await_result(stub.PlanDistribution(request, timeout=timeout), progress).result
        result.warnings.extend(reading.warnings)
        return GameOutcome(reading.study, result)

    def plan_transmission(
        self,
        study: GameFile | TransmissionStudy,
        *,
        progress: Callable[[Progress], object] | None = None,
        timeout: float | None = None,
    ) -> GameOutcome[TransmissionStudy, TransmissionResult]:
        """Choose a transmission operator's dispatch, reserve and price for demand response."""
        reading = GameReading(TransmissionStudy, study)
        request = PlanTransmissionRequest(study=reading.study)
        with reading.placing_problems(), self._stub() as stub:
            result = _await_result(stub.PlanTransmission(request, timeout=timeout), progress).result
        result.warnings.extend(reading.warnings)
        return GameOutcome(reading.study, result)

    @contextmanager
    def _stub(self) -> Iterator[PlannerServiceStub]:
        """A channel for one call. Closing it cancels the call, however the caller leaves."""
        address = self._find_address()
        with open_channel(address) as channel, translated("planner", address):
            yield PlannerServiceStub(channel)


def _await_result(
    responses: Iterable[_GameResponse], progress: Callable[[Progress], object] | None
) -> _GameResponse:
    answer = None
    for response in responses:
        if response.HasField("result"):
            answer = response
        elif progress and response.HasField("progress"):
            progress(response.progress)
    if answer is None:
        raise ServiceError("the planner finished without a whole answer", "DATA_LOSS")
    return answer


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
