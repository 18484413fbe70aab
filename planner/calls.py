"""The planner's calls, from request message to response messages."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from gridloop.model import schedule
from gridloop.model.compiling import FEWEST_STEPS
from gridloop.model.site import Site
from gridloop.model.validation import games
from gridloop.planner.carbon import shadow_price_range, under_cap
from gridloop.planner.controller_score import Scorer, is_scored
from gridloop.planner.economics.business_case import start_baseline, start_given_baseline
from gridloop.planner.economics.design_costs import Candidate
from gridloop.planner.evaluator import Evaluator
from gridloop.planner.memory.allowance import allowing
from gridloop.planner.memory.budget import MOST_RUNS, allowance_for
from gridloop.planner.replay import Simulator
from gridloop.planner.result import to_result
from gridloop.v1.ems_pb2 import SimulateRequest
from gridloop.v1.planner_pb2 import (
    EvaluateRequest,
    EvaluateResponse,
    PlanDistributionRequest,
    PlanDistributionResponse,
    PlanRequest,
    PlanResponse,
    PlanTransmissionRequest,
    PlanTransmissionResponse,
)
from gridloop.v1.study_pb2 import Study


def check(study: Study) -> None:
    """Raise StudyError for the mistakes that show without solving, or if its plan cannot fit."""
    allowance_for(Site.from_study(study, within="study"), is_plan=True)


def evaluate(
    request: EvaluateRequest, ems: Simulator, send: Callable[[EvaluateResponse], None]
) -> None:
    site = Site.from_study(request.study, within="study")
    design = site.design(request.design)
    is_new = any(size and not site.sizes[name].exists for name, size in design.items())
    is_steered = any(shadow_price_range(site)) or site.study.ems.HasField("weights")
    with allowing(allowance_for(site, is_plan=False)), ThreadPoolExecutor(MOST_RUNS) as threads:
        evaluator = Evaluator(site, ems, threads)
        given = start_given_baseline(site, ems, threads)
        baseline = start_baseline(site, ems, threads) if is_new or is_steered else None
        scorer, stated = None, Candidate.of(design, site.study.ems.shadow_price_per_tonne)
        if is_scored(site, design, is_plan=False):
            scorer = Scorer(site, stated, ems, threads)
        costs = under_cap(evaluator, design)
        if scorer and costs.candidate != stated:  # it took a shadow price to meet the carbon cap
            scorer = Scorer(site, costs.candidate, ems, threads)
        for part in schedule.split(evaluator.setpoints(costs)):
            send(EvaluateResponse(schedule=schedule.to_schedule(part)))
        result = to_result(
            costs, baseline.result() if baseline else costs, given.result() if given else None
        )
        if scorer:
            scorer.add_to(result, costs)
    send(EvaluateResponse(result=result))


def plan(request: PlanRequest, ems: Simulator, send: Callable[[PlanResponse], None]) -> None:
    site = Site.from_study(request.study, within="study")
    with allowing(allowance_for(site, is_plan=True)), ThreadPoolExecutor(MOST_RUNS) as threads:
        if site.nameplate.stores and site.calendar.steps >= FEWEST_STEPS:
            threads.submit(_wake, ems, site)
        # SciPy and the solver take longer to import than many an evaluation takes to run.
        from gridloop.planner.sizing.planning import choose_design

        result, setpoints = choose_design(
            site, ems, threads, lambda progress: send(PlanResponse(progress=progress))
        )
    for part in schedule.split(setpoints):
        send(PlanResponse(schedule=schedule.to_schedule(part)))
    send(PlanResponse(result=result))


def _wake(ems: Simulator, site: Site) -> None:
    """Have the EMS load its kernels while the bound is proved, by asking for its stand-in."""
    smallest = {name: sizing.low for name, sizing in site.sizes.items()}
    list(ems.simulate(SimulateRequest(study=site.study, design=smallest, stand_in=True)))


def plan_distribution(
    request: PlanDistributionRequest,
    ems: Simulator,
    send: Callable[[PlanDistributionResponse], None],
) -> None:
    from gridloop.planner.pricing.distribution import solve

    games.check(request.study)
    with ThreadPoolExecutor(MOST_RUNS) as threads:
        result = solve(
            request.study, ems, threads, lambda now: send(PlanDistributionResponse(progress=now))
        )
    send(PlanDistributionResponse(result=result))


def plan_transmission(
    request: PlanTransmissionRequest,
    ems: Simulator,
    send: Callable[[PlanTransmissionResponse], None],
) -> None:
    from gridloop.planner.pricing.transmission import solve

    games.check(request.study)
    with ThreadPoolExecutor(MOST_RUNS) as threads:
        result = solve(
            request.study, ems, threads, lambda now: send(PlanTransmissionResponse(progress=now))
        )
    send(PlanTransmissionResponse(result=result))
