"""The value of the energy in a seasonal store, by the water-value method of hydro scheduling."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from gridloop.ems import settings
from gridloop.ems.cost_to_go.merit_order import MeritOrder
from gridloop.ems.cost_to_go.seasons import daily_inflows_kwh, water_values
from gridloop.ems.usage.base import UsagePrice
from gridloop.model.accounts import Account
from gridloop.model.assets.roles import Export, Role, Roles, Store, Supply
from gridloop.model.calendar import Steps
from gridloop.model.carriers import ELECTRICITY, HEAT
from gridloop.model.clipping import clipped
from gridloop.model.field_ranges import SMALLEST
from gridloop.model.lp.program import Program, variable
from gridloop.model.schedule import Table
from gridloop.model.series import Array
from gridloop.model.site import Site
from gridloop.model.sizing import Design
from gridloop.v1.ems_pb2 import State

# A store of cooling or hydrogen is seasonal if it could carry its bus's load for longer than this.
_SEASONAL_HOURS = 14 * 24
_PRICES = 64
# The price is reviewed before the level can have moved by this share, but at most once a day.
_REVIEW_SHARE = 0.1


def seasonal_stores(site: Site, design: Design) -> list[Store]:
    """Those that are named, that can make electricity, or that hold much cooling or hydrogen."""
    named = site.study.ems.seasonal_stores
    others = {one.carrier for one in site.nameplate.stores} - {ELECTRICITY, HEAT}
    if not (named or others or site.nameplate.on(ELECTRICITY).converters):
        return []
    roles = site.roles(site.series, design)
    fuels = {one.source for one in roles.on(ELECTRICITY).converters if one.rated_kw}

    def lasts(store: Store) -> bool:
        load_kw = float(np.mean(roles.on(store.carrier).demand_kw))
        is_long = 0 < _SEASONAL_HOURS * load_kw < store.room_kwh
        return is_long and store.carrier not in (ELECTRICITY, HEAT)

    built = (one for one in roles.stores if one.room_kwh and one.rated_kw)
    return [one for one in built if one.name in named or one.carrier in fuels or lasts(one)]


class WaterValue(UsagePrice):
    """The water value of a seasonal store: money per kWh in it, by its level and the time of year.

    The state has the level, so nothing is counted. To the cost to go, the store is a supply at this
    price. It is drawn from the study's series, taken as a typical year.
    """

    def __init__(self, site: Site, design: Design, store: Store, seasonal: list[Store]) -> None:
        self.name = store.key("water_value")
        self._site, self._design, self._store, self._seasonal = site, design, store, seasonal

    @staticmethod
    def all_of(site: Site, design: Design) -> Iterator["WaterValue"]:
        stores = seasonal_stores(site, design)
        return (WaterValue(site, design, store, stores) for store in stores)

    @cached_property
    def _solved(self) -> tuple[Array, int]:
        """The values by day and level, and the days for which one of them may hold."""
        site, store = self._site, self._store
        names = {one.name for one in self._seasonal}
        # Seasonal stores on one bus fill and empty together, so each has its share of the flows.
        pooled_kwh = sum(one.room_kwh for one in self._seasonal if one.carrier == store.carrier)
        whole = clipped(site.roles(site.series, self._design))
        rest = Roles.of(role for role in whole.all if role.name not in names)
        dearest = max(one.unserved_cost_per_kwh for one in whole.demands) or 1.0
        dearest *= max([1.0, *(float(np.max(one.efficiency)) for one in whole.converters)])
        costs = [float(np.mean(one.cost_per_kwh)) for one in whole.dispatchable]
        cheapest = min(cost for cost in (dearest, *costs) if cost > 0)
        prices = np.append(SMALLEST, np.geomspace(cheapest / 100, 1.01 * dearest, _PRICES))
        carbon = settings.carbon_price_per_kg(site)
        inflows = daily_inflows_kwh(site, rest, store, store.room_kwh / pooled_kwh, prices, carbon)
        kept = store.retention**site.calendar.steps_per_day
        values = water_values(inflows, prices, store.room_kwh, kept, site.calendar.endless)
        days = _REVIEW_SHARE * store.room_kwh / max(np.abs(inflows).mean(axis=0).max(), SMALLEST)
        return values, int(np.clip(days, 1, 2))

    def count(self, used: float, steps: Steps, table: Table, inputs: Table) -> float:
        return 0.0

    def review(
        self, used: float, state: State, ahead: Callable[[], MeritOrder]
    ) -> tuple[float, int]:
        (values, days), store, day = self._solved, self._store, self._site.calendar.steps_per_day
        levels = np.linspace(0, store.room_kwh, values.shape[1])
        level = state.stored_kwh.get(store.name, store.level_kwh) - store.floor_kwh
        value = float(np.interp(level, levels, values[state.step // day % len(values)]))
        return max(value, SMALLEST), days * day

    def charge(self, program: Program, price: float, steps: Steps) -> None:
        store = self._store
        own = next(one for one in program.stores if one.asset == store.name)
        drawn = variable(own.discharge) / store.discharge_efficiency
        drawn -= variable(own.charge) * store.charge_efficiency
        program.count(store.name, Account.GUIDANCE, price * drawn)

    def reprice(self, role: Role, price: float, steps: Steps) -> Role:
        if role.name != self._store.name or not isinstance(role, Store):
            return role
        # On the electric bus, only a grid takes exports.
        intake = Export(
            kw=role.charge_kw, rated_kw=role.rated_kw, price_per_kwh=price * role.charge_efficiency
        )
        return Supply(
            export=None if role.carrier == ELECTRICITY else intake,
            name=role.name,
            carrier=role.carrier,
            kw=role.discharge_kw,
            rated_kw=role.rated_kw,
            cost_per_kwh=role.cost_per_kwh + price / role.discharge_efficiency,
        )
