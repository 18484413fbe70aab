"""Demand for electricity or heat."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from gridloop.model.accounts import Account
from gridloop.model.assets.base import ELECTRICITY, Asset, carrier_of
from gridloop.model.expression import Expression
from gridloop.model.inputs import Input
from gridloop.model.program import Program, Tie
from gridloop.model.schedule import Table
from gridloop.model.series import Array, to_array
from gridloop.model.sizing import Design
from gridloop.v1 import assets_pb2
from gridloop.v1.ems_pb2 import State


class Load(Asset[assets_pb2.Load]):
    """A load can always be shed at a price, so no program is ever infeasible.

    served = demand + shift - unserved
    banked[t] = banked[t-1] + shift * hours        0 <= banked <= reach * flexible.hours
    """

    quantities = ("served_kw", "unserved_kw")

    @property
    def carrier(self) -> str:
        return carrier_of(self.spec)

    @property
    def carriers(self) -> set[str]:
        return {self.carrier}

    @cached_property
    def peak_kw(self) -> float:
        if self.spec.flexible.HasField("peak_kw"):
            return self.spec.flexible.peak_kw
        return float(to_array(self.spec.demand_kw)[: self.calendar.steps].max())

    @cached_property
    def reach_kw(self) -> float:
        """The most that can be moved in a step."""
        flexible = self.spec.flexible
        return flexible.share * self.peak_kw if flexible.hours else 0.0

    def inputs(self) -> Mapping[str, Input]:
        return {"demand_kw": Input.forecast(self.spec.demand_kw, self.spec.forecast_kw)}

    def formulate(self, program: Program) -> None:
        demand = program.inputs[self.key("demand_kw")]
        unserved = program.column(self.key("unserved"), demand, tie=Tie.SHED)
        served = demand - unserved
        if self.reach_kw:
            served += self._shift(program, demand)
            program.at_most(self.key("served"), -served, 0.0)

        program.supply[self.carrier] -= served
        program.count(self.name, Account.UNSERVED, self.spec.unserved_cost_per_kwh * unserved)
        program.count(self.name, Account.UNSERVED_KWH, unserved)
        program.count(self.name, Account.DEMAND_KWH, demand)
        if self.carrier == ELECTRICITY:
            program.count(self.name, Account.SERVED_KWH, served)
            program.count(self.name, Account.USED_KWH, served)
        program.setpoints[self.key("served_kw")] = served
        program.setpoints[self.key("unserved_kw")] = unserved

    def _shift(self, program: Program, demand: Array) -> Expression:
        room = self.reach_kw * self.spec.flexible.hours
        held = min(max(program.state.banked_kwh.get(self.name, 0.0), 0.0), room)
        least = -np.minimum(demand, self.reach_kw)
        shift = program.column(self.key("shift"), self.reach_kw, lower=least, tie=Tie.BANK)
        banked = program.column(self.key("banked"), room, past=[held])
        flow = program.hours * shift
        program.equal(self.key("bank"), banked, banked.before() + flow, cyclic=True)
        return shift

    def restore(self, table: Table, design: Design) -> Table:
        demand = self.inputs()["demand_kw"].at(np.arange(self.calendar.steps))
        return {
            self.key("unserved"): table[self.key("unserved_kw")],
            self.key("shift"): self._shifted_kw(table, demand),
        }

    def remember(self, state: State, table: Table, inputs: Table) -> None:
        if self.reach_kw:
            shifted = self._shifted_kw(table, inputs[self.key("demand_kw")])
            banked = state.banked_kwh[self.name] + shifted.sum() * self.calendar.step_hours
            state.banked_kwh[self.name] = max(banked, 0.0)

    def _shifted_kw(self, table: Table, demand: Array) -> Array:
        return table[self.key("served_kw")] + table[self.key("unserved_kw")] - demand
