"""Exact pricing: the company's bilevel program, with each microgrid's KKT conditions in it."""

from collections.abc import Iterator

import numpy as np

from gridloop.model.fuel_tanks import tanks_in_outages
from gridloop.model.problems import Problem, StudyError
from gridloop.planner.bilevel.builder import GameBuilder
from gridloop.planner.bilevel.followers import SiteFollowers, add_site
from gridloop.planner.bilevel.game import Game, Indices, UnsuitableError
from gridloop.planner.bilevel.reformulate import OptimalityConditions, require_tractable
from gridloop.planner.bilevel.settings import solve_exactly
from gridloop.planner.pricing.distribution.evaluator import PriceEvaluator
from gridloop.planner.pricing.distribution.market import Market, MarketMember
from gridloop.planner.pricing.prices import share_of_year
from gridloop.v1.distribution_pb2 import Pricing
from gridloop.v1.study_pb2 import FORECAST_PERFECT

_INSTEAD = "Or use `methods: [swarm]`, which takes any microgrid"


def game_of(market: Market) -> Game:
    """The prices are its first variables."""
    builder = GameBuilder()
    prices = builder.variables(market.lowest_price, market.highest_price)
    # So that a solve which is cut short still has an answer, and one no worse than pass-through.
    start = market.limited(market.wholesale_price)
    builder.hint = dict(zip(prices.tolist(), start.tolist(), strict=True))
    nothing = np.zeros(len(prices))
    builder.constant = float(market.step_costs(nothing, nothing).sum())
    for member, count in market.distinct_members:
        try:
            _add_member(builder, market, member, count, prices)
        except UnsuitableError as error:
            index = [one.name for one in market.members].index(member.name)
            raise _refusal(f"study.microgrids[{index}].study", str(error)) from None
        try:
            require_tractable(sum(len(draft.columns) for draft in builder.followers))
        except UnsuitableError as error:
            raise _refusal("study.methods", str(error)) from None
    return builder.game()


def exact_pricing(market: Market, game: Game, evaluator: PriceEvaluator) -> Pricing:
    solved = solve_exactly(game, market.study.exact, OptimalityConditions.KKT, "study.exact")
    pricing = evaluator.nudged(market.limited(solved.values[: market.calendar.steps]))
    pricing.exact.CopyFrom(solved.outcome)
    pricing.exact.replayed_cost = pricing.company_cost
    return pricing


def model_warnings(market: Market) -> Iterator[str]:
    """Where the model's follower is not the EMS, so that its bound need not hold for the EMS."""
    for member in market.members:
        ems = member.site.study.ems
        sees_all = market.calendar.steps_in(ems.horizon_hours) >= market.calendar.steps
        if member.has_memory and not (sees_all and ems.forecast == FORECAST_PERFECT):
            hours = market.calendar.steps * market.calendar.step_hours
            yield (
                f"The exact model lets {member.name} see all {hours:g} hours ahead, and its EMS "
                "does not, so the model's cost and bound may not hold. For the two to agree, set "
                f"its ems.forecast to perfect and its ems.horizon_hours to {hours:g}."
            )
        for name in (name for name, sizing in member.site.sizes.items() if sizing.is_setting):
            yield (
                f"The EMS of {member.name} keeps {name} by a rule that the exact model does not "
                "have, so the model's cost and bound may not hold."
            )
        # Nothing is traded in an outage, so a tank matters only through what links the steps.
        for tank in tanks_in_outages(member.site, member.site.largest) if member.has_memory else ():
            yield (
                f"The EMS of {member.name} has only its tank of {tank.fuel} in an outage, and the "
                "exact model has no such limit, so the model's cost and bound may not hold."
            )
        if member.site.nameplate.stores and market.lowest_price.min() < 0:
            yield (
                f"At a negative price, the exact model lets {member.name} charge and discharge at "
                "once, and its EMS does not, so the model's cost and bound may not hold."
            )


def _add_member(
    builder: GameBuilder, market: Market, member: MarketMember, count: int, prices: Indices
) -> None:
    calendar = market.calendar
    placed = add_site(builder, member.site, {}, calendar.steps if member.has_memory else 1)
    for columns, sign in _trades(builder, member, placed):
        builder.cost[columns] += count * sign * calendar.step_hours * market.wholesale_price
        for draft in placed.followers:
            own = np.isin(columns, draft.columns)
            draft.pays(columns[own], prices[own], sign * calendar.hours[own])
            draft.transfer = -count * share_of_year(market.calendar)


def _trades(
    builder: GameBuilder, member: MarketMember, placed: SiteFollowers
) -> list[tuple[Indices, float]]:
    """The columns that are paid for, each with the kW of import that one kW of it makes.

    At one price, buying and selling at once gains nothing, so no binary has to bar it. Unless
    imports bear some other cost or exports some other limit, the two are one column, which spares
    the solver those ties.
    """
    bought, grid = placed.column("grid.import"), member.site.study.grid
    if not member.can_export:
        return [(bought, 1.0)]
    sold = placed.column("grid.export")
    emits = grid.co2_kg_per_kwh or any(grid.co2_kg_per_kwh_series.values)
    is_barred = not all(store.may_export for store in member.site.nameplate.stores)
    if emits or is_barred or grid.HasField("tariff") or grid.HasField("demand_charge"):
        return [(bought, 1.0), (sold, -1.0)]
    builder.lower[bought], builder.upper[sold] = -builder.upper[sold], 0.0
    return [(bought, 1.0)]


def _refusal(path: str, reason: str) -> StudyError:
    return StudyError([Problem(path, f"cannot be solved exactly: {reason}. {_INSTEAD}")])
