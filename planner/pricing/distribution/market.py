"""A checked distribution study, as the arrays and sites that every method works on."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from gridloop.model.accounts import Account
from gridloop.model.assets.kinds import specs
from gridloop.model.calendar import Calendar
from gridloop.model.carriers import ELECTRICITY
from gridloop.model.field_ranges import fill_defaults
from gridloop.model.objective import as_weighted, visible_weights
from gridloop.model.problems import Problem, StudyError, nested, raise_any
from gridloop.model.series import SERIES_SUFFIX, Array, fill
from gridloop.model.site import Site
from gridloop.planner.pricing.distribution.checks import calendar_of, problems
from gridloop.planner.pricing.distribution.envelopes import operating_envelopes, wanted_kw
from gridloop.planner.pricing.distribution.feeder import Feeder
from gridloop.planner.pricing.distribution.limits import dynamic_limits
from gridloop.planner.pricing.distribution.response import demand_factors
from gridloop.planner.pricing.prices import KW_PER_MW, over_steps
from gridloop.v1.distribution_pb2 import (
    DistributionStudy,
    LoadResponse,
    Microgrid,
    OperatingEnvelope,
)

_ROUNDING_KW = 1e-6
_LIMITS: Sequence[Literal["import_limit_kw", "export_limit_kw"]] = (
    "import_limit_kw",
    "export_limit_kw",
)


@dataclass(frozen=True)
class MarketMember:
    """A microgrid, with its loads as demand response leaves them and its grid's prices at 0."""

    name: str
    site: Site
    response: LoadResponse
    # The feeder's caps on its exchange, which its site has as the limits of its grid.
    envelope: OperatingEnvelope | None = None

    def capped(self, wanted_kw: Array, allowed_kw: Array) -> "MarketMember":
        """The same within an operating envelope. Both arrays are by step and then direction."""
        is_capped = (allowed_kw < wanted_kw - _ROUNDING_KW).any(axis=0)
        if not is_capped.any():
            return self
        assert self.site.grid
        study, envelope = deepcopy(self.site.study), OperatingEnvelope(name=self.name)
        # The grid's limits are scaled by its availability, which the envelope already counts.
        available = self.site.grid.available(self.site.series)
        for way in np.flatnonzero(is_capped).tolist():
            field, kw = _LIMITS[way], allowed_kw[:, way]
            fill(getattr(envelope, field), kw)
            study.grid.ClearField(field)
            fill(getattr(study.grid, field + SERIES_SUFFIX), kw / np.where(available, available, 1))
        return replace(self, site=Site.from_study(study), envelope=envelope)

    @property
    def can_export(self) -> bool:
        return bool(self.site.grid and self.site.grid.can_export)

    @property
    def has_memory(self) -> bool:
        """Whether what it does in one step can bear on another."""
        roles, grid = self.site.nameplate, self.site.study.grid
        return bool(
            roles.stores
            or grid.HasField("tariff")
            or grid.HasField("demand_charge")
            or any(supply.is_committable for supply in roles.supplies)
            or any(demand.max_shift_kw or demand.sells_response for demand in roles.demands)
        )


