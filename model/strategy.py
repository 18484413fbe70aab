"""Which kind of controller a study asks for."""

from gridloop.v1.study_pb2 import (
    FOLLOWER_HOURLY,
    STRATEGY_PREDICTIVE,
    STRATEGY_UNSPECIFIED,
    Ems,
    Study,
)

# Raise this whenever the EMS comes to answer a request differently. A job that resumes after an
# upgrade then asks again, rather than compare designs under two controllers.
CONTROLLER_REVISION = 4


def is_predictive(ems: Ems) -> bool:
    """Whether it optimises over a horizon, as it does unless a rule is named."""
    return ems.strategy in (STRATEGY_UNSPECIFIED, STRATEGY_PREDICTIVE)


def follower_hours(study: Study) -> int:
    """What the controller optimises at a time in the exact model."""
    return 1 if study.search.follower == FOLLOWER_HOURLY else 24
