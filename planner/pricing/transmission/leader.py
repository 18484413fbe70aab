"""The operator's bilevel program: find the price exactly, then cost it under the real EMS."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from copy import deepcopy
from functools import partial

import numpy as np

from gridloop.model.field_ranges import fill_defaults
from gridloop.model.problems import LimitError, Problem, raise_any
from gridloop.model.series import Array, fill
from gridloop.model.site import Site
from gridloop.planner.bilevel.game import UnsuitableError
from gridloop.planner.bilevel.reformulate import OptimalityConditions
from gridloop.planner.bilevel.settings import solve_exactly, unsuitable
from gridloop.planner.pricing.network.costs import chord_warnings
from gridloop.planner.pricing.prices import nudge, over_steps
from gridloop.planner.pricing.transmission import checks
from gridloop.planner.pricing.transmission.ac_check import ac_warnings, has_ac_data
from gridloop.planner.pricing.transmission.constraints import add_operator, size_problems
from gridloop.planner.pricing.transmission.costing import measure_violations, schedule_around
from gridloop.planner.pricing.transmission.microgrid import MicrogridFollower, MicrogridResponse
from gridloop.planner.pricing.transmission.system import TransmissionSystem, system_of
from gridloop.planner.replay import Simulator
from gridloop.v1 import planner_pb2
from gridloop.v1.exact_pb2 import ExactOutcome
from gridloop.v1.planner_pb2 import Progress
from gridloop.v1.transmission_pb2 import OperatorSchedule, TransmissionResult, TransmissionStudy

# Shares of the highest price to move by.
_NUDGES = (1e-4, 1e-3, 1e-2)
# A true cost further than this share above the model's is worth a word.
_NOTABLE_SHARE = 1e-3
_RESELLS = (
    "Where the microgrid's export price is above its import price, the model lets it buy and sell "
    "at once, and its EMS does not, so the model's cost, its bound and the gap may not hold."
)


class OperatorGame:
    """The operator's bilevel program. Every refusal comes from writing it, before any solve."""

    def __init__(self, given: TransmissionStudy) -> None:
        self.study, site = _checked(given)
        self.system = system = system_of(self.study, site)
        raise_any(size_problems(system))
        self.microgrid = MicrogridFollower(site, given.microgrid.dispatchable_load, system.wind)
        terms = self.study.response_price
        self.lowest = over_steps(terms.min_per_mw_hour, system.steps)
        self.highest = highest = over_steps(terms.max_per_mw_hour, system.steps)
        try:
            builder, export, self._up, self._down = self.microgrid.follow()
        except UnsuitableError as error:
            raise unsuitable(error, checks.SITE) from None
        if unit := terms.unit:
            highest = self.lowest + unit * np.floor((highest - self.lowest) / unit + 1e-9)
        self._price = builder.variables(self.lowest, highest, unit=unit)
        for sold in (self._up, self._down):
            builder.followers[0].pays(sold, self._price, -system.step_hours)
        self._builder, self._export = builder, export

    def best_price(self) -> tuple[Array, Array, ExactOutcome]:
        """The price, and the response that the model expects for it, up and down together."""
        builder, settings = deepcopy(self._builder), self.study.exact
        add_operator(builder, self.system, self._export, self._up, self._down)
        try:
            solved = solve_exactly(
                builder.game(), settings, OptimalityConditions.KKT, "study.exact"
            )
        except LimitError:
            message = (
                "at no price can the stations and the microgrid meet the load and cover the wind "
                "within every limit; look at load_scale, the stations' ranges, reserves and ramps, "
                "and the branches' limits"
            )
            raise LimitError([Problem("study.network", message)]) from None
        values = solved.values
        return values[self._price], values[self._up] + values[self._down], solved.outcome


