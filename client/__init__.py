"""Plan and evaluate microgrids from Python.

from gridloop.client import connect

with connect() as planner:
    outcome = planner.plan("study.yaml")
outcome.write("results")
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "ControlClient",
    "EmsClient",
    "GameOutcome",
    "Job",
    "JobsClient",
    "LimitError",
    "Outcome",
    "PlanInterrupted",
    "PlannerClient",
    "ServiceError",
    "StudyError",
    "connect",
    "read_study",
]

if TYPE_CHECKING:
    from gridloop.client.connection import connect
    from gridloop.client.control import ControlClient
    from gridloop.client.ems import EmsClient
    from gridloop.client.errors import ServiceError
    from gridloop.client.gameoutcome import GameOutcome
    from gridloop.client.jobs import Job, JobsClient
    from gridloop.client.outcome import Outcome
    from gridloop.client.planner import PlanInterrupted, PlannerClient
    from gridloop.client.study import read_study
    from gridloop.model.problems import LimitError, StudyError
else:
    # Each name loads on first use, so that `connect` can start the services before NumPy loads.
    _HOMES = {
        "ControlClient": "gridloop.client.control",
        "EmsClient": "gridloop.client.ems",
        "GameOutcome": "gridloop.client.gameoutcome",
        "Job": "gridloop.client.jobs",
        "JobsClient": "gridloop.client.jobs",
        "LimitError": "gridloop.model.problems",
        "Outcome": "gridloop.client.outcome",
        "PlanInterrupted": "gridloop.client.planner",
        "PlannerClient": "gridloop.client.planner",
        "ServiceError": "gridloop.client.errors",
        "StudyError": "gridloop.model.problems",
        "connect": "gridloop.client.connection",
        "read_study": "gridloop.client.study",
    }

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__():
        return __all__
