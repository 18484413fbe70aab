"""Load shedding is the last resort: it dodges no demand charge, and makes no saving for later."""

from functools import reduce

import numpy as np

from gridloop.ems.cost_to_go.merit_order import MeritOrder
from gridloop.model.accounts import Account
from gridloop.model.assets.roles import Roles
from gridloop.model.carriers import ELECTRICITY
from gridloop.model.lp.expression import Expression
from gridloop.model.lp.program import Meter, Program
from gridloop.model.series import Array

# In the present step, losing the dearest load counts so many times over.
PROTECTION = 50.0


def metered_kw(
    program: Program, roles: Roles, meter: Meter, carbon_price_per_kg: float
) -> Expression:
    """The import that a peak is judged on, counting shed load as if it had been imported.

    Load that the grid could not serve, or only for more than it is worth, is left out. In an outage
    it bears the charge directly instead, so that no store is saved for a later peak at its expense.
    """
    grid = roles.grid
    price, can_import = grid.cost_with_carbon(carbon_price_per_kg), np.greater(grid.kw, 0)
    in_outage = ~can_import & (grid.rated_kw > 0)
    per_kwh = meter.charge.energy_scale * meter.charge.per_kw.prices.max() / program.hours
    metered = meter.kw
    for load in roles.demands:
        ratios = [
            one.efficiency for one in roles.on(load.carrier).converters if one.source == ELECTRICITY
        ]
        if load.carrier == ELECTRICITY or ratios:
            drawn = 1.0 if load.carrier == ELECTRICITY else 1 / reduce(np.minimum, ratios)
            worth_it = np.asarray(price * drawn < load.unserved_cost_per_kwh, dtype=float)
            # Only what is shed by choice, and not what no supply could have delivered.
            saved = drawn * worth_it * Expression(program.setpoints[load.key("unserved_kw")].terms)
            metered += np.asarray(can_import, dtype=float) * saved
            if np.any(in_outage):
                program.count(load.name, Account.GUIDANCE, per_kwh * in_outage * saved)
    return metered


def protection(program: Program, roles: Roles, buses: dict[str, MeritOrder], count: int) -> Array:
    """What shedding costs besides in each present step, by column and step.

    A load may be shed now to save a dearer one later. The dearest has no such excuse, so whatever
    else the future holds, it is served while anything can serve it for less than it is worth.
    """
    extra, names = np.zeros((len(program.columns), count)), list(program.columns)
    for bus in buses.values():
        rivals = roles.demands if roles.converters else bus.roles.demands
        supply_costs = [offer.price * (offer.kw > 0) for offer in bus.offers]
        supply_costs += [np.full(count, store.cost_per_kwh) for store in bus.roles.stores]
        for load in bus.roles.demands:
            cost = load.unserved_cost_per_kwh
            if not load.sells_response and all(cost >= one.unserved_cost_per_kwh for one in rivals):
                is_worth_it = cost > np.max(supply_costs, axis=0, initial=0.0)
                for column, _ in program.setpoints[load.key("unserved_kw")].terms:
                    extra[names.index(column)] = (PROTECTION - 1) * cost * is_worth_it
    return extra
