"""Marginal prices of energy under a monthly bill: tiers, net metering and minimum charges.

The next kWh costs what it would add to the bill with which the month is expected to end. Each
review starts from the month so far, so what the forecast leaves out, such as a store's own
shifting of energy, is corrected as it happens.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from gridloop.ems.cost_to_go.merit_order import MeritOrder
from gridloop.ems.usage.base import in_tenths
from gridloop.ems.usage.month import RunningBill
from gridloop.ems.usage.projection import MonthProjection
from gridloop.model.accounts import Account
from gridloop.model.assets.roles import Roles
from gridloop.model.calendar import Steps
from gridloop.model.lp.program import Program
from gridloop.model.series import Value
from gridloop.v1.ems_pb2 import State

# The price of this name is 1 while even unshaved peaks would leave the bill below its minimum.
FREE_PEAKS = "free_peaks"
# That of this one is the kW below which shaving a peak saves nothing, under tiers or a minimum.
FREE_KW = "free_kw"


class BillPrices:
    """Shadow prices of a monthly bill, in money per kWh.

    One for each energy rate is added to that rate. One more, the share that a minimum charge takes
    off them all, is negative or zero. Where tiers are per kW, another is the price of a kW of peak.
    """

    def __init__(self, bill: RunningBill) -> None:
        self.bill, implied = bill, bill.grid.implied_charge
        self.names = [*bill.names, *map(bill.grid.key, (FREE_PEAKS, FREE_KW))]
        self.names += [implied.name] if implied else []

    def review(self, state: State, ahead: Callable[[], MeritOrder]) -> tuple[dict[str, float], int]:
        bill, month = self.bill, MonthProjection(self.bill, state, ahead())
        adders = [month.rate_adder(rate) for rate in range(len(bill.rate_names))]
        prices = dict.fromkeys(self.names, 0.0) | dict(zip(bill.rate_names, adders, strict=True))
        share, room = month.paid_share(np.array(adders or [0.0])[month.rates_of])
        prices[bill.money_name] = share - 1
        prices[bill.grid.key(FREE_PEAKS)] = float(share < 1 and month.are_peaks_free)
        prices[bill.grid.key(FREE_KW)] = max(month.refunded_kw, month.covered_kw)
        if implied := bill.grid.implied_charge:
            most = float(implied.per_kw.prices[0])
            prices[implied.name] = most * in_tenths(month.peak_price / most) if most else 0.0
        steps = min(month.room_kwh, room) / max(month.most_kwh_per_step, 1e-9)
        return prices, max(int(min(steps, bill.grid.calendar.steps_per_day)), 1)

    def _marginal(
        self, buying: Value, selling: Value, prices: Mapping[str, float], steps: Steps
    ) -> tuple[Value, Value]:
        """What a kWh bought really costs, and what one sold really earns."""
        bill, share = self.bill, 1 + prices[self.bill.money_name]
        if rates := bill.rates:
            rates_of = rates.rates(steps)
            adders = np.array([prices[name] for name in bill.rate_names])[rates_of]
            buying = buying + adders
            if bill.is_netted:
                selling = (
                    selling - rates.sell_prices[rates_of] + rates.import_prices(steps) + adders
                )
        return share * buying, selling if bill.billing.sells_all else share * selling

    def charge(self, program: Program, prices: Mapping[str, float], steps: Steps) -> None:
        billed = program.billed
        assert billed
        buying, selling = self._marginal(billed.import_prices, billed.export_prices, prices, steps)
        more = (buying - billed.import_prices) * billed.bought
        more -= (selling - billed.export_prices) * billed.sold
        program.count(self.bill.grid.name, Account.GUIDANCE, more)

    def repriced(self, roles: Roles, prices: Mapping[str, float], steps: Steps) -> Roles:
        grid = roles.grid
        assert grid.export
        buying, selling = self._marginal(
            grid.cost_per_kwh, grid.export.price_per_kwh, prices, steps
        )
        priced = replace(
            grid, cost_per_kwh=buying, export=replace(grid.export, price_per_kwh=selling)
        )
        return Roles.of(priced if role is grid else role for role in roles.all)
