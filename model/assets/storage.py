"""Batteries and thermal stores."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, reduce
from math import inf
from typing import Any, Literal, TypeVar

import numpy as np

from gridloop.model.accounts import Account
from gridloop.model.assets.backup import is_islanded, keep_backup, soc_problems, unknown_start
from gridloop.model.assets.base import (
    Asset,
    Dispatch,
    Range,
    availability,
    connect_store,
    cost_problems,
    count_output,
)
from gridloop.model.assets.roles import Role, Store
from gridloop.model.carriers import ELECTRICITY, carrier_of
from gridloop.model.inputs import Input
from gridloop.model.lp.expression import Expression
from gridloop.model.lp.program import Program, Tie, variable
from gridloop.model.problems import Problem
from gridloop.model.schedule import Table
from gridloop.model.series import Value
from gridloop.model.sizing import SHARE, Design, Sizing, size_problems, years_in_service
from gridloop.v1 import assets_pb2
from gridloop.v1.ems_pb2 import State
from gridloop.v1.study_pb2 import Study

_Size = TypeVar("_Size", float, Expression | float)


class Storage(Asset[assets_pb2.Storage]):
    """A store of any carrier, as a reservoir with losses on the way in, out and standing.

    `stored` is the energy above `min_soc`, which is all that self-discharge acts on.

    stored[t] = kept * stored[t-1] + hours * (charge * efficiency - discharge / efficiency)
    """

    section = "storage"
    quantities = ("kw", "kwh")
    measured = ("kw", "soc", "kwh", "available")

    @staticmethod
    def problems(spec: assets_pb2.Storage, study: Study, path: str) -> Iterator[Problem]:
        yield from size_problems(spec.size_kwh, spec.cost, f"{path}.size_kwh")
        yield from cost_problems(spec.cost, f"{path}.cost", also=("per_kwh", "life_cycles"))
        if spec.HasField("power_per_kwh") == spec.HasField("inverter"):
            yield Problem(path, "give either power_per_kwh or inverter, to limit its power")
        if spec.HasField("inverter"):
            inverter = spec.inverter
            yield from size_problems(inverter.size_kw, inverter.cost, f"{path}.inverter.size_kw")
            yield from cost_problems(inverter.cost, f"{path}.inverter.cost")
        yield from soc_problems(spec, study, path)
        for switch in ("charge_from_grid", "export_to_grid"):
            if spec.HasField(switch) and carrier_of(spec) != ELECTRICITY:
                yield Problem(
                    f"{path}.{switch}", "applies only to stores of electricity; remove it"
                )

    @staticmethod
    def parts(spec: assets_pb2.Storage) -> tuple[str, ...]:
        return tuple(part for part in ("inverter", "backup_soc") if spec.HasField(part))

    def warnings(self) -> Iterator[str]:
        if self.calendar.day_weights and self.spec.initial_soc:
            yield (
                "initial_soc has no effect on typical days: a store settles at its own daily cycle."
            )
        if self.backup and 0 < self.backup.high <= self.spec.min_soc:
            yield (
                f"{self.name} keeps nothing for outages: backup_soc is a state of charge, so it "
                f"must be above min_soc ({self.spec.min_soc:g}) to have any effect."
            )
        if not self._allows("charge_from_grid") and not any(
            one.ListFields() for one in (*self.study.renewables, *self.study.generators)
        ):
            yield f"{self.name} may not charge from the grid, and the site generates nothing."

    @property
    def carrier(self) -> str:
        return carrier_of(self.spec)

    @property
    def carriers(self) -> set[str]:
        return {self.carrier}

    @cached_property
    def sizing(self) -> Sizing:
        return Sizing.of(self.name, "kWh", self.spec.size_kwh, self.spec.cost, self.spec.footprint)

    @cached_property
    def inverter(self) -> Sizing | None:
        if not self.spec.HasField("inverter"):
            return None
        inverter = self.spec.inverter
        return Sizing.of(self.key("inverter"), "kW", inverter.size_kw, inverter.cost)

    @cached_property
    def backup(self) -> Sizing | None:
        if not self.spec.HasField("backup_soc"):
            return None
        return Sizing.of(self.key("backup_soc"), SHARE, self.spec.backup_soc, assets_pb2.Cost())

    def sizings(self) -> list[Sizing]:
        return [one for one in (self.sizing, self.inverter, self.backup) if one]

    def inputs(self) -> Mapping[str, Input]:
        return availability(self.spec)

    @property
    def kept(self) -> float:
        """The share of the stored energy that outlasts a step."""
        return float((1 - self.spec.self_discharge_per_hour) ** self.calendar.step_hours)

    @property
    def deliverable_kwh(self) -> Expression:
        return self.spec.discharge_efficiency * variable(self.key("stored"))

    def power_kw(self, size: Callable[[Sizing], _Size]) -> _Size:
        return size(self.inverter) if self.inverter else size(self.sizing) * self.spec.power_per_kwh

    def rated_kw(self, design: Design) -> float:
        return self.power_kw(lambda sizing: design[sizing.name])

    def band_kwh(self, size: _Size) -> tuple[_Size, _Size]:
        """The lowest level, and the room above it."""
        capacity = size * self.spec.state_of_health
        return capacity * self.spec.min_soc, capacity * (self.spec.max_soc - self.spec.min_soc)

    def backup_soc(self, design: Design | None) -> float:
        """The lowest state of charge while the grid is there. With no design, the least allowed."""
        if not self.backup:
            return self.spec.min_soc
        return max(design[self.backup.name] if design else self.backup.low, self.spec.min_soc)

    def backup_kwh(self, size: _Size, soc: float) -> _Size:
        """The energy between the lowest level and a state of charge."""
        return size * self.spec.state_of_health * (soc - self.spec.min_soc)

    def caps_kw(self, way: str, size: _Size) -> list[_Size | float]:
        """What limits its `charge` or its `discharge`, besides the rating that they share."""
        factors: dict[Any, _Size | float] = {f"{way}_limit_kw": 1.0, f"{way}_per_kwh": size}
        given = (field for field in factors if self.spec.HasField(field))
        return [factors[field] * getattr(self.spec, field) for field in given]

    def _allows(self, switch: Literal["charge_from_grid", "export_to_grid"]) -> bool:
        return not self.spec.HasField(switch) or getattr(self.spec, switch)

    def level_kwh(self, state: State, size: _Size, design: Design | None) -> _Size:
        if self.name in state.stored_kwh:
            return state.stored_kwh[self.name]
        spec = self.spec
        soc = spec.initial_soc if spec.HasField("initial_soc") else self.backup_soc(design)
        return size * spec.state_of_health * soc

    def formulate(self, program: Program) -> None:
        spec, size = self.spec, program.size(self.sizing)
        power = self.power_kw(program.size) * self.available(program.inputs)
        floor, room = self.band_kwh(size)
        start = self.level_kwh(program.state, size, program.design) - floor
        round_trip = spec.charge_efficiency * spec.discharge_efficiency

        charge, _ = self._flow(program, "charge", power, Tie.CHARGE * round_trip)
        discharge, most_kw = self._flow(program, "discharge", power, Tie.DISCHARGE)
        stray = Expression()
        if program.share is not None and isinstance(start, float) and isinstance(room, float):
            within = min(max(start, 0.0), room)
            share = float(program.share[0, 0])
            stray = self._stray(program, start - within, share)
            # The row takes a whole step's self-discharge, and only part of the step is left.
            start = within * self.kept ** (share - 1)
        stored = program.column(self.key("stored"), room, past=[start])
        flow = charge * spec.charge_efficiency - discharge / spec.discharge_efficiency
        level = self.kept * stored.before() + stray.before() + program.hours * flow
        if self.backup:
            if not (spec.HasField("initial_soc") or self.calendar.day_weights):
                span = max(self.backup.high - self.backup_soc(None), 0.0) * spec.state_of_health
                level += unknown_start(program, self.name, size * span)
            reserve = self.backup_kwh(size, self.backup_soc(program.design))
            keep_backup(program, self.name, stored, start, reserve, room, self.kept)
        program.equal(self.key("level"), stored + stray, level, cyclic=True)

        kw = connect_store(
            program,
            self.name,
            self.carrier,
            self.power_kw(program.size),
            charge=self.key("charge"),
            discharge=self.key("discharge"),
            stored=self.key("stored"),
        )
        if self.carrier == ELECTRICITY and self.study.HasField("reserve"):
            lasting = self.deliverable_kwh / self.study.reserve.storage_hours
            program.spare[self.name] = (*(limit - kw for limit in most_kw), lasting)
        count_output(program, self.name, spec, discharge)
        program.setpoints[self.key("kwh")] = stored + stray + floor

    def _flow(
        self, program: Program, way: str, power: Expression | Value, tie: float
    ) -> tuple[Expression, list[Expression | Value]]:
        """The column of its `charge` or its `discharge`, and the limits that hold it."""
        available, caps = (
            self.available(program.inputs),
            self.caps_kw(way, program.size(self.sizing)),
        )
        limits = [power, *(cap * available for cap in caps)]
        if not any(isinstance(limit, Expression) for limit in limits):
            limits = [reduce(np.minimum, limits)]  # type: ignore[arg-type]
        kw = program.column(self.key(way), limits[0], tie=tie)
        for index, limit in enumerate(limits[1:]):
            program.at_most(self.key(f"{way}_limit_{index}"), kw, limit)
        return kw, limits

    def _stray(self, program: Program, kwh: float, share: float) -> Expression:
        """A level measured outside the band is taken as true, and costs until it is back."""
        left = min(kwh, kwh * self.kept**share)  # what is above the band leaks like the rest
        stray = program.column(self.key("stray"), max(kwh, 0.0), lower=min(kwh, 0.0), past=[left])
        program.count(self.name, Account.STRAY_KWH, float(np.sign(kwh)) * stray)
        return stray

    def restore(self, table: Table, design: Design) -> Table:
        kw = table[self.key("kw")]
        return {
            self.key("charge"): np.maximum(-kw, 0),
            self.key("discharge"): np.maximum(kw, 0),
            self.key("stored"): table[self.key("kwh")] - self.band_kwh(design[self.name])[0],
        }

    def roles(self, inputs: Table, design: Design, state: State) -> list[Role]:
        spec, size = self.spec, design[self.name]
        floor_kwh, room_kwh = self.band_kwh(size)
        available, backup_kwh = (
            self.available(inputs),
            self.backup_kwh(size, self.backup_soc(design)),
        )
        charge, discharge = (self.caps_kw(way, size) for way in ("charge", "discharge"))
        store = Store(
            name=self.name,
            carrier=self.carrier,
            failures=spec.failures,
            kw=self.rated_kw(design) * available,
            rated_kw=self.rated_kw(design),
            size_kwh=size,
            floor_kwh=floor_kwh,
            room_kwh=room_kwh,
            headroom_kwh=size * spec.state_of_health * (1 - spec.max_soc),
            backup_kwh=backup_kwh * (1 - is_islanded(inputs)) if backup_kwh else 0.0,
            level_kwh=self.level_kwh(state, size, design),
            charge_limit_kw=min(charge) * available if charge else inf,
            discharge_limit_kw=min(discharge) * available if discharge else inf,
            may_import=self._allows("charge_from_grid"),
            may_export=self._allows("export_to_grid"),
            charge_efficiency=spec.charge_efficiency,
            discharge_efficiency=spec.discharge_efficiency,
            retention=self.kept,
            cost_per_kwh=spec.cost.per_kwh,
        )
        return [store]

    def injections(self, table: Table, inputs: Table) -> dict[str, Value]:
        return {self.carrier: table[self.key("kw")]}

    def limits(self, dispatch: Dispatch) -> Iterator[Range]:
        spec, design, hours = self.spec, dispatch.design, dispatch.hours
        kw, kwh = dispatch.table[self.key("kw")], dispatch.table[self.key("kwh")]
        size = design[self.name]
        power = design[self.key("inverter")] if self.inverter else size * spec.power_per_kwh
        available = self.available(dispatch.inputs)
        yield Range(self.key("kw"), np.abs(kw), 0.0, power * available)
        for way, flow in (("charge", -kw), ("discharge", kw)):
            for cap in self.caps_kw(way, size):
                yield Range(f"the {way} of {self.name}", flow.clip(0), 0.0, cap * available)

        capacity = size * spec.state_of_health
        empty, full = capacity * spec.min_soc, capacity * spec.max_soc
        before = np.concatenate([[self.level_kwh(dispatch.state, size, design)], kwh[:-1]])
        leak = 1 - (1 - spec.self_discharge_per_hour) ** hours
        lost = (before - empty).clip(0) * leak
        drawn = np.where(kw > 0, kw / spec.discharge_efficiency, kw * spec.charge_efficiency)
        after = before - lost - hours * drawn
        if days := len(self.calendar.day_weights):
            # A typical day begins wherever its own repetition left the store.
            after[:: len(kw) // days] = before[:: len(kw) // days] = kwh[:: len(kw) // days]
        yield Range(self.key("kwh"), kwh, after, after)
        # A level that was measured outside its band may stay there, but go no further.
        low, high = np.minimum(empty, before), np.maximum(full, before)
        yield Range(f"the level of {self.name}", kwh, low, high)
        if self.backup:
            held = np.minimum(before, capacity * design[self.backup.name])
            least = np.where(
                is_islanded(dispatch.inputs), low, held - leak * (held - empty).clip(0)
            )
            yield Range(f"the level of {self.name}, which keeps a backup,", kwh, least, high)

    def remember(self, state: State, table: Table, inputs: Table) -> None:
        state.stored_kwh[self.name] = table[self.key("kwh")][-1]

    @property
    def ages(self) -> bool:
        return bool(self.spec.fade_per_year)

    def age(self, spec: assets_pb2.Storage, year: float) -> None:
        spec.state_of_health *= (1 - spec.fade_per_year) ** years_in_service(spec.cost, year)
