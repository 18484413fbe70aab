"""Where a sweep's studies are planned: on this machine, or on a Dask cluster."""

import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version

from gridloop.client.errors import ServiceError
from gridloop.client.services.connection import connect
from gridloop.client.services.planner import PlannerClient
from gridloop.model.problems import LimitError, StudyError
from gridloop.model.resources import count_cores
from gridloop.reports.comparison import leaves_choices
from gridloop.v1.study_pb2 import SCORING_SKIP, Study

_MOST_LOCAL_PLANS = 4
_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class CaseFailure:
    """Why a case has no result. `status` is "invalid", "infeasible" or "failed"."""

    status: str
    reasons: tuple[str, ...]

    @staticmethod
    def of(error: BaseException) -> "CaseFailure":
        if isinstance(error, StudyError):
            status = "infeasible" if isinstance(error, LimitError) else "invalid"
            return CaseFailure(status, tuple(map(str, error.problems)))
        reason = str(error) if isinstance(error, ServiceError) else repr(error)
        return CaseFailure("failed", (reason,))


# A study goes out and a result comes back as bytes, so a worker needs none of the user's files.
Answer = bytes | CaseFailure


@dataclass(frozen=True)
class Engine:
    """The executor of a sweep's studies: this machine, or a cluster.

    `room` is how many studies to hand over at once: each is held in memory with its series.
    """

    submit: Callable[[bytes], Future[Answer]]
    room: int


@contextmanager
def on_this_machine(
    planner: str | None, ems: str | None, timeout: float | None
) -> Iterator[Engine]:
    def work(study: bytes, future: Future[Answer]) -> None:
        try:
            future.set_result(_answer(client, study))
        except Exception as error:
            future.set_exception(error)

    def submit(study: bytes) -> Future[Answer]:
        future: Future[Answer] = Future()
        # After Ctrl-C an executor would wait for its calls. These end when the process hangs up.
        threading.Thread(target=work, args=(study, future), daemon=True).start()
        return future

    with connect(planner, ems=ems, timeout=timeout) as client:
        yield Engine(submit, min(count_cores(), _MOST_LOCAL_PLANS))


@contextmanager
def on_dask(
    address: str,
    planner: str | None,
    ems: str | None,
    timeout: float | None,
    notify: Callable[[str], object],
) -> Iterator[Engine]:
    try:
        from distributed import Client
    except ImportError:
        raise ServiceError("--dask needs Dask: pip install 'gridloop[dask]'") from None
    # Dask logs a lost scheduler with a page of traceback, and each case's row says as much.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        cluster = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        advice = f"check that it is running ({error})"
        raise ServiceError(f"cannot reach the Dask scheduler at {address}; {advice}") from None
    with cluster, warnings.catch_warnings():
        # Sending the series along is the point: the workers cannot read them.
        warnings.filterwarnings("ignore", "Sending large graph")
        executor, ours = cluster.get_executor(pure=False), version("gridloop")
        if not (threads := sum(cluster.nthreads().values())):
            notify("The Dask cluster has no workers yet. Waiting for one.")

        def submit(study: bytes) -> Future[Answer]:
            if cluster.status != "running":
                raise ServiceError(f"lost the Dask scheduler at {address}")
            future: Future[Answer] = executor.submit(plan_study, study, ours, planner, ems, timeout)
            return future

        # The spare ones are for workers that join later.
        yield Engine(submit, 2 * threads + 16)


def plan_study(
    study: bytes, wanted: str, planner: str | None, ems: str | None, timeout: float | None
) -> Answer:
    """A Dask task. Any services that it starts end with it, or with its worker."""
    if (found := version("gridloop")) != wanted:
        return CaseFailure(
            "failed", (f"a Dask worker has Gridloop {found}; install {wanted} on it",)
        )
    with connect(planner, ems=ems, timeout=timeout) as client:
        return _answer(client, study)


def _answer(client: PlannerClient, sent: bytes) -> Answer:
    study = Study.FromString(sent)
    study.ems.score = study.ems.score or SCORING_SKIP
    try:
        if leaves_choices(study):
            return client.plan(study).result.SerializeToString()
        return client.evaluate(study).result.SerializeToString()
    except (StudyError, ServiceError) as error:
        return CaseFailure.of(error)
