"""Wear: a life that is counted in cycles or running hours, as well as in years."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridloop.ems.cost_to_go.merit_order import MeritOrder
from gridloop.ems.usage.base import UsagePrice, in_tenths
from gridloop.model.accounts import Account
from gridloop.model.assets.roles import Role, Store, Supply
from gridloop.model.calendar import HOURS_PER_YEAR, Steps
from gridloop.model.capital import replacement_price
from gridloop.model.lp.program import Program, variable
from gridloop.model.schedule import Table
from gridloop.model.site import Site
from gridloop.model.sizing import Design
from gridloop.v1.ems_pb2 import State

# Wear is free once the allowance of so many days, or of this share of a short series, is unused.
_SPARE_DAYS, _SPARE_SHARE = 14, 0.04


def _wear_costs(site: Site, design: Design) -> Iterator[tuple[Store | Supply, float, float]]:
    """Each asset that use wears out, the use that a kW or kWh of it lasts, and the cost of each.

    A store's use is the kWh that it gives, and a generator's the hours that each kW runs.
    """
    roles = site.nameplate
    wearing: list[Store | Supply] = [*roles.stores, *(one for one in roles.supplies if one.units)]
    for role in wearing:
        cost, size = site.sizes[role.name].cost, design[role.name]
        life = cost.life_running_hours
        if isinstance(role, Store):
            # A cycle is the store's size going in and coming out again.
            life = 2 * cost.life_cycles / (1 + 1 / role.round_trip)
        if life and size and (price := replacement_price(cost, size)):
            yield role, life, price / (size * life)


def with_wear(site: Site, design: Design) -> Site:
    """The same plant, with the whole cost of wear among its running costs."""
    if not (costs := list(_wear_costs(site, design))):
        return site
    study = deepcopy(site.study)
    sizes = Site.of(study, site.calendar).sizes
    for role, _, money in costs:
        if isinstance(role, Store):
            sizes[role.name].cost.per_kwh += money
        else:
            sizes[role.name].cost.per_running_hour += money
    return Site.of(study, site.calendar)


@dataclass(frozen=True)
class WearAllowance(UsagePrice):
    """Use that an asset would not outlive anyway, since its years run out first.

    The count is use beyond that allowance. As it falls below zero, the cost of wear is handed back.
    """

    name: str
    asset: str
    # The size of one unit where running hours are counted, and None where cycles are.
    unit_kw: float | None
    wear_cost: float
    allowance_kw: float
    step_hours: float
    # The unused allowance at which wear is free, and the steps between reviews.
    spare_kwh: float
    review_steps: int

    @staticmethod
    def all_of(site: Site, design: Design) -> Iterator["WearAllowance"]:
        calendar, hours = site.calendar, 24.0 * _SPARE_DAYS
        if not calendar.endless:
            hours = min(hours, _SPARE_SHARE * calendar.steps * calendar.step_hours)
        for role, life, money in _wear_costs(site, design):
            sizing, size = site.sizes[role.name], design[role.name]
            if years := sizing.cost.life_years:
                unit_kw = None if isinstance(role, Store) else sizing.unit or size
                allowance_kw = size * life / (years * HOURS_PER_YEAR)
                # One cycle or one hour's running is the least that can be spent at a time.
                spare_kwh = max(hours * allowance_kw, size)
                yield WearAllowance(
                    role.key("wear"),
                    role.name,
                    unit_kw,
                    money,
                    allowance_kw,
                    calendar.step_hours,
                    spare_kwh,
                    calendar.steps_in(min(hours, 48)),
                )

    def count(self, used: float, steps: Steps, table: Table, inputs: Table) -> float:
        if self.unit_kw:
            kw = self.unit_kw * table[f"{self.asset}.units_on"]
        else:
            kw = table[f"{self.asset}.kw"].clip(0)
        return used + self.step_hours * float(np.sum(kw - self.allowance_kw))

    def review(
        self, used: float, state: State, ahead: Callable[[], MeritOrder]
    ) -> tuple[float, int]:
        return -self.wear_cost * in_tenths(-used / self.spare_kwh), self.review_steps

    def charge(self, program: Program, price: float, steps: Steps) -> None:
        if self.unit_kw:
            use = self.unit_kw * program.setpoints[f"{self.asset}.units_on"]
        else:
            use = next(variable(one.discharge) for one in program.stores if one.asset == self.asset)
        program.count(self.asset, Account.GUIDANCE, price * use)

    def reprice(self, role: Role, price: float, steps: Steps) -> Role:
        if role.name == self.asset and isinstance(role, Store | Supply):
            cost: Any = role.cost_per_kwh + price
            return replace(role, cost_per_kwh=cost)
        return role
