"""One bus's dynamic programs: its net load's chain, and a program for each reservoir.

Each reservoir is scaled up as if it were all that the bus had, and answers for its own share of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridloop.ems.cost_to_go import layout
from gridloop.ems.cost_to_go.merit_order import MeritOrder
from gridloop.ems.cost_to_go.program import DynamicProgram, PeakGrid
from gridloop.ems.cost_to_go.reservoirs import NO_RESERVOIR, Reservoir
from gridloop.ems.cost_to_go.stages import Stages
from gridloop.ems.cost_to_go.uncertainty import NetLoadChain
from gridloop.model.calendar import Calendar
from gridloop.model.series import Array

# The past errors of a bus's net load and of its demand.
Errors = tuple[Array, Array]


@dataclass(frozen=True)
class Resolution:
    """How many values of each part of the state a program tells apart."""

    errors: int
    peaks: int
    levels: int


CERTAIN = Resolution(1, 30, 41)
COARSE = Resolution(1, 20, 21)
UNCERTAIN = Resolution(13, 1, 33)
UNCERTAIN_PEAK = Resolution(9, 16, 13)


def errors_of(seen: MeritOrder, said: MeritOrder) -> Errors:
    return seen.net_kw - said.net_kw, seen.demand_kw - said.demand_kw


class BusPrograms:
    """Writes a bus's programs. Its stages may be those of several `fits`, laid end to end."""

    def __init__(
        self,
        calendar: Calendar,
        stages: Stages,
        bus: MeritOrder,
        reservoirs: Sequence[Reservoir],
        errors: Errors | None,
        size: Resolution,
        fits: int = 1,
    ) -> None:
        self.bus, self.size, self.hours = bus, size, stages.steps_each * calendar.step_hours
        self._calendar, self._stages, self._reservoirs = calendar, stages, reservoirs
        net_kw, demand_kw = (stages.means(kw) for kw in (bus.net_kw, bus.demand_kw))
        if errors is None:
            self.chain = NetLoadChain.certain(net_kw)
        else:
            shape = fits, -1, calendar.steps_per_day // stages.steps_each, stages.steps_each
            net, demand = (past.reshape(shape).sum(axis=3) / shape[3] for past in errors)
            expected = net_kw.reshape(fits, -1), demand_kw.reshape(fits, -1)
            self.chain = NetLoadChain.learned(*expected, net, demand, size.errors)

    def levels(self, net_kw: Array) -> int:
        """A store that is large beside its flows needs more levels, or rounding would drain it."""
        mean_kw = max(np.abs(net_kw).sum() / len(net_kw), 1e-9)
        hours, fewest = sum(one.room_kwh for one in self._reservoirs) / mean_kw, self.size.levels
        return int(min(max(2 * hours, fewest) / self.hours**0.5, 4 * fewest))

    def shares(self, price: float) -> list[tuple[Reservoir, float]]:
        """Each reservoir's share of the bus, where energy costs about `price`."""
        weights = [(one, one.usefulness(price)) for one in self._reservoirs or [NO_RESERVOIR]]
        total = sum(weight for _, weight in weights)
        return [(one, max(weight / total, 1e-6)) for one, weight in weights]

    def program(
        self, offers: Array, peaks: PeakGrid | None, reservoir: Reservoir, share: float, levels: int
    ) -> DynamicProgram:
        means = self._stages.means
        stages = np.zeros((self._stages.count, 8))
        stages[:, layout.CHARGE_KW] = means(reservoir.charge_kw) / share
        stages[:, layout.DISCHARGE_KW] = means(reservoir.discharge_kw) / share
        stages[:, layout.COST_PER_KWH] = reservoir.cost_per_kwh
        stages[:, layout.PERSISTENCE] = self.chain.persistence
        stages[:, layout.RETENTION] = reservoir.retention**self._stages.steps_each
        stages[:, layout.HOURS] = self.hours
        for export in (one.export for one in self.bus.roles.supplies if one.export):
            price = stages[:, layout.EXPORT_PRICE] = means(export.price_per_kwh)
            stages[:, layout.EXPORT_KW] = means(export.kw) * (price > 0)
        store = np.empty(3)
        store[layout.ROOM_KWH] = reservoir.room_kwh / share
        store[layout.CHARGE_EFFICIENCY] = reservoir.charge_efficiency
        store[layout.DISCHARGE_EFFICIENCY] = reservoir.discharge_efficiency
        cheapest = float(np.median(offers[:, 0, layout.PRICE])) - reservoir.cost_per_kwh
        leftover = max(cheapest, 0.0) * reservoir.discharge_efficiency / 2
        return DynamicProgram(self.chain, offers, stages, store, levels, peaks, leftover)
