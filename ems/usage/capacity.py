"""Capacity charges in steps, or on the mean of daily peaks, as a cap on each day's import.

A cost to go follows one peak at a price per kW. So these charges are put to it as a level that is
free, and on the few days that cannot be held to that level, as an allowance above it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridloop.ems.cost_to_go.merit_order import MeritOrder
from gridloop.ems.cost_to_go.reservoirs import reservoirs_of
from gridloop.model.calendar import Steps
from gridloop.model.series import Array
from gridloop.model.tariff.demand import DemandCharge
from gridloop.model.tariff.meter import PeakMeter, meter_at
from gridloop.model.tariff.tiers import Staircase
from gridloop.v1.ems_pb2 import State

_HALVINGS = 16
# A cap stays this share below the level that would just keep within a step.
_MARGIN = 0.002
# The chance that a day which no forecast foresaw comes again within the month.
_CHANCE_OF_SURPRISE = 0.3


@dataclass(frozen=True)
class DailyShaving:
    """Peak shaving on a bus from a step on, with stores that recharge within each day. In kW."""

    charge: DemandCharge
    bus: MeritOrder
    first_step: int

    @cached_property
    def steps(self) -> Steps:
        return self.first_step + np.arange(len(self.bus.net_kw))

    @cached_property
    def days(self) -> Steps:
        days = self.charge.calendar.days(self.steps)
        from_first: Steps = days - days.min()
        return from_first

    @cached_property
    def _metered(self) -> Array:
        return self.charge.watches(self.steps).astype(float)

    @cached_property
    def _stores(self) -> tuple[float, float, float]:
        """Their kW, the kW-steps that they can deliver, and their round-trip efficiency."""
        stores = reservoirs_of(self.bus.roles)
        kwh = sum(one.room_kwh * one.discharge_efficiency for one in stores)
        trip = min((one.charge_efficiency * one.discharge_efficiency for one in stores), default=1)
        return sum(one.rated_kw for one in stores), kwh / self.charge.calendar.step_hours, trip

    @cached_property
    def _own_offers(self) -> list[int]:
        grid = self.bus.roles.grid
        return [index for index, one in enumerate(self.bus.offers) if one.role is not grid]

    def _by_stores(self, net_kw: Array, level_kw: Array) -> tuple[Array, Array]:
        """For each day: the energy above a level, and how much of it the stores can deliver."""
        (kw, room, trip), days = self._stores, self.days
        above = (net_kw - level_kw[days]).clip(0) * self._metered
        spare = np.where(self._metered > 0, (level_kw[days] - net_kw).clip(0, kw), kw)
        # The rest of a day that has begun starts from what was stored earlier.
        is_begun = np.bincount(days) < self.charge.calendar.steps_per_day - 1
        refill = np.where(is_begun, room, trip * np.bincount(days, spare))
        can = np.minimum(np.bincount(days, above.clip(max=kw)), refill.clip(max=room))
        return np.bincount(days, above).astype(float), can

    @cached_property
    def least_kw(self) -> Array:
        """The lowest peak that each day can be held to."""
        net_kw = self.bus.net_kw - sum(self.bus.offers[index].kw for index in self._own_offers)
        low = np.zeros(self.days.max() + 1)
        high = low + max(net_kw.max(), 0.0)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            above, can = self._by_stores(net_kw, middle)
            holds = above <= can + 1e-9
            low, high = np.where(holds, low, middle), np.where(holds, middle, high)
        return high

    def cost(self, cap_kw: float) -> float:
        """The losses and fuel of holding every day to a cap, or as near to it as it can be."""
        offers, own = self.bus.offers, self._own_offers
        grid = next(one for index, one in enumerate(offers) if index not in own)
        wanted_kw = np.where(self.bus.net_kw > 0, self.bus.output_kw(grid), self.bus.net_kw)
        above, stored = self._by_stores(wanted_kw, np.maximum(self.least_kw, cap_kw))
        price = float(grid.price.mean())
        wear = max((one.cost_per_kwh for one in reservoirs_of(self.bus.roles)), default=0.0)
        storing = wear + max(price, 0.0) * (1 / self._stores[2] - 1)
        burning = max([0.0, *(float(offers[index].price.mean()) - price for index in own)])
        cost = storing * stored.sum() + burning * (above - stored).sum()
        return float(cost * self.charge.calendar.step_hours)

    def allowance_kw(self, cap_kw: float) -> Array:
        """How far above the cap each step's day has to go, within the present period."""
        periods = self.charge.periods(self.steps)
        allowance: Array = (self.least_kw - cap_kw).clip(0)[self.days] * (periods == periods[0])
        return allowance


