"""Run the stand-in: the store follows the controller's policy, and load following does the rest.

No linear program is solved, and the setpoints keep every limit of the plant.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridloop.ems import settings
from gridloop.ems.cost_to_go.reservoirs import reservoirs_of
from gridloop.ems.cost_to_go.stages import MOST_DAYS
from gridloop.ems.forecast import history
from gridloop.ems.forecast.outages import Outages
from gridloop.ems.rules.strategy import dispatch_roles
from gridloop.ems.stand_in.fits import count_values, fits_of
from gridloop.ems.stand_in.policy import Policy
from gridloop.ems.usage.prices import UsagePrices
from gridloop.ems.usage.wear import with_wear
from gridloop.ems.work import Work
from gridloop.model.assets.roles import Demand, Roles
from gridloop.model.fuel_tanks import tanks_in_outages
from gridloop.model.objective import as_weighted
from gridloop.model.schedule import Table
from gridloop.model.series import Array
from gridloop.model.site import Site
from gridloop.model.sizing import Design
from gridloop.model.strategy import is_predictive

# A shorter series is quick enough under the controller itself.
_FEWEST_DAYS = 56
# The forecasts that are kept between designs: 100 MB.
_MOST_VALUES = 12_500_000


def is_suited(site: Site, design: Design) -> bool:
    """Whether all that the controller does on this site is to choose how full one store is."""
    calendar, roles = site.calendar, site.nameplate
    return (
        is_predictive(site.study.ems)
        and bool(history.learned_keys(site))
        and not calendar.day_weights
        and calendar.steps >= _FEWEST_DAYS * calendar.steps_per_day
        and settings.horizon_steps(site) <= MOST_DAYS * calendar.steps_per_day
        and count_values(site) <= _MOST_VALUES
        and len(site.carriers) == 1
        and len(roles.stores) <= 1
        and not settings.visible_charges(site)
        and not any(supply.is_committable for supply in roles.supplies)
        and not any(demand.bank_kwh or demand.deadline for demand in roles.demands)
        and not roles.shared_limits
        and not tanks_in_outages(site, design)
        and not UsagePrices(site, design, site.study.ems.shadow_price_per_tonne)
        # The controller solves its programs anew when an outage surprises it.
        and Outages.of(site, 0, site.series).count == calendar.steps
        and _rule_can_follow(site.roles(site.series, design))
    )


def _rule_can_follow(roles: Roles) -> bool:
    """Whether no load is shed to save money, and the store has the same freedom in every step."""
    dearest = max((np.max(one.cost_per_kwh) for one in roles.dispatchable), default=0.0)
    return all(one.unserved_cost_per_kwh > dearest for one in roles.demands) and all(
        one.may_import and one.may_export and not np.ptp(one.backup_kwh) for one in roles.stores
    )


def simulate(site: Site, design: Design) -> Iterator[tuple[Table, Work]]:
    """Yield the setpoints of the whole series, on a site that `is_suited`."""
    priced = with_wear(as_weighted(site), design)
    roles = priced.roles(site.series, design)
    if not reservoirs_of(roles):
        yield dispatch_roles(priced, roles, site.series, None).table, Work()
        return
    policy = Policy(priced, design, roles, *roles.stores)
    for fits in fits_of(site, policy.steps_ahead):
        policy.follow(fits)
    yield _dispatch(priced, roles, policy.kwh), Work()


def _dispatch(site: Site, roles: Roles, kwh: Array) -> Table:
    """Have load following take the store through these levels above its backup.

    A rule keeps a backup and charges up to it, so each level is given as one. But it stores all
    surplus and sells nothing stored, so its charge is capped, and its sales are given as a load.
    """
    (store,), grid = roles.stores, roles.grid if site.grid else None
    store = replace(store, backup_kwh=store.backup_kwh + kwh[1:])
    if not (grid and grid.export):
        return dispatch_roles(site, replace(roles, stores=[store]), site.series, None).table
    drop_kw = (store.retention * kwh[:-1] - kwh[1:]) / site.calendar.step_hours
    room_kw = grid.export.kw * np.greater(grid.export.price_per_kwh, 0)
    charge_kw = np.where(room_kw, np.maximum(-drop_kw, 0) / store.charge_efficiency, np.inf)
    spare_kw = drop_kw * store.discharge_efficiency - roles.net_load_kw
    sold_kw = spare_kw.clip(0, room_kw) * (drop_kw > 0)
    sale = Demand(name="", carrier=grid.carrier, kw=sold_kw, unserved_cost_per_kwh=-np.inf)
    narrowed = replace(grid, export=replace(grid.export, kw=grid.export.kw - sold_kw))
    steered = replace(
        roles,
        demands=[*roles.demands, sale],
        supplies=[narrowed if one is grid else one for one in roles.supplies],
        stores=[replace(store, charge_limit_kw=np.minimum(store.charge_limit_kw, charge_kw))],
    )
    table = dispatch_roles(site, steered, site.series, None).table
    table[grid.key("kw")] -= table.pop(sale.key("served_kw"))
    del table[sale.key("unserved_kw")]
    return table
