"""The prices that depend on use on one site, and their part of the state."""

from collections.abc import Callable, Iterator

import numpy as np

from gridloop.ems import settings
from gridloop.ems.cost_to_go.merit_order import MeritOrder
from gridloop.ems.usage.base import UsagePrice
from gridloop.ems.usage.bill import BillPrices
from gridloop.ems.usage.capacity import DailyCap
from gridloop.ems.usage.carbon import CarbonBudget
from gridloop.ems.usage.month import RunningBill
from gridloop.ems.usage.water_value import WaterValue
from gridloop.ems.usage.wear import WearAllowance
from gridloop.model.assets.roles import Roles
from gridloop.model.calendar import Steps
from gridloop.model.lp.program import Program
from gridloop.model.schedule import Table, length
from gridloop.model.site import Site
from gridloop.model.sizing import Design
from gridloop.v1.ems_pb2 import State, UsageState

# By name: the price that holds, and the step at which it is next reviewed.
Prices = dict[str, tuple[float, int]]


class UsagePrices:
    """Reviews a site's usage prices when they fall due, and adds them to the controller's costs."""

    def __init__(self, site: Site, design: Design, shadow_price_per_tonne: float) -> None:
        self._all = {one.name: one for one in _prices_of(site, design, shadow_price_per_tonne)}
        self._bill = None
        if site.grid and settings.prices_follow_the_month(site):
            self._bill = BillPrices(RunningBill(site.grid, design))
        # Those of the tariff, each of which reads more of the state than one count.
        self._tariff: list[BillPrices | DailyCap] = [
            *filter(None, [self._bill]),
            *(
                DailyCap(charge, may_be_surprised=not settings.has_perfect_forecast(site))
                for charge in settings.visible_charges(site)
                if DailyCap.is_needed(charge)
            ),
        ]

    def __bool__(self) -> bool:
        return bool(self._all or self._tariff)

    def reviewed(self, state: State, end_step: int, ahead: Callable[[], MeritOrder]) -> Prices:
        """The prices for the present step. None holds past `end_step`."""
        prices = {}
        for name, usage in self._all.items():
            own = state.usage.get(name, UsageState())
            if state.step < own.review_step:
                prices[name] = own.price, own.review_step
            else:
                price, steps = usage.review(own.used, state, ahead)
                prices[name] = price, min(state.step + steps, end_step)
        for part in self._tariff:
            kept = {name: state.usage.get(name, UsageState()) for name in part.names}
            if all(state.step < own.review_step for own in kept.values()):
                prices |= {name: (own.price, own.review_step) for name, own in kept.items()}
            else:
                reviewed, steps = part.review(state, ahead)
                prices |= {
                    name: (reviewed[name], min(state.step + steps, end_step)) for name in kept
                }
        return prices

    def charge(self, program: Program, prices: Prices, steps: Steps) -> None:
        if self._bill:
            self._bill.charge(program, without_steps(prices), steps)
        for name, usage in self._all.items():
            if price := prices[name][0]:
                usage.charge(program, price, steps)

    def repriced(self, roles: Roles, prices: Prices, steps: Steps) -> Roles:
        if self._bill:
            roles = self._bill.repriced(roles, without_steps(prices), steps)
        for name, usage in self._all.items():
            if price := prices[name][0]:
                roles = Roles.of(usage.reprice(role, price, steps) for role in roles.all)
        return roles

    def remember(self, state: State, table: Table, inputs: Table) -> None:
        """Count steps that were carried out."""
        known = {*self._all, *(name for part in self._tariff for name in part.names)}
        for name in state.usage.keys() - known:
            del state.usage[name]
        if self._bill:
            self._bill.bill.remember(state, table, inputs)
        steps = state.step + np.arange(length(inputs))
        for name, usage in self._all.items():
            state.usage[name].used = usage.count(state.usage[name].used, steps, table, inputs)


def without_steps(prices: Prices) -> dict[str, float]:
    return {name: price for name, (price, _) in prices.items()}


def _prices_of(site: Site, design: Design, shadow_price_per_tonne: float) -> Iterator[UsagePrice]:
    yield from WearAllowance.all_of(site, design)
    yield from WaterValue.all_of(site, design)
    # Less than a day has too few steps to pace emissions over.
    is_long = site.calendar.endless or site.calendar.steps >= site.calendar.steps_per_day
    if shadow_price_per_tonne and site.study.limits.co2_tonnes and is_long:
        yield CarbonBudget(site, design, shadow_price_per_tonne)
