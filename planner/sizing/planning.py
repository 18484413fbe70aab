"""Bilevel sizing from start to end: prove the bound, search from its design, report the gap."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import TYPE_CHECKING

import numpy as np

from gridloop.model.choice import is_population_search, objectives
from gridloop.model.schedule import Table
from gridloop.model.series_warnings import sizing_warnings
from gridloop.model.site import Site
from gridloop.model.sizing import free_size_warnings
from gridloop.planner.bound import benders
from gridloop.planner.bound.metering import metering_regimes
from gridloop.planner.carbon import under_cap
from gridloop.planner.controller_score import Scorer, is_scored
from gridloop.planner.economics.business_case import start_baseline, start_given_baseline
from gridloop.planner.economics.design_costs import Candidate, DesignCosts
from gridloop.planner.economics.ideal_operation import first_year_cost, minimise_operating_cost
from gridloop.planner.economics.limits import CO2
from gridloop.planner.evaluator import Evaluator
from gridloop.planner.replay import Simulator
from gridloop.planner.result import to_result, to_trial
from gridloop.planner.sizing.exact.sizing import formulate
from gridloop.planner.sizing.infeasibility import raise_unmet, raise_unreachable
from gridloop.planner.sizing.least_cost.driver import LeastCostSearch
from gridloop.planner.sizing.least_cost.effort import most_trials
from gridloop.planner.sizing.resilience_cost import add_resilience_cost
from gridloop.planner.space import DesignSpace
from gridloop.v1 import planner_pb2
from gridloop.v1.result_pb2 import Foresight, FrontDesign, Result
from gridloop.v1.study_pb2 import METHOD_EXACT

if TYPE_CHECKING:
    from gridloop.planner.sizing.pareto.search import ParetoSearch


def choose_design(
    site: Site, ems: Simulator, threads: Executor, report: Callable[[planner_pb2.Progress], None]
) -> tuple[Result, Table]:
    """The best design found within the limits, and its setpoints."""
    space, progress = DesignSpace.of(site), planner_pb2.Progress(stage=planner_pb2.STAGE_BOUND)

    def advance(done: float) -> None:
        before = progress.done if progress.stage == planner_pb2.STAGE_SEARCH else 0.0
        progress.stage, progress.done = planner_pb2.STAGE_SEARCH, min(max(before, done), 1.0)
        report(progress)

    def on_batch() -> None:
        progress.evaluations = len(evaluator.evaluated)
        if evaluator.best.is_within_limits:
            progress.best_cost = evaluator.best.annual_cost
            progress.best_design.CopyFrom(_to_design(evaluator.best.candidate))
        advance(progress.evaluations / trials)

    def on_round(lower: float, upper: float) -> None:
        if baseline.done():
            baseline.result()  # an EMS that cannot be reached should not wait for the bound
        gap = max((upper - lower) / (abs(upper) or 1.0), benders.TOLERANCE)
        progress.done = max(progress.done, math.log(gap) / math.log(benders.TOLERANCE))
        progress.lower_bound = min([lower, *(one.lower for one in proved)])
        report(progress)

    report(progress)
    evaluator = Evaluator(site, ems, threads, on_batch)
    is_exact = site.study.search.method == METHOD_EXACT
    game = formulate(site, space, evaluator.cases) if is_exact else None
    pareto, cases = _pareto_search(site, space), len(evaluator.cases)
    trials = pareto.most_trials(cases) if pareto else most_trials(site, cases, len(space.names))
    given = start_given_baseline(site, ems, threads)
    baseline = start_baseline(site, ems, threads)
    *firsts, last = metering_regimes(site, space, evaluator.years.bounding_cases())
    search = LeastCostSearch(evaluator, ems, threads, advance)
    proved = [benders.prove_bound(*one, threads, lambda *_: report(progress)) for one in firsts]
    proved.append(benders.prove_bound(*last, threads, on_round))
    bound, *others = sorted(proved, key=lambda one: (one.optimum.breaks_limits, one.lower))
    raise_unreachable(site, bound, threads)
    if pareto:
        front = pareto.run(evaluator, bound.built.sizes, (given or baseline).result(), trials)
        foresight, best = front.start, front.chosen.costs
    elif game:
        foresight = under_cap(evaluator, space.design(bound.built.sizes))
        report(planner_pb2.Progress(stage=planner_pb2.STAGE_EXACT, lower_bound=bound.lower))
        optimum = game.solve(evaluator, foresight)
        best = optimum.best
    else:
        foresight = search.run(bound, others, trials)
        best = _best_at_lowest_price(evaluator)
    raise_unmet(best, len(evaluator.evaluated), bound, threads)

    scorer = None
    if is_scored(site, best.candidate.design, is_plan=True):
        solved = _warm_ideal(bound, evaluator, best.candidate)
        scorer = Scorer(site, best.candidate, ems, threads, solved)
    result = to_result(best, baseline.result(), given.result() if given else None)
    lower = bound.lower
    if evaluator.years.is_adaptive and _is_above(lower, best.annual_cost):
        # The bound is on every year, whereas a cost is interpolated. One that holds for both is
        # the lower of it and a bound on the years that were simulated.
        simulated = metering_regimes(site, space, [run.case for run in best.runs])
        again = (
            benders.prove_bound(*one, threads, lambda *_: report(progress)) for one in simulated
        )
        lower = min(lower, *(one.lower for one in again))
    _add_bound(result, lower, bound, foresight)
    result.evaluations = len(evaluator.evaluated)
    result.objectives.extend(objectives(site.study))
    result.trials.extend(map(to_trial, evaluator.evaluated.values()))
    result.stand_in_trials.extend(map(to_trial, search.stand_in.tried.values()))
    if pareto:
        front.add_to(result)
    if game:
        optimum.add_to(result)
    elif site.study.search.HasField("exact") or site.study.search.follower:
        result.warnings.append("search.exact and search.follower need search.method: exact.")
    land_price = site.study.finance.land_price_per_m2
    result.warnings.extend(free_size_warnings(site.sizes.values(), land_price))
    result.warnings.extend(_at_their_limits(site, best))
    result.warnings.extend(sizing_warnings(site, best.candidate.design))
    if scorer:
        scorer.add_to(result, best)
    if site.study.limits.survive.share and not pareto:
        # Progress stays as it is, but is still reported, since that is how a caller cancels.
        add_resilience_cost(
            result, site, lambda free: choose_design(free, ems, threads, lambda _: report(progress))
        )
    return result, evaluator.setpoints(best)


def _warm_ideal(
    bound: benders.LowerBound, evaluator: Evaluator, candidate: Candidate
) -> Callable[[], float] | None:
    """What finds a design's ideal operating cost on the bound's warm solvers, if they can."""
    cases = evaluator.years.bounding_cases()
    if not minimise_operating_cost(cases):
        return None
    sizes = np.array([candidate.design[name] for name in bound.space.names])
    return lambda: first_year_cost(cases, bound.add_cut(sizes).cuts)


def _to_design(candidate: Candidate) -> FrontDesign:
    return FrontDesign(
        design=candidate.design,
        ems_weights=dict(candidate.weights),
        shadow_price_per_tonne=candidate.shadow_price_per_tonne,
    )


def _pareto_search(site: Site, space: DesignSpace) -> "ParetoSearch | None":
    """None for the exact method, and where the bound can guide the search, which is far quicker."""
    if not is_population_search(site.study):
        return None
    from gridloop.planner.sizing.pareto.search import ParetoSearch  # pymoo is slow to import

    return ParetoSearch(site, space)


def _best_at_lowest_price(evaluator: Evaluator) -> DesignCosts:
    """Many shadow prices give the same dispatch. The lowest says what the cap costs."""
    if CO2 not in evaluator.best.excesses:
        return evaluator.best
    lowest = under_cap(evaluator, evaluator.best.candidate.design)
    is_as_cheap = math.isclose(lowest.annual_cost, evaluator.best.annual_cost)
    return lowest if lowest.is_within_limits and is_as_cheap else evaluator.best


def _is_above(lower: float, cost: float) -> bool:
    """By more than the solver's rounding."""
    return lower - cost > 1e-7 * abs(cost) + 1e-6


def _add_bound(
    result: Result, lower: float, bound: benders.LowerBound, foresight: DesignCosts
) -> None:
    # Where the EMS is ideal, the two can cross by rounding. More would be a fault, and is shown.
    cost = result.annual_cost
    result.lower_bound = lower if _is_above(lower, cost) else min(lower, cost)
    if result.lower_bound > 0:
        result.gap = result.annual_cost / result.lower_bound - 1
    result.foresight.CopyFrom(
        Foresight(
            design=foresight.candidate.design,
            promised_cost=bound.built.cost - sum(one.penalty for one in bound.built.cuts),
            actual_cost=foresight.annual_cost,
            broken_limits=foresight.broken_limits(),
        )
    )


def _at_their_limits(site: Site, best: DesignCosts) -> Iterator[str]:
    for name, size in best.candidate.sizes:
        if (sizing := site.sizes[name]).is_open and math.isclose(size, sizing.high):
            if sizing.min_if_built == size or sizing.is_setting:
                continue  # there is no more of it to be had
            largest = f"{size:,.6g} {sizing.measure}"
            gain = "cost less" if objectives(site.study) == ["annual_cost"] else "do better"
            yield f"{name} is at its largest allowed size, {largest}. A higher max may {gain}."
