"""The bill with which a month is expected to end, and its marginal prices."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridloop.ems.cost_to_go.merit_order import MeritOrder, Offer
from gridloop.ems.cost_to_go.reservoirs import reservoirs_of
from gridloop.ems.usage.month import MonthToDate, RunningBill
from gridloop.model.calendar import Steps
from gridloop.model.series import Array, Value
from gridloop.model.tariff.bill import Trade
from gridloop.model.tariff.meter import meter_at
from gridloop.v1.ems_pb2 import State

# Where importing and generating cost the same, what is cheap from the grid is used up first.
_JUST_UNDER = 0.999
# Energy that costs nothing keeps this share of its price, so that none is wasted for no reason.
_NEARLY_FREE = 0.01
# No forecast reaches to the true-up. A surplus has this chance of being used, if the imports at
# its rate would cover it by then.
_CHANCE_OF_USE = 0.5
_HALVINGS = 8


@dataclass(frozen=True)
class MonthProjection:
    """The month's bill, if the rest of it were dispatched in merit order on the forecast."""

    bill: RunningBill
    state: State
    bus: MeritOrder

    @cached_property
    def so_far(self) -> MonthToDate:
        return self.bill.read(self.state)

    @cached_property
    def rates_of(self) -> Steps:
        return self.bill.rates_of(self.state.step + np.arange(len(self.bus.net_kw)))

    @cached_property
    def grid(self) -> Offer:
        return next(offer for offer in self.bus.offers if offer.role.name == self.bill.grid.name)

    @cached_property
    def days(self) -> float:
        return self.bill.days(self.state.step)

    @cached_property
    def most_kwh_per_step(self) -> float:
        most_kw = self.bus.demand_kw.max() + self._store_kw
        return float(most_kw * self.bill.step_hours(self.state.step))

    @cached_property
    def _store_kw(self) -> float:
        return sum(one.rated_kw for one in reservoirs_of(self.bus.roles))

    def _trade(self, surcharge: Value, cap_kw: float) -> Trade:
        """The rest of the month, if import cost so much more and other supplies held a cap."""
        bus, calendar = self.bus, self.bill.grid.calendar
        supply = bus.roles.grid
        assert supply.export
        bought, spare = bus.output_kw(self.grid, surcharge), (-bus.net_kw).clip(0)
        others_kw = sum((one.kw for one in bus.offers if one is not self.grid), 0 * spare)
        bought = np.minimum(bought, np.maximum(cap_kw, bus.net_kw - others_kw))
        if not self.bill.is_netted:
            # The stores move each day's surplus to its imports.
            days = np.arange(len(bought)) // calendar.steps_per_day
            imported, surplus = np.bincount(days, bought), np.bincount(days, spare)
            room = sum(one.room_kwh for one in reservoirs_of(bus.roles)) / calendar.step_hours
            stored = np.minimum(np.minimum(surplus, room), imported)
            bought = bought * (1 - stored / imported.clip(1e-9))[days]
            spare = spare * (1 - stored / surplus.clip(1e-9))[days]
        buying, selling = (
            one + 0 * spare for one in (supply.cost_per_kwh, supply.export.price_per_kwh)
        )
        return Trade(bought, np.minimum(spare, supply.export.kw), buying, selling)

    def _ending(self, surcharge: Value, cap_kw: float = np.inf) -> MonthToDate:
        trade = self._trade(surcharge, cap_kw)
        return self.bill.after(self.so_far, self.state.step, self.rates_of, trade)

    @cached_property
    def plain_ending(self) -> MonthToDate:
        return self._ending(0.0)

    @cached_property
    def demand_kw(self) -> float:
        if not (self.bill.rates and self.bill.rates.depends_on_demand):
            return np.inf
        expected_kw = float(self.bus.output_kw(self.grid).max())
        return max(self.bill.demand_kw(self.state, self.state.step), expected_kw)

    def rate_adder(self, rate: int) -> float:
        """The lowest adder at which the month would end where the next kWh costs no more."""
        bill, rates, own = self.bill, self.bill.rates, self.rates_of == rate
        assert rates
        is_tiered = rate in rates.tiered or (rates.shares_tiers and rates.tiered)
        if not own.any() or not (is_tiered or bill.is_netted):
            return 0.0
        if (balanced := self._balanced_adder(rate)) is not None:
            return balanced
        plain = self._next_kwh(rate, self.plain_ending)
        if len(self.bus.offers) == 1:
            return plain
        levels = {plain, *rates.surcharge(rate).prices.tolist()}
        if bill.is_netted:
            levels.add(self._surplus_adder(rate, self.plain_ending))
        # Between those lie the adders at which another supply takes over.
        switches = (float((one.price - self.grid.price)[own].mean()) for one in self.bus.offers)
        between = {one for one in switches if min(levels) < one < max(levels)} - levels
        adders = sorted(levels | between)
        surcharges = {one: (one + 1e-9) * (own | rates.shares_tiers) for one in adders}
        holding = (
            one for one in adders if self._next_kwh(rate, self._ending(surcharges[one])) <= one
        )
        adder = next(holding, adders[-1])
        # A falling price can bear itself out, and yet cost more than never reaching the cheap tier.
        if (np.diff(rates.surcharge(rate).prices) < 0).any():
            adder = min(adder, adders[-1], key=lambda one: self._cost(surcharges[one]))
        return adder - (1 - _JUST_UNDER) * abs(adder) * (adder in between)

    def _cost(self, surcharge: Value) -> float:
        """The month's energy charge, and the cost of what other supplies give in the rest of it."""
        bus, step = self.bus, self.state.step
        others = [one for one in bus.offers if one is not self.grid]
        rest = replace(bus, net_kw=bus.net_kw - bus.output_kw(self.grid, surcharge), offers=others)
        supplied = sum(float(rest.output_kw(one) @ one.price) for one in others)
        energy = self.bill.energy_charge(self._ending(surcharge), step, self.demand_kw)
        return energy + supplied * self.bill.step_hours(step)

    def _balanced_adder(self, rate: int) -> float | None:
        """Where a netted rate will end within a day's storing of zero: the price of the next rate.

        At its own price the stores would drive it into surplus on one day, and at that of a surplus
        back on the next. A month evens that out, but the one day that is kept of a typical day's
        repeats does not.
        """
        bill, rates, month = self.bill, self.bill.rates, self.plain_ending
        if not (rates and bill.is_netted and bill.grid.calendar.repeats_a_day):
            return None
        step, others = self.state.step, set(self.rates_of.tolist()) - {rate}
        repeats = bill.step_hours(step) / bill.grid.calendar.step_hours
        day_kwh = repeats * sum(one.room_kwh for one in reservoirs_of(self.bus.roles))
        if not others or abs(month.kwh[rate]) >= day_kwh:
            return None
        base = rates.base_prices[bill.month_of_year(step)]
        adder = float(min(base[one] + self._next_kwh(one, month) for one in others) - base[rate])
        deficit = self._next_kwh(rate, replace(month, kwh=month.kwh.clip(0)))
        return adder if self._surplus_adder(rate, month) < adder < deficit else None

    def _next_kwh(self, rate: int, month: MonthToDate) -> float:
        """What one more kWh at a rate would add to a month's bill, beyond the rate's base price."""
        rates, kwh = self.bill.rates, month.kwh.clip(0)
        assert rates
        if month.kwh[rate] < 0:
            return self._surplus_adder(rate, month)
        tiers = rates.surcharge(rate, self.days, self.demand_kw)
        if not rates.shares_tiers or kwh[rate] == kwh.sum():
            return float(tiers.price_at(kwh[rate] + 1e-6))
        more = kwh + (np.arange(len(kwh)) == rate)
        costs = [rates.month_surcharge(one, self.days, self.demand_kw) for one in (kwh, more)]
        # To two digits, since each change of price costs a new cost to go.
        return float(f"{costs[1] - costs[0]:.2g}")

    def _surplus_adder(self, rate: int, month: MonthToDate) -> float:
        """What a kWh of credit is worth, less the rate's base price."""
        bill, rates, tariff = self.bill, self.bill.rates, self.bill.billing.tariff
        assert rates
        base = float(rates.base_prices[bill.month_of_year(self.state.step), rate])
        if bill.billing.rolls_money:
            return float(rates.sell_prices[rate]) - base
        settled = tariff.scale * tariff.true_up_per_kwh * (month.surplus_kwh > month.kwh.sum())
        if bill.grid.calendar.repeats_a_day:
            return float(settled - base)  # the months to come are alike, and in surplus too
        own_kw = self.bus.net_kw.clip(0) * (self.rates_of == rate)
        could_use = own_kw.mean() * 24 * self.days * bill.months_to_true_up(self.state.step)
        return float((settled - base) * (1 - _CHANCE_OF_USE * (could_use > -month.kwh[rate])))

    @property
    def room_kwh(self) -> float:
        """How far the nearest rate is from a change of price."""
        if not (rates := self.bill.rates):
            return np.inf
        kwh, rooms = self.so_far.kwh, [np.inf]
        for rate in np.unique(self.rates_of).tolist():
            used = kwh.clip(0).sum() if rates.shares_tiers else kwh[rate]
            ends = rates.surcharge(rate, self.days, self.demand_kw).ends
            rooms.append(ends[np.searchsorted(ends, used + 1e-6)] - used)
        return float(min(rooms))

    @cached_property
    def peak_price(self) -> float:
        """What tiers per kW make a kW of peak cost. It is negative where it widens a cheap one."""
        rates, kwh, kw = self.bill.rates, self.plain_ending.kwh.clip(0), self.demand_kw
        assert rates
        lower_kw = max(kw - self._store_kw, kw / 2) * 0.99
        costs = [rates.month_surcharge(kwh, self.days, one) for one in (kw, lower_kw)]
        return (costs[0] - costs[1]) / max(kw - lower_kw, 1e-9)

    @property
    def refunded_kw(self) -> float:
        """The unshaved peak, if tiers per kW give back all that the demand rates charge for it."""
        if not self.bill.grid.implied_charge:
            return 0.0
        charges = (one for one in self.bill.billing.charges if one.monthly)
        rate = sum(float(one.per_kw.prices.max()) for one in charges)
        return self.demand_kw if 0 < rate <= -self.peak_price else 0.0

    def paid_share(self, adders: Array) -> tuple[float, float]:
        """The share of energy's price that is really paid, and for how many kWh more at most.

        It is none while a minimum charge is due anyway, or while credit is left to expire.
        """
        bill, billing, step = self.bill, self.bill.billing, self.state.step
        if not (billing.has_minimum or billing.tariff.credit_expires):
            return 1.0, np.inf
        minimum, others = self._minimum, self._other_charges(-self._store_kw)
        prices = self.grid.role.cost_per_kwh + adders
        usual = max(float(np.mean(prices)), 1e-9)
        switches = (
            1 + np.mean(one.price - self.grid.price - adders) / usual for one in self.bus.offers
        )
        for share in sorted({_NEARLY_FREE, *(one for one in switches if _NEARLY_FREE < one < 1)}):
            ending = self._ending(adders + (share - 1 + 1e-9) * prices)
            energy = bill.energy_charge(ending, step, self.demand_kw)
            if billing.rolls_money and energy < 0:
                is_lost = billing.tariff.credit_expires
                later = _CHANCE_OF_USE if bill.months_to_true_up(step) else _NEARLY_FREE
                return later if is_lost else 1.0, np.inf
            if 0 <= energy + others < minimum:
                room = minimum - others - bill.energy_charge(self.so_far, step, self.demand_kw)
                return float(share * _JUST_UNDER), room / max(float(np.max(prices)), 1e-9)
        return 1.0, np.inf

    @cached_property
    def _minimum(self) -> float:
        billing = self.bill.billing
        minimum = float(billing.minimum(np.array(self.days)))
        if yearly := billing.tariff.scale * billing.tariff.minimum_per_year:
            return max(minimum, yearly / 12 - self.so_far.lead)
        return minimum

    def _is_covered(self, cap_kw: float) -> bool:
        """Whether the bill would end below its minimum, with all import up to a cap."""
        ending = self._ending(-np.inf, cap_kw)
        energy = self.bill.energy_charge(ending, self.state.step, min(self.demand_kw, cap_kw))
        return 0 <= energy + self._other_charges(self._store_kw, cap_kw) < self._minimum

    @property
    def are_peaks_free(self) -> bool:
        return self._is_covered(np.inf)

    @property
    def covered_kw(self) -> float:
        """The peak below which shaving would only take the bill under its minimum."""
        if not self.bill.billing.has_minimum:
            return 0.0
        low, high = 0.0, float(self.bus.demand_kw.max()) + self._store_kw
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if self._is_covered(middle) else (low, middle)
        return low

    def _other_charges(self, stores_kw: float, cap_kw: float = np.inf) -> float:
        """Fixed and demand charges, if the stores added so many kW to each peak, up to a cap."""
        step, kw = self.state.step, self.bus.output_kw(self.grid, -np.inf) + stores_kw
        steps = step + np.arange(len(kw))
        peaks_kw = [
            max(
                meter_at(charge, self.state.peaks.get(charge.name), step).billed_kw,
                min(kw[charge.applies(steps)].max(initial=0.0), cap_kw),
            )
            for charge in self.bill.billing.charges
        ]
        return self.bill.other_charges(peaks_kw, step)
