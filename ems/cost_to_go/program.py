"""One dynamic program: a store and at most one demand charge, on one bus."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType

import numpy as np

from gridloop.ems.cost_to_go import layout
from gridloop.ems.cost_to_go.uncertainty import NetLoadChain
from gridloop.model.series import Array


@dataclass(frozen=True)
class PeakGrid:
    """The billing peaks that a program tells apart, and the bill for each at the period's end."""

    kw: Array
    # A peak never falls, so in this period those before this index need no solving.
    least: int
    bill: Array
    # The first stage of the next period, and the part of its bill that the stages from there bear.
    end: int
    next_bill: Array


@dataclass(frozen=True)
class DynamicProgram:
    """The numbers of one program, laid out as `layout` says."""

    chain: NetLoadChain
    offers: Array
    stages: Array
    store: Array
    levels: int
    peaks: PeakGrid | None
    # What a kWh in the store is worth after the last stage.
    leftover_price: float
    # The stages whose cost to go is wanted.
    kept: int = 0

    def from_stage(self, first: int, end: int) -> "DynamicProgram":
        """The same program from a later stage on, keeping the cost to go of those before `end`."""
        peaks = self.peaks and replace(self.peaks, end=self.peaks.end - first)
        return replace(self._part(slice(first, None)), peaks=peaks, kept=end - first)

    def until(self, end: int, *, goes_on: bool) -> "DynamicProgram":
        """The same program up to a stage. Unless time goes on, what is left there is worthless."""
        part = self if end == len(self.stages) else self._part(slice(end))
        return part if goes_on else replace(part, leftover_price=0.0)

    def _part(self, stages: slice) -> "DynamicProgram":
        whole = self.chain
        chain = NetLoadChain(whole.kw[stages], whole.persistence[stages], whole.transitions)
        return replace(self, chain=chain, offers=self.offers[stages], stages=self.stages[stages])

    def solve(
        self, level_slopes: Array, peak_slopes: Array, level_weight: float, peak_weight: float
    ) -> Callable[..., None]:
        """Run the recursion. Returns the kernel's `marginal_values` on it."""
        peaks = self.peaks
        peaks_kw, end = (
            (peaks.kw[peaks.least :], peaks.end) if peaks else (np.zeros(1), len(self.stages))
        )
        outputs = (level_slopes, peak_slopes, level_weight, peak_weight)
        return partial(load_kernel().marginal_values, *self._solved(), peaks_kw, end, *outputs)

    def policy_levels(self, net_kw: Array, offers: Array, stored_kwh: float) -> Array:
        """With no peak: the energy kept after each of the first stages, as they turn out."""
        table, chain_kw, _, *plant = self._solved()
        levels_kwh = np.empty(len(net_kw))
        load_kernel().follow_policy(table, chain_kw, offers, *plant, net_kw, stored_kwh, levels_kwh)
        return levels_kwh

    def _solved(self) -> tuple[Array, ...]:
        table = self._recurse()[0]
        return table, self.chain.kw, self.offers, self.stages, self.store, *self._workspace()

    def reached_kw(self) -> float:
        """The peak that the period will reach anyway, from a full store and no error."""
        assert self.peaks
        values = self._recurse()[1]
        costs = values[len(values) // 2, :, -1]
        is_free = costs <= costs[0] + 1e-9 * np.ptp(costs)
        return float(self.peaks.kw[self.peaks.least :][is_free][-1])

    def _recurse(self) -> tuple[Array, Array]:
        """The expected cost to go after each kept stage, and the cost to go before the first."""
        peaks, count = self.peaks, len(self.stages)
        spacing_kwh = self.store[layout.ROOM_KWH] / (self.levels - 1)
        values = np.empty((self.chain.kw.shape[1], 1, self.levels))
        values[:] = np.arange(self.levels) * (-self.leftover_price * spacing_kwh)
        if not peaks:
            return self._back(values, 0, count, np.zeros(1)), values
        # The next period starts from no peak, so only stored energy carries over.
        values = values + peaks.next_bill[:, None]
        later = self._back(values, peaks.end, count, peaks.kw)
        values = values[:, :1] + peaks.bill[peaks.least :, None]
        table = self._back(values, 0, peaks.end, peaks.kw[peaks.least :])
        return np.concatenate([table, later]) if len(later) else table, values

    def _back(self, values: Array, first: int, end: int, peaks_kw: Array) -> Array:
        chain, kept = self.chain, np.empty((max(min(self.kept, end) - first, 0), *values.shape))
        problem = (chain.kw, chain.transitions, chain.moves, self.offers, self.stages, self.store)
        scratch = (np.empty_like(values), *self._workspace())
        load_kernel().recurse(values, first, end, *problem, peaks_kw, kept, *scratch)
        return kept

    def _workspace(self) -> tuple[Array, Array]:
        return np.empty((2, 2 * self.offers.shape[1] + 4)), np.empty((2, self.levels))


def load_kernel() -> ModuleType:
    """Numba is slow to import, which a site with no such program is spared."""
    from gridloop.ems.cost_to_go import kernel

    return kernel
