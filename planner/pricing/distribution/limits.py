"""Price limits that follow the market, after section IV.B of Zhang et al. (2015)."""

from collections.abc import Sequence

import numpy as np

from gridloop.model.series import Array


def dynamic_limits(
    wholesale_price: Array, demand_kw: Array, generator_costs: Sequence[float], floor: float
) -> tuple[Array, Array]:
    """The lowest and highest price of each step. The wholesale price is always between them.

    A: demand is high and wholesale dearer than any generator: from the dearest one to wholesale.
    B: demand is low and wholesale cheaper than any generator: from `floor` to wholesale.
    C: otherwise, the interval that spans wholesale and the generators' costs.
    """
    cheapest, dearest = min(generator_costs), max(generator_costs)
    # The mean of a steady demand can round to just above it.
    is_high = demand_kw >= demand_kw.mean() - 1e-12 * abs(demand_kw.mean())
    rule_a = is_high & (wholesale_price >= dearest)
    rule_b = ~is_high & (wholesale_price <= cheapest)
    lowest = np.select([rule_a, rule_b], [dearest, floor], cheapest)
    highest = np.where(rule_b, wholesale_price, dearest)
    return np.minimum(lowest, wholesale_price), np.maximum(highest, wholesale_price)
