"""How each demand charge is put to the window and the cost to go, and what the meter sees."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from gridloop.ems import settings
from gridloop.ems.cost_to_go.merit_order import MeritOrder
from gridloop.ems.forecast.outlook import Outlook
from gridloop.ems.usage.bill import FREE_KW, FREE_PEAKS
from gridloop.ems.usage.capacity import DailyCap, DailyShaving
from gridloop.model.assets.roles import Role, Roles, Supply
from gridloop.model.calendar import Steps
from gridloop.model.carriers import ELECTRICITY
from gridloop.model.series import Array, Value
from gridloop.model.site import Site
from gridloop.model.tariff.demand import DemandCharge


@dataclass(frozen=True)
class PeakTerms:
    """A demand charge as it stands now: the kW that are free, and the share of its price beyond."""

    free_kw: float = 0.0
    weight: float = 1.0
    # The kW above the peak that are free too, in each step from `first_step`.
    allowance_kw: Array | None = None
    first_step: int = 0

    def allowed_kw(self, steps: Steps) -> Value:
        if not self.weight:
            return np.inf
        if self.allowance_kw is None:
            return 0.0
        return self.allowance_kw.take(steps - self.first_step, mode="clip")

    def shaved(self, net_kw: Array, steps: Steps) -> Array:
        """A net load, less the part of it that the allowance covers."""
        if self.allowance_kw is None:
            return net_kw
        left: Array = np.maximum(net_kw - self.allowed_kw(steps), net_kw.clip(max=self.free_kw))
        return left


def peak_terms(
    site: Site, prices: Mapping[str, float], outlook: Outlook, bus: Callable[[], MeritOrder]
) -> dict[str, PeakTerms]:
    """By charge. `bus` gives the electric bus over the whole outlook."""
    terms, first = {}, outlook.span.first
    are_free = site.grid and prices.get(site.grid.key(FREE_PEAKS))
    for charge in settings.visible_charges(site):
        free_kw = (
            prices.get(site.grid.key(FREE_KW), 0.0)
            if site.grid and _is_month_bound(charge)
            else 0.0
        )
        if are_free and _is_month_bound(charge):
            terms[charge.name] = PeakTerms(weight=0.0)
        elif DailyCap.is_needed(charge):
            cap_kw, allowance_kw = max(prices[charge.name], free_kw), None
            # A forecast that errs cannot tell which days will be the highest.
            if charge.daily_peaks > 1 and outlook.is_certain:
                allowance_kw = DailyShaving(charge, bus(), first).allowance_kw(cap_kw)
            terms[charge.name] = PeakTerms(cap_kw, 1.0, allowance_kw, first)
        elif charge.name in prices:
            terms[charge.name] = PeakTerms(
                free_kw, prices[charge.name] / (charge.per_kw.prices[0] or 1)
            )
        else:
            terms[charge.name] = PeakTerms(free_kw)
    return terms


def _is_month_bound(charge: DemandCharge) -> bool:
    """Whether a peak costs nothing on bills that may be unlike its own month's.

    A series of under a month stands for every month, so it has no such bills.
    """
    calendar = charge.calendar
    is_short = not calendar.endless and calendar.steps <= 31 * calendar.steps_per_day
    return is_short or (charge.monthly and not charge.ratchet.share)


def behind_the_meter(site: Site, roles: Roles) -> Roles:
    """Under buy-all, sell-all, renewables serve the site only where the grid cannot."""
    if not (site.grid and site.grid.billing.sells_all):
        return roles
    bus = roles.on(ELECTRICITY)
    grid = bus.grid
    needed = np.subtract(bus.demand_kw, grid.kw).clip(0) / np.maximum(bus.variable_kw, 1e-9)
    share = np.where(np.greater(grid.kw, 0), needed.clip(max=1), 1.0)

    def metered(role: Role) -> Role:
        if role is grid and grid.export:
            return replace(grid, export=replace(grid.export, kw=0.0))
        if isinstance(role, Supply) and role.is_variable and role.carrier == ELECTRICITY:
            return replace(role, kw=role.kw * share)
        return role

    return Roles.of(map(metered, roles.all))