@dataclass(frozen=True)
class Market:
    """A distribution company's retail market: its microgrids, and prices and demand by step.

    Prices are per kWh. The company sets one in each step, from `lowest_price` to `highest_price`.
    """

    study: DistributionStudy
    calendar: Calendar
    members: tuple[MarketMember, ...]
    wholesale_price: Array
    demand_kw: Array
    lowest_price: Array
    highest_price: Array
    feeder: Feeder | None

    @staticmethod
    def from_study(given: DistributionStudy) -> "Market":
        calendar = calendar_of(given)
        raise_any(nested("study", problems(given, calendar)))
        study = deepcopy(given)
        study.swarm.SetInParent()
        fill_defaults(study)
        wholesale = over_steps(study.wholesale_price_per_kwh, calendar.steps)
        demand_kw = np.full(calendar.steps, KW_PER_MW * sum(b.load_mw for b in study.network.buses))
        if study.HasField("demand_kw"):
            demand_kw = over_steps(study.demand_kw, calendar.steps)
        factors = np.ones(calendar.steps)
        if study.HasField("demand_response"):
            retail = wholesale + study.distribution_cost_per_kwh
            factors = demand_factors(study.demand_response, retail, calendar)
        incentive = study.demand_response.incentive_per_kwh
        members = tuple(_member(one, calendar, factors, incentive) for one in study.microgrids)
        limits = _limits(study, members, wholesale, demand_kw)
        feeder = Feeder.of(study, demand_kw) if study.HasField("network") else None
        if feeder:
            wanted = [wanted_kw(member.site) for member in members]
            allowed = operating_envelopes(feeder, wanted, holds_voltage=study.hold_voltage)
            members = tuple(map(MarketMember.capped, members, wanted, allowed))
        return Market(study, calendar, members, wholesale, demand_kw, *limits, feeder)

    @cached_property
    def distinct_members(self) -> list[tuple[MarketMember, int]]:
        """One of each set of identical microgrids, which answer alike, and how many there are."""
        alike: dict[bytes, list[MarketMember]] = {}
        for member in self.members:
            key = member.site.study.SerializeToString(deterministic=True)
            alike.setdefault(key, []).append(member)
        return [(members[0], len(members)) for members in alike.values()]

    def step_costs(self, price: Array, import_kw: Array) -> Array:
        """The company's cost in each step, where the microgrids together import so much."""
        supply = (self.wholesale_price + self.study.distribution_cost_per_kwh) * self.demand_kw
        return (supply + (self.wholesale_price - price) * import_kw) * self.calendar.step_hours

    def scores(self, step_costs: Array) -> Array:
        """What each price is judged by: its step's cost, or its row's if steps are linked."""
        if any(member.has_memory for member in self.members):
            return np.broadcast_to(step_costs.sum(axis=1, keepdims=True), step_costs.shape)
        return step_costs

    def limited(self, price: Array) -> Array:
        return price.clip(self.lowest_price, self.highest_price)


def _member(
    one: Microgrid, calendar: Calendar, factors: Array, incentive_per_kwh: float
) -> MarketMember:
    study = deepcopy(one.study)
    study.time.steps = calendar.steps
    fill(study.grid.import_price_per_kwh, [0.0])
    fill(study.grid.export_price_per_kwh, [0.0])
    study.ClearField("name")
    study.ClearField("limits")  # they bind a design, and this one is given
    before, before_kw = Site.from_study(study), np.zeros(calendar.steps)
    for demand in before.roles(before.series, before.design({})).demands:
        if demand.name in one.responsive_loads:
            before_kw += demand.kw
    for asset, (_, _, spec, _) in zip(before.assets, specs(study), strict=True):
        if asset.name in one.responsive_loads:
            asset.scale_demand(spec, factors)
    given_up_kwh = float(before_kw @ (1 - factors).clip(0)) * calendar.step_hours
    response = LoadResponse(name=one.name, incentive=incentive_per_kwh * given_up_kwh)
    fill(response.before_kw, before_kw)
    fill(response.after_kw, before_kw * factors)
    return MarketMember(one.name, Site.from_study(study), response)


def _limits(
    study: DistributionStudy, members: tuple[MarketMember, ...], wholesale: Array, demand_kw: Array
) -> tuple[Array, Array]:
    if study.HasField("price_limits"):
        limits, steps = study.price_limits, len(wholesale)
        return over_steps(limits.min_per_kwh, steps), over_steps(limits.max_per_kwh, steps)
    costs = [
        float(np.max(supply.cost_with_carbon(visible_weights(site)[Account.CO2_KG])))
        for site in (as_weighted(member.site) for member in members)
        for supply in site.nameplate.on(ELECTRICITY).dispatchable
        if supply.rated_kw and not supply.export
    ]
    if not costs:
        message = "is required, as no microgrid has a generator whose cost could set the limits"
        raise StudyError([Problem("study.price_limits", message)])
    return dynamic_limits(wholesale, demand_kw, costs, study.distribution_cost_per_kwh)
