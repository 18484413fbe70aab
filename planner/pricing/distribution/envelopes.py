"""Dynamic operating envelopes: caps on each microgrid's exchange that keep the feeder's limits.

One price cannot hold a limit, since a microgrid takes all or nothing on either side of its own
cost. So in each step the room that the other customers leave is shared out before any price is set,
such that the limits hold whatever each microgrid does within its share. The sharing is linear, and
is then fitted until an AC power flow agrees, with all importing and with all exporting.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gridloop.model.carriers import ELECTRICITY
from gridloop.model.network import branch_limits_mw, with_defaults
from gridloop.model.series import Array
from gridloop.model.site import Site
from gridloop.planner.pricing.distribution.feeder import Feeder
from gridloop.planner.pricing.network import dc, limits
from gridloop.planner.pricing.network.flows import PowerFlows
from gridloop.planner.pricing.prices import KW_PER_MW

_MOST_ROUNDS = 12
# The fit ends with less than this share of the room unused.
_SPARE_SHARE = 1e-3
# Of the way from a use that keeps a limit to one that breaks it. Less would only creep.
_LEAST_MOVE = 0.02
# A step in which all that is wanted takes less than this share of the room needs no AC check.
_AMPLE_SHARE = 0.25
# In MW or per unit.
_ROUNDING = 1e-7


def wanted_kw(site: Site) -> Array:
    """The most that a site could import and export, by step and then direction."""
    assert site.grid
    roles = site.roles(site.series, site.design({}))
    own, steps = roles.on(ELECTRICITY), np.zeros(site.calendar.steps)
    deadlines = [one.deadline for one in own.demands if one.deadline]
    passed = {one.store: one.efficiency for one in own.shared_limits}
    takes = [
        *(one.kw + one.max_shift_kw for one in own.demands if not one.deadline),
        *(np.maximum(one.deadline.max_kw, one.kw) for one in own.demands if one.deadline),
        *(one.charge_kw / passed.get(one.name, 1.0) for one in own.stores),
        *(one.kw / one.efficiency for one in roles.converters if one.source == ELECTRICITY),
    ]
    gives = [
        *(one.kw for one in own.supplies if not one.export),
        *(one.kw * one.coproduct_per_kwh for one in roles.supplies if one.coproduct == ELECTRICITY),
        *(one.discharge_kw for one in own.stores),
        *(one.discharge_kw for one in deadlines),
        *(one.kw for one in own.converters),
    ]
    for one in roles.converters:
        side = one.side_flows.get(ELECTRICITY, 0.0)
        (gives if side > 0 else takes).append(abs(side) * one.kw)
    return np.column_stack(
        [
            np.minimum(sum(takes, steps), site.grid.import_limit_kw(site.series)),
            np.minimum(sum(gives, steps), site.grid.export_limit_kw(site.series)),
        ]
    )


def operating_envelopes(feeder: Feeder, wanted: Sequence[Array], *, holds_voltage: bool) -> Array:
    """What is allowed of each microgrid's `wanted_kw`, by microgrid, step and direction."""
    held = _HeldLimits(feeder, holds_voltage=holds_voltage)
    # By step: every microgrid's import, and then every one's export.
    allowed_mw = np.stack(wanted, axis=2).reshape(len(feeder.load_mw), -1) / KW_PER_MW
    if held.uses.size:
        idle = held.margins(feeder.flows(np.zeros((len(allowed_mw), len(wanted)))))
        is_tight = (allowed_mw @ held.uses.T > _AMPLE_SHARE * idle).any(axis=1)
        for step in np.flatnonzero(is_tight).tolist():
            allowed_mw[step] = _fit(held, step, idle[step], allowed_mw[step])
    return KW_PER_MW * allowed_mw.reshape(-1, 2, len(wanted)).transpose(2, 0, 1)


def _fit(held: "_HeldLimits", step: int, idle: Array, most_mw: Array) -> Array:
    """One step's shares, with the room of each limit that they break found by regula falsi.

    `idle` is each limit's margin without the microgrids. They may not add to a limit's excess.
    """
    room = np.where(held.is_linear, idle.clip(0), np.inf)
    # Each limit's use and margin, at the last shares that kept it and the last that broke it.
    origin = np.stack([np.zeros(len(idle)), idle.clip(0)])
    kept, broken, safe_mw = origin, np.full(origin.shape, np.nan), None
    for _ in range(_MOST_ROUNDS):
        shares_mw = max_min_shares(held.uses, room, most_mw)
        used = held.uses @ shares_mw
        margin = held.corner_margins(step, shares_mw, np.isfinite(idle)) - idle.clip(max=0)
        is_over = (margin < -_ROUNDING) & (used > _ROUNDING)
        broken = np.where(is_over, [used, margin], broken)
        kept = np.where(is_over & (kept[0] >= used), origin, kept)
        kept = np.where(~is_over & np.isfinite(margin), [used, margin.clip(0)], kept)
        is_cut = ~np.isnan(broken[0])
        if not is_over.any():
            safe_mw = shares_mw
            if not (is_cut & (used > room - _ROUNDING) & (margin > _SPARE_SHARE * idle)).any():
                break
        (low, spare), (high, lack) = kept[:, is_cut], broken[:, is_cut]
        share = np.where(np.isfinite(lack), spare / (spare - lack), 0.5).clip(_LEAST_MOVE)
        room[is_cut] = low + share * (high - low)
    return shares_mw if safe_mw is None else safe_mw


