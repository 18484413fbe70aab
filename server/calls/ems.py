"""The EMS's calls, from bytes to bytes."""

from collections.abc import Callable

import numpy as np

from gridloop.ems import calls
from gridloop.ems.work import Work
from gridloop.server.failures import parse
from gridloop.server.messages import SOLVE_BOUNDS_SECONDS, Reply, SolverStatistics, WorkerCall
from gridloop.v1.ems_pb2 import DispatchRequest, SimulateRequest

_BOUNDS_SECONDS = np.array(SOLVE_BOUNDS_SECONDS)


def run(call: WorkerCall, send: Callable[[Reply], None]) -> None:
    for response, work in calls.simulate(parse(SimulateRequest, call.request)):
        send(Reply(response.SerializeToString(), summarise(work)))


def dispatch(request: bytes) -> Reply:
    response, work = calls.dispatch(parse(DispatchRequest, request))
    return Reply(response.SerializeToString(), summarise(work))


def summarise(work: Work) -> SolverStatistics:
    buckets = np.searchsorted(_BOUNDS_SECONDS, work.solve_seconds)
    solves = np.bincount(buckets, minlength=len(_BOUNDS_SECONDS) + 1)
    seconds = float(np.sum(work.solve_seconds))
    return SolverStatistics(int(work.steps), int(work.fallbacks), tuple(solves.tolist()), seconds)
