"""A yearly cap on CO2, kept by a shadow price that follows emissions so far."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridloop.ems.cost_to_go.merit_order import MeritOrder
from gridloop.ems.usage.base import UsagePrice
from gridloop.model.accounts import Account
from gridloop.model.assets.roles import Role, Supply
from gridloop.model.calendar import HOURS_PER_YEAR, Steps
from gridloop.model.lp.program import Program
from gridloop.model.schedule import Table
from gridloop.model.site import Site
from gridloop.model.sizing import Design
from gridloop.v1.ems_pb2 import State

# Emissions that run a whole cap ahead of an even pace move the price by this share of itself.
_GAIN = 0.5
_REVIEWS = 100


class CarbonBudget(UsagePrice):
    """One fixed price switches fuel in every like hour or in none, and so overshoots a cap.

    This one rises while emissions run ahead of the cap's even pace, and falls while they lag, so
    that at the margin it switches just the hours that it must. The count is that lead, in kg.
    """

    name = "limits.co2_tonnes"

    def __init__(self, site: Site, design: Design, shadow_price_per_tonne: float) -> None:
        self._site, self._design, self._price_per_kg = site, design, shadow_price_per_tonne / 1000
        calendar = site.calendar
        self._steps = calendar.steps_in(HOURS_PER_YEAR) if calendar.endless else calendar.steps
        self._kg_per_step = (
            1000 * site.study.limits.co2_tonnes * calendar.step_hours / HOURS_PER_YEAR
        )

    def count(self, used: float, steps: Steps, table: Table, inputs: Table) -> float:
        kg_per_hour = 0.0
        for supply in self._site.roles(inputs, self._design).supplies:
            kw = table[supply.key("kw")].clip(0)
            kg_per_hour += float(np.sum(supply.co2_kg_per_kwh * kw))
            if units := supply.units:
                idle_kw = units.unit_kw * table[supply.key("units_on")] - kw
                kg_per_hour += float(np.sum(units.no_load_co2_kg_per_kwh * idle_kw))
        return used + kg_per_hour * self._site.calendar.step_hours - len(steps) * self._kg_per_step

    def review(
        self, used: float, state: State, ahead: Callable[[], MeritOrder]
    ) -> tuple[float, int]:
        lead = min(max(used / (self._steps * self._kg_per_step), -1.0), 1.0)
        return self._price_per_kg * _GAIN * round(lead, 6), max(self._steps // _REVIEWS, 1)

    def charge(self, program: Program, price: float, steps: Steps) -> None:
        for entry in [one for one in program.entries if one.account is Account.CO2_KG]:
            program.count(entry.asset, Account.GUIDANCE, price * entry.rate)

    def reprice(self, role: Role, price: float, steps: Steps) -> Role:
        return (
            replace(role, cost_per_kwh=role.cost_with_carbon(price))
            if isinstance(role, Supply)
            else role
        )