def max_min_shares(uses: Array, room: Array, most: Array) -> Array:
    """Max-min fair shares, up to `most`, with `uses @ shares <= room`, by progressive filling."""
    is_scarce = uses @ most > room
    uses, room = uses[is_scarce], room[is_scarce]
    is_rising = uses.any(axis=0)
    shares = np.where(is_rising, 0.0, most)
    while is_rising.any():
        rate = uses @ is_rising
        reach = np.divide(
            room - uses @ shares, rate, out=np.full(len(room), np.inf), where=rate > 0
        )
        left = np.where(is_rising, most - shares, np.inf)
        rise = min(reach.min(), left.min())
        shares += max(rise, 0.0) * is_rising
        is_rising &= (left > rise) & ~uses[reach <= rise].any(axis=0)
    return shares


class _HeldLimits:
    """The limits to hold: each rated branch either way, the supply, and perhaps each voltage.

    Power through a reactance lowers the voltage whichever way it flows, by its square. So each
    least voltage counts twice more, under import and under export, with no linear room.
    """

    def __init__(self, feeder: Feeder, *, holds_voltage: bool) -> None:
        self._feeder, network = feeder, with_defaults(feeder.network)
        self._limit_mw, self._limit_mva = limits.ratings(network)
        self._supply_mw = limits.supply_range_mw(network)[1]
        ranges = np.array([(bus.min_voltage_pu, bus.max_voltage_pu) for bus in network.buses])
        self._low_pu, self._high_pu = ranges.T
        is_rated = np.isfinite(branch_limits_mw(network))
        floats = [
            holds_voltage and not bus.voltage_pu and bus.number != network.reference_bus
            for bus in network.buses
        ]
        self._is_held = np.concatenate(
            [is_rated, is_rated, [self._supply_mw < np.inf], *[floats] * 4]
        ).astype(bool)
        factors = dc.shift_factors(network)
        flow = -factors[:, feeder.positions]
        # On a radial feeder these are the impedance that two buses' paths share (LinDistFlow).
        drop, sag = (
            -factors.T @ (np.array(per_unit)[:, None] * flow) / network.base_mva
            for per_unit in (
                [branch.resistance_pu for branch in network.branches],
                [branch.reactance_pu for branch in network.branches],
            )
        )
        per_mw = np.vstack([flow, -flow, np.ones(flow.shape[1]), drop, -drop])
        uses = np.block([[per_mw, -per_mw], [sag, 0 * sag], [0 * sag, sag]]).clip(0)
        # By limit: the room that a MW of each microgrid's import takes, and then of its export.
        self.uses = uses[self._is_held]
        self.is_linear = (np.arange(len(uses)) < len(per_mw))[self._is_held]

    def corner_margins(self, step: int, shares_mw: Array, is_known: NDArray[np.bool_]) -> Array:
        """Each limit's least margin with all importing or all exporting, where that bears on it."""
        corners_mw = shares_mw.reshape(2, -1)
        flows = self._feeder.flows(KW_PER_MW * corners_mw * [[1], [-1]], [step, step])
        used = np.einsum("lcm,cm->cl", self.uses.reshape(len(self.uses), 2, -1), corners_mw)
        margins = np.where(used > 0, self.margins(flows), np.inf)
        # Where the voltage collapses there is no flow to read, and the weakest bus takes the blame.
        for corner in np.flatnonzero(~flows.converged):
            if (sags := used[corner] * (is_known & ~self.is_linear)).any():
                margins[corner, sags.argmax()] = -np.inf
        return np.asarray(margins.min(axis=0))

    def margins(self, flows: PowerFlows) -> Array:
        """By step and limit: the room that is left, or infinity where the flows do not say."""
        mw, mvar = flows.branch_mva.real, flows.branch_mva.imag
        most_mw = np.minimum(self._limit_mw, np.sqrt((self._limit_mva**2 - mvar**2).clip(0)))
        parts = [
            (most_mw - mw).min(axis=1),
            (most_mw + mw).min(axis=1),
            self._supply_mw - flows.supply_mw,
            flows.voltage_pu - self._low_pu,
            self._high_pu - flows.voltage_pu,
            *[flows.voltage_pu - self._low_pu] * 2,
        ]
        margins = np.column_stack(parts)[:, self._is_held]
        return np.where(np.isnan(margins), np.inf, margins)
