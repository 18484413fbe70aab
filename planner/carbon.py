"""Meeting a carbon cap with a shadow price: a price on CO2 that the EMS sees and nobody pays."""

import numpy as np

from gridloop.model.site import Site
from gridloop.model.sizing import Design
from gridloop.planner.economics.design_costs import Candidate, DesignCosts
from gridloop.planner.economics.limits import CO2
from gridloop.planner.evaluator import Evaluator

# Each round tries two prices, which leaves a third of the range.
_ROUNDS = 6


def shadow_price_range(site: Site) -> tuple[float, float]:
    """From the study's own price up to just short of where the EMS would rather shed load."""
    stated = site.study.ems.shadow_price_per_tonne
    if not site.study.limits.HasField("co2_tonnes"):
        return stated, stated
    paid = site.study.finance.carbon_price_per_tonne / 1000
    roles = site.roles(site.series, site.largest)
    # Each supply's dearest kWh, at the price that is paid and at 1 more for each kg.
    supplies = [
        [float(np.max(supply.cost_with_carbon(price))) for price in (paid, paid + 1)]
        for supply in roles.supplies
        if supply.rated_kw
    ]
    shedding = min(demand.unserved_cost_per_kwh for demand in roles.demands)
    prices = [
        1000 * (max(shedding, 2 * abs(cost)) - cost) / (taxed - cost)
        for cost, taxed in supplies
        if taxed > cost
    ]
    return stated, max(stated, 0.9 * min(prices, default=0.0))


def under_cap(
    evaluator: Evaluator, design: Design, weights: tuple[tuple[str, float], ...] = ()
) -> DesignCosts:
    """Evaluate a design at the lowest shadow price that meets the cap, or else at the study's."""

    def at(price: float) -> Candidate:
        return Candidate(tuple(design.items()), price, weights)

    def lowest_within(prices: list[float]) -> int | None:
        tried = evaluator.evaluate([at(price) for price in prices])
        return next((i for i, one in enumerate(tried) if one.excesses.get(CO2, 0) <= 0), None)

    stated, high = shadow_price_range(evaluator.site)
    if lowest_within([stated]) is not None or high == stated or lowest_within([high]) is None:
        return evaluator.evaluate([at(stated)])[0]
    low = max(stated, high / 4096)
    for _ in range(_ROUNDS):
        prices = np.geomspace(low, high, 4).tolist()
        prices[-1], found = high, lowest_within(prices[1:3])
        index = 3 if found is None else 1 + found
        low, high = prices[index - 1], prices[index]
    return evaluator.evaluate([at(high)])[0]
