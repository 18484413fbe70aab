"""An operator's holds as soft constraints of the look-ahead window."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from math import inf

import numpy as np

from gridloop.ems.decision import Decision, Hold
from gridloop.ems.predictive.shedding import PROTECTION
from gridloop.ems.settings import visible_charges
from gridloop.model.accounts import Account
from gridloop.model.assets.backup import is_islanded
from gridloop.model.assets.roles import Converter, Store
from gridloop.model.lp.expression import Expression
from gridloop.model.lp.program import Program
from gridloop.model.series import Array, Value
from gridloop.model.site import Site
from gridloop.model.sizing import Design

# What a kWh outside a hold costs, as a share of the least valuable load's. So none of these sheds
# load, and a target gives way to a manual setpoint, and that to a limit.
_SHARES = {"limit": 0.7, "manual": 0.5, "target": 0.3}
# A limit that lasts out a step is worth this many times what shedding the dearest load costs.
_FIRM = 2.0
# The present step counts for this much more, so that a hold is met for as long as it can be.
_SOONER = 0.05
# A kW of peak can be billed in this many months, by a ratchet.
_MONTHS = 12


def write_holds(site: Site, program: Program, holds: Sequence[Hold], usual: Design) -> Expression:
    """low <= setpoint + under, and setpoint - over <= high, with a price on `under` and `over`.

    `usual` is the design before `released` lowered any backup in it. Returns the import that is
    short of a target. A demand charge must count it, or missing the target would save the charge.
    """
    loads = site.nameplate.demands
    dearest = max(one.unserved_cost_per_kwh for one in loads)
    cheapest = min(
        (one.unserved_cost_per_kwh for one in loads if not one.sells_response), default=dearest
    )
    unmet_kw = Expression()
    _outweigh_savings(site, program, holds, dearest)
    for hold in holds:
        assert program.share is not None
        cover: Array = np.broadcast_to(hold.cover[: program.share.shape[1]], program.share.shape)
        if hold.kind == "backup":
            _keep_backup(site, program, hold, cover, usual)
            continue
        price: Array = np.where(cover > 0, _SHARES[hold.kind] * cheapest, 0.0)
        if hold.kind == "limit":
            firm = np.where(np.arange(cover.shape[1]) == 0, PROTECTION, 1.0) * _FIRM * dearest
            price = np.where(cover == 1, firm, price)
        elif hold.kind == "target":
            price = price * (1 - is_islanded(program.inputs))
        price[:, 0] *= 1 + _SOONER
        under_kw = _write_range(program, hold.asset, hold.kind, hold.low, hold.high, price)
        if hold.kind == "target":
            is_priced: Array = np.greater(price, 0).astype(np.float64)
            unmet_kw += under_kw * is_priced
    return unmet_kw


def without_premium(site: Site, holds: Sequence[Hold], decision: Decision) -> Decision:
    """While a machine misses its hold, cap the marginal prices at the cost of unserved energy.

    The duals then include the premium on that hold, which nobody pays.
    """
    for hold in _of_machines(site, holds):
        if not hold.low - 1e-6 <= decision.table[f"{hold.asset}.kw"][0] <= hold.high + 1e-6:
            most = max(one.unserved_cost_per_kwh for one in site.nameplate.demands)
            duals = decision.marginal_prices.items()
            prices = {carrier: min(max(dual, -most), most) for carrier, dual in duals}
            return replace(decision, marginal_prices=prices)
    return decision


def _of_machines(site: Site, holds: Sequence[Hold]) -> list[Hold]:
    grid = site.grid.name if site.grid else None
    return [one for one in holds if one.kind != "backup" and one.asset != grid]


def _write_range(
    program: Program, asset: str, kind: str, low: Value, high: Value, price: Array
) -> Expression:
    """Put a price on each kWh outside a range. Returns the kW below it."""
    kw, under_kw = program.setpoints[f"{asset}.kw"], Expression()
    for side, excess, bound in (("under", -kw, -low), ("over", kw, high)):
        if np.all(bound < inf):
            # A warm window is used again if its rows have the same names.
            name = f"{asset}.{kind} {side}"
            missed = program.column(name)
            program.at_most(name, excess - missed, bound)
            program.count(asset, Account.GUIDANCE, missed * price)
            under_kw = missed if side == "under" else under_kw
    return under_kw


def _outweigh_savings(site: Site, program: Program, holds: Sequence[Hold], dearest: float) -> None:
    """The gateway obeys a machine's hold whatever it costs, be it a start or a billing peak.

    So while one lasts, a premium that is worth more than those is added to it, and in the same
    order to what comes before it: the limits, and serving the load.
    """
    if not (held := _of_machines(site, holds)):
        return
    assert program.share is not None
    assert program.design is not None
    width = program.share.shape[1]
    per_kw = sum(one.energy_scale * one.per_kw.prices.max() for one in visible_charges(site))
    lasts = np.any([one.cover[:width] > 0 for one in held], axis=0)
    premium = _MONTHS * (dearest + 2 * per_kw / program.hours) * lasts
    roles = site.roles(program.inputs, program.design, program.state)  # type: ignore[arg-type]
    by_name = {role.name: role for role in roles.all}
    for hold in (one for one in holds if one.kind in ("manual", "limit")):
        role, cover = by_name[hold.asset], hold.cover[:width]
        share = np.where((hold.kind == "limit") & (cover == 1), _FIRM, _SHARES[hold.kind])
        price = premium * share * (cover > 0)
        low: Value = hold.low
        high: Value = hold.high
        if isinstance(role, Converter):
            price = price / np.maximum(role.efficiency, 1.0)
        elif isinstance(role, Store) and hold.kind == "manual":
            kw = _manual_course(role, hold.low, holds, program)
            low, high = np.minimum(kw, low), np.maximum(kw, high)
        _write_range(program, hold.asset, f"{hold.kind} premium", low, high, price)
    # Load that is worth less than the cheapest supply is shed by choice, and stays so.
    costs = [np.where(np.greater(one.kw, 0), one.cost_per_kwh, inf) for one in roles.dispatchable]
    cheapest = reduce(np.minimum, costs, np.full_like(premium, inf))
    for load in (one for one in roles.demands if not one.sells_response):
        is_kept = (cheapest < load.unserved_cost_per_kwh) | (cheapest == inf)
        shed_kw = program.setpoints[load.key("unserved_kw")]
        program.count(load.name, Account.GUIDANCE, shed_kw * (premium * is_kept))


def _manual_course(store: Store, kw: float, holds: Sequence[Hold], program: Program) -> Array:
    """A store's power in each step at a manual setpoint: that, until it is full or spent."""
    assert program.share is not None
    course: Array = np.zeros(program.share.shape)
    level = store.level_kwh
    lowest = store.floor_kwh + store.backup_kwh + course
    for hold in (one for one in holds if (one.asset, one.kind) == (store.name, "backup")):
        lowest = np.where(hold.cover[: course.shape[1]] > 0, hold.low, lowest)
    wanted = np.clip(kw + course, -store.charge_kw, store.discharge_kw)
    for step, share in enumerate(program.share[0].tolist()):
        own, hours = store.for_share(share), share * program.step_hours
        full_kw = own.kw_between(level, store.floor_kwh + store.room_kwh, hours)
        empty_kw = own.kw_between(level, lowest[0, step], hours)
        course[0, step] = min(max(wanted[0, step], min(full_kw, 0.0)), max(empty_kw, 0.0))
        level = own.level_after(level, course[0, step], hours)
    return course


def _keep_backup(site: Site, program: Program, hold: Hold, cover: Array, usual: Design) -> None:
    """The commanded level while the hold lasts, and the study's after it."""
    stores = site.roles(program.inputs, usual).stores  # type: ignore[arg-type]
    store = next(one for one in stores if one.name == hold.asset)
    wanted_kwh = np.where(cover > 0, hold.low, store.floor_kwh + store.backup_kwh)
    wanted_kwh = wanted_kwh * (1 - is_islanded(program.inputs))
    short = program.column(f"hold {store.name} short")
    program.at_most(f"hold {store.name}", -program.setpoints[store.key("kwh")] - short, -wanted_kwh)
    program.count(store.name, Account.BACKUP_SHORT_KWH, short)
