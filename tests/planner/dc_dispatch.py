"""DC optimal power flow on the product's shift factors and cost segments, which it checks."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from gridloop.model.network import branch_limits_mw, bus_positions
from gridloop.planner.pricing.network import dc
from gridloop.planner.pricing.network.costs import cost_segments


@dataclass(frozen=True)
class OptimalFlow:
    cost_per_hour: float
    output_mw: np.ndarray
    flow_mw: np.ndarray
    price_per_mwh: np.ndarray


def dispatch(network):
    """The cheapest way to serve the network's loads for an hour, with each bus's marginal price."""
    curves, place = [cost_segments(one) for one in network.stations], bus_positions(network)
    factors, load_mw, limit_mw = (
        dc.shift_factors(network),
        dc.loads_mw(network),
        branch_limits_mw(network),
    )
    by_station = factors[:, [place[one.bus] for one in network.stations]]
    owner = np.repeat(np.eye(len(curves)), [len(one.widths_mw) for one in curves], axis=1)
    min_mw, limited = np.array([one.min_mw for one in curves]), np.isfinite(limit_mw)
    base_mw = dc.shifter_flows_mw(network) - factors @ load_mw + by_station @ min_mw
    lines = (by_station @ owner)[limited]
    best = linprog(
        np.concatenate([one.prices_per_mwh for one in curves]),
        A_ub=np.vstack([lines, -lines]),
        b_ub=np.append((limit_mw - base_mw)[limited], (limit_mw + base_mw)[limited]),
        A_eq=np.ones((1, owner.shape[1])),
        b_eq=[load_mw.sum() - min_mw.sum()],
        bounds=[(0, width) for one in curves for width in one.widths_mw],
    )
    forward, backward = np.split(best.ineqlin.marginals, 2)
    return OptimalFlow(
        cost_per_hour=best.fun + sum(one.cost_at_min_per_hour for one in curves),
        output_mw=min_mw + owner @ best.x,
        flow_mw=base_mw + by_station @ owner @ best.x,
        price_per_mwh=best.eqlin.marginals[0] + (forward - backward) @ factors[limited],
    )