class DailyCap:
    """The import in kW up to which a day adds nothing to a charge. It is reviewed each day."""

    def __init__(self, charge: DemandCharge, *, may_be_surprised: bool) -> None:
        self.charge, self.names, self._may_be_surprised = charge, [charge.name], may_be_surprised

    @staticmethod
    def is_needed(charge: DemandCharge) -> bool:
        return charge.daily_peaks > 1 or isinstance(charge.price, Staircase)

    def review(self, state: State, ahead: Callable[[], MeritOrder]) -> tuple[dict[str, float], int]:
        charge, step = self.charge, state.step
        meter = meter_at(charge, state.peaks.get(charge.name), step)
        shaving = DailyShaving(charge, ahead(), step)
        least_kw = np.append(max(shaving.least_kw[0], meter.today_kw), shaving.least_kw[1:])
        if isinstance(charge.price, Staircase):
            caps = dict(self._caps(charge.price, meter, least_kw, shaving.bus))
            cap_kw = min(
                caps, key=lambda kw: (charge.energy_scale * caps[kw] + shaving.cost(kw), -kw)
            )
        else:
            cap_kw = float(self._highest(meter.daily_kw, least_kw)[0])
        return {charge.name: cap_kw}, charge.calendar.end_of_day(step) - step

    def _highest(self, finished_kw: list[float], coming_kw: Array) -> Array:
        return np.sort([*finished_kw, *coming_kw])[-self.charge.daily_peaks :]

    def _caps(
        self, stairs: Staircase, meter: PeakMeter, least_kw: Array, bus: MeritOrder
    ) -> Iterator[tuple[float, float]]:
        """For each step that can still be reached, the cap that reaches it and the charge."""
        yield 2 * float(bus.demand_kw.max()) + stairs.ends[:-1].max(initial=1.0), stairs.sums[-1]
        for end_kw, money, above in zip(stairs.ends, stairs.sums, stairs.sums[1:], strict=False):
            cap_kw = self._cap_within(end_kw, meter.daily_kw, least_kw)
            if cap_kw is None or stairs.cost(np.array([meter.billed_kw]))[0] > money:
                continue
            yield cap_kw, money
            if self._may_be_surprised:
                # A lower cap leaves room for one more day as high as the highest so far.
                again = [*meter.daily_kw, *meter.daily_kw[-1:]]
                lowest_kw = float(self._highest(meter.daily_kw, least_kw)[0])
                safe_kw = self._cap_within(end_kw, again, least_kw) or lowest_kw
                yield safe_kw, money - _CHANCE_OF_SURPRISE * (above - money)

    def _cap_within(self, end_kw: float, finished_kw: list[float], least_kw: Array) -> float | None:
        """The highest cap under which the month's peak stays within so many kW, if any does."""

        def holds(cap_kw: float) -> bool:
            mean_kw = self._highest(finished_kw, np.maximum(least_kw, cap_kw)).mean()
            return bool(mean_kw <= end_kw * (1 + 1e-6))

        low, high = 0.0, end_kw
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if holds(middle) else (low, middle)
        return float(low * (1 - _MARGIN)) if holds(low) else None
