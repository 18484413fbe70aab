"""A site's cost to go, as a weighted sum of dynamic programs that each have one store.

Each demand charge is scaled up as if it were the only one, as each reservoir is. With one of each,
as on most sites, that is the exact program.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter

import numpy as np

from gridloop.ems.cost_to_go.bus import (
    CERTAIN,
    COARSE,
    UNCERTAIN,
    UNCERTAIN_PEAK,
    BusPrograms,
    Errors,
)
from gridloop.ems.cost_to_go.curves import CostToGo, Curve, Term
from gridloop.ems.cost_to_go.merging import with_far_hours_merged
from gridloop.ems.cost_to_go.merit_order import MeritOrder
from gridloop.ems.cost_to_go.offers import stage_offers
from gridloop.ems.cost_to_go.peaks import BillingPeriod
from gridloop.ems.cost_to_go.program import DynamicProgram, PeakGrid, load_kernel
from gridloop.ems.cost_to_go.reservoirs import Reservoir
from gridloop.ems.cost_to_go.stages import Stages
from gridloop.model.calendar import Calendar
from gridloop.model.series import Array

# Where load can wait, a new peak costs at least this share of its rate. The programs blur
# deadlines, and so may take a peak for certain that the window can avoid for nothing.
_LEAST_PEAK_SHARE = 0.005


class CostToGoBuilder:
    """Solves the programs of one bus after another, and gathers them in `result`."""

    def __init__(
        self, calendar: Calendar, stages: Stages, step: int, end_step: int, price: float
    ) -> None:
        """The result serves windows from `step` that end before `end_step`, in units of `price`."""
        self._calendar, self._stages, self._price = calendar, stages, price
        self._first, self._end = (
            stages.of_step(step),
            min(stages.of_step(end_step - 1) + 1, stages.count),
        )
        self._scale = 1 / (price * calendar.step_hours)
        self.result = CostToGo(stages, self._first, self._end)

    def add_bus(
        self,
        carrier: str,
        bus: MeritOrder,
        reservoirs: Sequence[Reservoir],
        errors: Errors | None,
        periods: Sequence[BillingPeriod],
    ) -> None:
        """Solve a bus's programs. It has no `errors` where its forecast is certain."""
        periods = [one for one in periods if one.highest_rate > 0 and one.counts.any()]
        if not reservoirs and not (periods and len(bus.offers) > 1):
            return
        size = CERTAIN if errors is None else UNCERTAIN_PEAK if periods else UNCERTAIN
        programs = BusPrograms(self._calendar, self._stages, bus, reservoirs, errors, size)
        levels, shares = programs.levels(bus.net_kw), programs.shares(self._price)
        pieces = {one.name: self._pieces(one, levels - 1) for one in reservoirs}
        if (each := self._stages.steps_each) > 1:
            means = np.repeat(self._stages.means(bus.net_kw), each)
            self.result.ripples_kw[carrier] = bus.net_kw[: len(means)] - means
        for name, charge_share, offers, grid in self._charges(programs, shares, periods):
            for one, share in shares:
                program = programs.program(offers, grid, one, share, pieces.get(one.name, 1) + 1)
                self._add_term(program, carrier, one, share, name, charge_share)

    def _add_term(
        self,
        program: DynamicProgram,
        carrier: str,
        reservoir: Reservoir,
        share: float,
        charge: str,
        charge_share: float,
    ) -> None:
        result, weight = self.result, charge_share * self._scale
        level_slopes = result.levels[reservoir.name].slopes if reservoir.name else np.zeros(1)
        wanted = self._ending(program).from_stage(self._first, self._end)
        add_slopes = with_far_hours_merged(wanted).solve(
            level_slopes[bool(reservoir.backup_kwh) :],
            result.peaks[charge].slopes if charge else np.zeros(1),
            weight * reservoir.weight * reservoir.bus_kwh_per_kwh,
            weight * share,
        )
        kwh_per_kwh = reservoir.bus_kwh_per_kwh / share
        result.terms.append(
            Term(carrier, reservoir.name, charge, reservoir.backup_kwh, kwh_per_kwh, add_slopes)
        )

    def _pieces(self, reservoir: Reservoir, count: int) -> int:
        """Give a reservoir its curve, unless another bus has. Count its pieces above any backup."""
        if reservoir.name not in self.result.levels:
            widths = np.full(count, reservoir.room_kwh / reservoir.bus_kwh_per_kwh / count)
            if reservoir.backup_kwh:
                widths = np.append(reservoir.backup_kwh, widths)
            self.result.levels[reservoir.name] = Curve(0.0, widths, np.zeros(len(widths)))
        return len(self.result.levels[reservoir.name].widths) - bool(reservoir.backup_kwh)

    def _ending(self, program: DynamicProgram) -> DynamicProgram:
        return program.until(self._stages.count, goes_on=self._stages.goes_on(self._calendar))

    def _charges(
        self,
        programs: BusPrograms,
        shares: Sequence[tuple[Reservoir, float]],
        periods: Sequence[BillingPeriod],
    ) -> Iterator[tuple[str, float, Array, PeakGrid | None]]:
        """For each demand charge, or for none: its name, share, merit order and peaks."""
        bus, chain, size = programs.bus, programs.chain, programs.size
        stages, total = self._stages, sum(period.highest_rate for period in periods)
        if not periods:
            yield "", 1.0, stage_offers(bus, stages, np.zeros(stages.count)), None
        reservoirs = [one for one, _ in shares if one.name]
        shaving_kw = float(sum(offer.kw.max() for offer in bus.offers if not offer.is_import))
        shaving_kw += sum(min(one.rated_kw, 2 * one.room_kwh) for one in reservoirs)
        # More than fills the reservoirs in a night is of no use.
        charging_kw = sum(min(one.rated_kw, one.room_kwh / 4) for one in reservoirs)
        for period in periods:
            name, share = period.charge.name, period.highest_rate / total
            offers = stage_offers(bus, stages, (period.metered > 0) * total / programs.hours)
            lay_out = partial(period.grid, chain.kw, shaving_kw, charging_kw, 1 / share)
            near_kw = None
            if size is CERTAIN:
                # Nothing blurs the best peak, so a coarse program finds where to look closely.
                coarse = replace(lay_out(COARSE.peaks), least=0)
                main = max(shares, key=itemgetter(1))
                program = programs.program(offers, coarse, *main, COARSE.levels)
                near_kw = self._ending(program).reached_kw()
            grid = lay_out(size.peaks, near_kw)
            # The next period starts from no peak, so a window that reaches it needs them all.
            grid = replace(grid, least=0) if grid.end < self._end else grid
            kw = grid.kw[grid.least :]
            slopes = np.zeros(len(kw))
            self.result.peaks[name] = Curve(kw[0], np.append(np.diff(kw), np.inf), slopes)
            rate = self._scale * share * (grid.bill[-1] - grid.bill[-2]) / (kw[-1] - kw[-2])
            least = rate * _LEAST_PEAK_SHARE * any(one.deadline for one in bus.roles.demands)
            ends = (least, rate, grid.end - self._first)
            self.result.finishers[name] = partial(
                load_kernel().finish_peak_slopes, slopes, kw, *ends
            )
            self.result.least_peaks_kw[name] = period.peak_kw
            yield name, share, offers, grid
