"""Which kind of controller a study asks for."""

from gridloop.v1.study_pb2 import STRATEGY_PREDICTIVE, STRATEGY_UNSPECIFIED, Ems


def is_predictive(ems: Ems) -> bool:
    """Whether it optimises over a horizon, as it does unless a rule is named."""
    return ems.strategy in (STRATEGY_UNSPECIFIED, STRATEGY_PREDICTIVE)