def solve(
    given: TransmissionStudy,
    ems: Simulator,
    threads: Executor,
    report_progress: Callable[[Progress], None],
) -> TransmissionResult:
    game = OperatorGame(given)
    study, system, replay = game.study, game.system, partial(game.microgrid.replay, ems, threads)
    report_progress(Progress(stage=planner_pb2.STAGE_EXACT))
    price, wanted_mw, outcome = game.best_price()
    report_progress(Progress(stage=planner_pb2.STAGE_SEARCH))
    responses = list(_nudged(replay, price, wanted_mw, game.lowest, game.highest))
    schedules = [one for alike in _distinct(responses) if (one := schedule_around(system, alike))]
    if not schedules:
        message = (
            "its EMS answers the model's price in a way that no schedule can carry; give the "
            "stations more reserve, or the EMS a perfect forecast over all the steps"
        )
        raise LimitError([Problem("study.microgrid", message)])
    alone = schedule_around(system, replay(np.zeros(system.steps), is_wanted=False))

    result = _result(study, system, outcome, min(schedules, key=lambda one: one.cost), alone)
    own = [*responses[0].warnings, *chord_warnings(study.network), *_warnings(result)]
    if any(one.pays_to_resell for one in game.microgrid.site.program.connections.values()):
        own.insert(0, _RESELLS)
    if has_ac_data(given.network):
        own += ac_warnings(study, result.with_response, game.microgrid.site.calendar.timestamps())
    result.warnings.extend(dict.fromkeys(own))
    return result


def _checked(given: TransmissionStudy) -> tuple[TransmissionStudy, Site]:
    site = Site.from_study(given.microgrid.study, within=checks.SITE)
    study = deepcopy(given)
    study.risk.SetInParent()
    fill_defaults(study)
    raise_any(checks.problems(study, site))
    return study, site


def _distinct(responses: Sequence[MicrogridResponse]) -> list[MicrogridResponse]:
    """Of responses that differ only in their price, the cheapest. They share one dispatch."""
    kept: dict[bytes, MicrogridResponse] = {}
    for one in sorted(responses, key=lambda one: one.payment - one.energy_bill):
        mw = np.round([one.import_mw, one.up_mw, one.down_mw], 9) + 0.0
        kept.setdefault(mw.tobytes(), one)
    return list(kept.values())


def _nudged(
    replay: Callable[[Array], MicrogridResponse],
    price: Array,
    wanted_mw: Array,
    lowest: Array,
    highest: Array,
) -> Iterator[MicrogridResponse]:
    """The EMS's answers to the price, and to it moved up, down, or each step whichever way brings
    the response nearer to what is wanted.
    """
    yield replay(price)
    for share in _NUDGES:
        offers = [nudge(price, way * highest.max(), share, lowest, highest) for way in (1, -1)]
        both = [replay(offer) for offer in offers]
        yield from both
        above, below = (np.abs(one.up_mw + one.down_mw - wanted_mw).round(6) for one in both)
        yield replay(np.where(above < below, *offers))


def _result(
    study: TransmissionStudy,
    system: TransmissionSystem,
    outcome: ExactOutcome,
    chosen: OperatorSchedule,
    alone: OperatorSchedule | None,
) -> TransmissionResult:
    wind, outcome.replayed_cost = system.wind, chosen.cost
    for schedule in filter(None, (chosen, alone)):
        schedule.violation_rate = measure_violations(system, schedule)
    result = TransmissionResult(
        with_response=chosen,
        without_response=alone,
        exact=outcome,
        gap=max(chosen.cost - outcome.bound, 0) / (abs(chosen.cost) or 1),
        fitted_scenarios=wind.fitted,
        fresh_scenarios=len(wind.fresh_mw),
    )
    for index, farm in enumerate(study.wind_farms):
        band = result.wind.add(name=farm.name)
        fill(band.low_mw, (wind.forecast_mw + wind.low_mw)[:, index])
        fill(band.high_mw, (wind.forecast_mw + wind.high_mw)[:, index])
    return result


def _warnings(result: TransmissionResult) -> Iterator[str]:
    exact, cost = result.exact, result.with_response.cost
    if exact.relaxed:
        yield (
            "McCormick envelopes stood in for price times quantity, so the model's cost is only a "
            "bound. For the best price, set response_price.unit or exact.reformulation: kkt."
        )
    elif abs(cost - exact.model_cost) > _NOTABLE_SHARE * abs(cost):
        yield (
            "The EMS does not respond as the model's follower does, which knows every step ahead, "
            "values nothing after the last, and favours the operator when indifferent. Check "
            "ems.forecast and ems.horizon_hours. The costs reported are those under the EMS."
        )
    if not exact.finished:
        yield "The solver ran out of time. Raise exact.time_limit_seconds for a smaller gap."
    if not result.HasField("without_response"):
        yield "Without the microgrid's response, no schedule keeps every limit."
    elif cost - result.without_response.cost > 1e-6 * abs(cost):
        yield "At these prices the operator does better to buy no response at all."
