"""Every refusal that the planner makes before it solves, for `gridloop check`."""

from google.protobuf.message import Message

from gridloop.model.problems import raise_any
from gridloop.model.request_limits import MAX_MESSAGE_BYTES, excess
from gridloop.model.site import Site
from gridloop.model.validation.size_limits import crowding_problems
from gridloop.planner.economics.business_case import given_baseline
from gridloop.planner.economics.cases import ProjectYears
from gridloop.v1.distribution_pb2 import DistributionStudy
from gridloop.v1.planner_pb2 import PlanDistributionRequest, PlanRequest, PlanTransmissionRequest
from gridloop.v1.study_pb2 import METHOD_EXACT, Study
from gridloop.v1.transmission_pb2 import TransmissionStudy


def check_plan(study: Study) -> None:
    """Raise StudyError as a plan of this study would."""
    _check_request(PlanRequest(study=study))
    site = Site.from_study(study, within="study")
    years = ProjectYears(site)
    given_baseline(site)
    if study.search.method == METHOD_EXACT:
        # SciPy is slow to import, and few studies need it here.
        from gridloop.planner.sizing.exact.sizing import formulate
        from gridloop.planner.space import DesignSpace

        formulate(site, DesignSpace.of(site), years.cases(years.initial))


def check_game(study: DistributionStudy | TransmissionStudy) -> None:
    """Raise StudyError as the game would."""
    from gridloop.planner.pricing import distribution, transmission

    if isinstance(study, DistributionStudy):
        _check_request(PlanDistributionRequest(study=study))
        distribution.prepare(study)
    else:
        _check_request(PlanTransmissionRequest(study=study))
        transmission.OperatorGame(study)


def _check_request(request: Message) -> None:
    mend = "use longer steps, fewer steps or fewer series"
    too_long = excess("study", request.ByteSize(), "bytes", MAX_MESSAGE_BYTES, mend)
    raise_any(too_long or crowding_problems(request))
