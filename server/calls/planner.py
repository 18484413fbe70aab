"""The planner's calls, from bytes to bytes, each with its own channel to the EMS."""

from collections.abc import Callable

from google.protobuf.message import Message

from gridloop.client.services.ems import EmsClient
from gridloop.planner import calls
from gridloop.planner.replay import Simulator
from gridloop.server.failures import parse
from gridloop.server.messages import Reply, SearchProgress, WorkerCall
from gridloop.v1.planner_pb2 import (
    EvaluateRequest,
    EvaluateResponse,
    PlanDistributionRequest,
    PlanRequest,
    PlanResponse,
    PlanTransmissionRequest,
)
from gridloop.v1.study_pb2 import Study


def run(call: WorkerCall, send: Callable[[Reply], None]) -> None:
    def relay(response: Message) -> None:
        send(Reply(response.SerializeToString()))

    if call.method == "CheckStudy":
        calls.check(parse(Study, call.request))
        return
    with EmsClient(call.ems_address) as ems:
        # A plan first needs the EMS after the bound, which is too late to learn that it is down.
        ems.check_reachable()
        if call.method == "Plan":
            _plan(parse(PlanRequest, call.request), ems, send)
        elif call.method == "RunJob":
            from gridloop.server.jobs.work import stored_plan

            with stored_plan(call.request, ems) as (request, cache):
                _plan(request, cache, send)
        elif call.method == "PlanDistribution":
            calls.plan_distribution(parse(PlanDistributionRequest, call.request), ems, relay)
        elif call.method == "PlanTransmission":
            calls.plan_transmission(parse(PlanTransmissionRequest, call.request), ems, relay)
        else:
            _evaluate(parse(EvaluateRequest, call.request), ems, send)


def _plan(request: PlanRequest, ems: Simulator, send: Callable[[Reply], None]) -> None:
    counted = 0

    def relay(response: PlanResponse) -> None:
        nonlocal counted
        standing = _read_standing(response, counted)
        counted += standing.new_designs
        send(Reply(response.SerializeToString(), standing))

    calls.plan(request, ems, relay)


def _evaluate(request: EvaluateRequest, ems: EmsClient, send: Callable[[Reply], None]) -> None:
    def relay(response: EvaluateResponse) -> None:
        send(Reply(response.SerializeToString(), SearchProgress(int(response.HasField("result")))))

    calls.evaluate(request, ems, relay)


def _read_standing(response: PlanResponse, counted: int) -> SearchProgress:
    if response.HasField("result"):
        result = response.result
        evaluations, cost, bound = result.evaluations, result.annual_cost, result.lower_bound
    else:
        progress = response.progress
        evaluations, cost, bound = progress.evaluations, progress.best_cost, progress.lower_bound
    new_designs = max(0, evaluations - counted)
    if not (response.HasField("result") or response.progress.HasField("best_cost")):
        return SearchProgress(new_designs)
    return SearchProgress(new_designs, cost, cost / bound - 1 if bound > 0 else None)
