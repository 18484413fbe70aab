"""Unit commitment: when units may start and stop, and how fast they may ramp."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from gridloop.model.accounts import Account
from gridloop.model.assets.base import Dispatch, Range
from gridloop.model.calendar import Calendar
from gridloop.model.lp.expression import Expression
from gridloop.model.lp.program import Program, Tie
from gridloop.model.series import Array, Value
from gridloop.model.sizing import Design, Sizing
from gridloop.v1 import assets_pb2
from gridloop.v1.ems_pb2 import State


@dataclass(frozen=True)
class Commitment:
    """Clustered unit commitment of one generator's identical units.

    Running units are counted in kW of size, which keeps the rows linear in an open size.

    kw = min_load * online + above_min          above_min <= (1 - min_load) * online
    online[t] - online[t-1] = started - stopped
    sum(started over the minimum up time) <= online
    sum(stopped over the minimum down time) <= size - online
    """

    name: str
    spec: assets_pb2.Generator
    sizing: Sizing
    calendar: Calendar

    @cached_property
    def up_steps(self) -> int:
        return max(1, self.calendar.steps_in(self.spec.min_up_hours))

    @cached_property
    def down_steps(self) -> int:
        return max(1, self.calendar.steps_in(self.spec.min_down_hours))

    @property
    def memory_steps(self) -> int:
        return max(self.up_steps, self.down_steps)

    @cached_property
    def ramp(self) -> float:
        """The most that a unit moves in a step, as a share of its size."""
        return min(self.spec.ramp_per_hour * self.calendar.step_hours or 1.0, 1.0)

    @cached_property
    def has_memory(self) -> bool:
        return self.memory_steps > 1 or self.ramp < 1

    @cached_property
    def is_committable(self) -> bool:
        """Whether it makes any difference which units are running."""
        spec = self.spec
        costs = spec.no_load_fuel_per_kw_hour or spec.start_cost or spec.cost.per_running_hour
        return bool(costs or spec.min_load or self.has_memory)

    def unit_kw(self, design: Design | None) -> float:
        """The size of one machine; where that is open, the largest, for which starts cost least."""
        size = self.sizing.high if design is None else design[self.name]
        return self.sizing.unit or size or 1.0

    def recent_units(self, state: State) -> list[int]:
        """The units on in each step that is remembered, oldest first."""
        own = state.generators.get(self.name)
        known = list(own.units_on[-self.memory_steps :]) if own and own.units_on else [0]
        return known[:1] * (self.memory_steps - len(known)) + known

    def last_kw(self, state: State, design: Design | None) -> float:
        """The last output, brought within what the units that were running can give."""
        own = state.generators.get(self.name)
        online = self.recent_units(state)[-1] * self.unit_kw(design)
        return min(max(own.kw if own else 0.0, self.spec.min_load * online), online)

    def formulate(self, program: Program, available: Value) -> tuple[Expression, Expression]:
        """Return the output, and the size that is running."""
        spec, size, unit = self.spec, program.size(self.sizing), self.unit_kw(program.design)
        was_online = [units * unit for units in self.recent_units(program.state)]
        was_above = self.last_kw(program.state, program.design) - spec.min_load * was_online[-1]

        starts, stops = self._past_switches(was_online, program.design)
        resting = sum(stops[len(stops) + 1 - self.down_steps :])

        most = self._most_online(size, unit, available)
        online = program.column(
            f"{self.name}.online",
            most,
            lower=self._least_online(program, unit, available, resting),
            tie=Tie.SUPPLY * spec.min_load + Tie.SWITCH,
            past=was_online[-1:],
            unit=unit,
        )
        above = program.column(f"{self.name}.above_min", size, tie=Tie.SUPPLY, past=[was_above])
        kw = spec.min_load * online + above
        program.at_most(f"{self.name}.capacity", above, (1 - spec.min_load) * online)
        if spec.HasField("available"):
            program.at_most(f"{self.name}.derating", kw, size * available)
        if spec.start_cost or self.has_memory:
            self._switching(program, kw, online, starts, stops, available)
        return kw, online

    def _past_switches(
        self, online: list[float], design: Design | None
    ) -> tuple[list[float], list[float]]:
        """The size started and stopped in each past step.

        A unit that has since tripped owes no more running time, and one that has since been started
        by hand no more rest.
        """
        changes = [now - before for before, now in pairwise(online)]
        size = self.sizing.high if design is None else design[self.name]
        stops = _latest([-change for change in changes], max(size - online[-1], 0.0))
        return _latest(changes, online[-1]), stops

    def _most_online(
        self, size: Expression | float, unit: float, available: Value
    ) -> Expression | Value:
        if not self.spec.HasField("available"):
            return size
        if isinstance(size, Expression):
            return size * np.asarray(np.ceil(available), dtype=np.float64)
        units: Array = np.ceil(available * size / unit - 1e-6).clip(0)
        return unit * units

    def _least_online(
        self, program: Program, unit: float, available: Value, resting: float
    ) -> Value:
        """Units that have run in the present step stay on for the rest of it, if they can."""
        if program.share is None or program.design is None or not program.running.get(self.name):
            return 0.0
        size = program.design[self.name]
        able = np.floor(np.minimum(available * size, size - resting) / unit + 1e-6)
        least = np.zeros(program.share.shape)
        least[:, 0] = unit * min(program.running[self.name], np.ravel(able)[0])
        return least

    def _switching(
        self,
        program: Program,
        kw: Expression,
        online: Expression,
        starts: list[float],
        stops: list[float],
        available: Value,
    ) -> None:
        name, size = self.name, program.size(self.sizing)
        started = program.column(f"{name}.started", size, tie=Tie.SWITCH, past=starts)
        per_kw = self.spec.start_cost / self.unit_kw(program.design)
        program.count(name, Account.UPKEEP, per_kw / program.hours * started)
        if not self.has_memory:
            program.at_most(f"{name}.switching", online - online.before(), started)
            return

        stopped = program.column(f"{name}.stopped", size, tie=Tie.SWITCH, past=stops)
        program.equal(f"{name}.switching", online - online.before(), started - stopped)
        program.exclude(f"{name}.started", f"{name}.stopped")
        override = self._override(program, available)
        program.at_most(f"{name}.min_up", started.recent(self.up_steps), online + override)
        program.at_most(f"{name}.min_down", stopped.recent(self.down_steps), size - online)
        if self.ramp < 1:
            least, jump = self.spec.min_load, max(self.ramp, self.spec.min_load)
            steady, rise = self.ramp * (online - started), kw - kw.before()
            program.at_most(f"{name}.ramp_up", rise, steady + jump * started - least * stopped)
            fall = steady + jump * stopped - least * started
            program.at_most(f"{name}.ramp_down", -rise, fall + override)

    def _override(self, program: Program, available: Value) -> Expression | float:
        """An outage stops a unit whatever its minimum up time and ramp say."""
        if isinstance(available, float):
            return 0.0
        # Never ahead of the outage: a unit keeps to its limits for as long as it can.
        disturbed = np.minimum.accumulate(available, axis=-1) < 1
        upper = program.size(self.sizing) * disturbed.astype(float)
        override = program.column(f"{self.name}.override", upper)
        program.count(self.name, Account.OVERRIDE_KWH, override)
        return override

    def limits(self, dispatch: Dispatch, each: float, available: Value) -> Iterator[Range]:
        """Check minimum times and ramps, which an outage excuses. A unit is of `each` kW."""
        name, state = self.name, dispatch.state
        kw, on = dispatch.table[f"{name}.kw"], dispatch.table[f"{name}.units_on"]
        steps, record = len(on), np.concatenate([self.recent_units(state), on])
        change = np.diff(record)

        def lately(events: Array, span: int) -> Array:
            return np.convolve(events, np.ones(span))[: len(events)][-steps:]

        out = np.broadcast_to(available < 1, steps).astype(float)
        excused = lately(out, self.up_steps) > 0
        owing = np.minimum(lately(change.clip(0), self.up_steps), record[-steps - 1 : -1])
        yield Range(
            f"the size of {name} within its up time", each * owing * ~excused, 0.0, each * on
        )
        resting = each * lately((-change).clip(0), self.down_steps)
        was_on = each * record[-steps - 1 : -1]
        free = np.maximum(dispatch.design[name] - resting, np.minimum(was_on, each * on))
        yield Range(f"the size of {name} past its down time", each * on, 0.0, free)

        rise = np.diff(kw, prepend=self.last_kw(state, dispatch.design))
        steady = self.ramp * np.minimum(was_on, each * on)
        jump = max(self.ramp, self.spec.min_load) * (each * on - was_on)
        fall = np.where(out, -np.inf, jump.clip(max=0) - steady)
        yield Range(f"the ramp of {name}", rise, fall, steady + jump.clip(0))


def _latest(changes: list[float], most: float) -> list[float]:
    """The rises among some changes, from the last one back until they come to so much."""
    rises = []
    for change in reversed(changes):
        rises.append(min(max(change, 0.0), most))
        most -= rises[-1]
    return rises[::-1]
