"""The connection to a public grid."""

from collections.abc import Mapping
from functools import cached_property
from math import inf

import numpy as np

from gridloop.model.accounts import Account
from gridloop.model.assets.base import ELECTRICITY, Asset, availability
from gridloop.model.demand_charge import DemandCharge
from gridloop.model.expression import Value
from gridloop.model.inputs import Input
from gridloop.model.program import Meter, Program, Tie
from gridloop.model.schedule import Table
from gridloop.model.series import Array
from gridloop.model.sizing import Design
from gridloop.v1 import assets_pb2
from gridloop.v1.ems_pb2 import State

GRID = "grid"

# Stands in for an unlimited connection's spare power, which a row cannot hold as infinity.
_AMPLE_KW = 1e9


class Grid(Asset[assets_pb2.Grid]):
    """0 <= import <= import_limit * available, and likewise export"""

    quantities = ("kw",)

    @cached_property
    def demand_charges(self) -> list[DemandCharge]:
        charge = self.spec.demand_charge
        if not charge.per_kw:
            return []
        monthly = charge.period == assets_pb2.PERIOD_MONTH
        return [DemandCharge(self.key("demand_charge"), charge.per_kw, monthly, self.calendar)]

    def inputs(self) -> Mapping[str, Input]:
        return {
            "import_price_per_kwh": Input.known(self.spec.import_price_per_kwh),
            "export_price_per_kwh": Input.known(self.spec.export_price_per_kwh),
            **availability(self.spec),
        }

    def import_limit_kw(self, inputs: Mapping[str, Value]) -> Value:
        available = self.available(inputs)
        if self.spec.HasField("import_limit_kw"):
            return self.spec.import_limit_kw * available
        return np.where(available > 0, inf, 0.0)

    def export_limit_kw(self, inputs: Mapping[str, Value]) -> Value:
        return self.spec.export_limit_kw * self.available(inputs)

    def import_cost_per_kwh(self, inputs: Mapping[str, Array], carbon_price_per_kg: float) -> Value:
        carbon = self.spec.co2_kg_per_kwh * carbon_price_per_kg
        return inputs[self.key("import_price_per_kwh")] + carbon

    def formulate(self, program: Program) -> None:
        inputs, limit = program.inputs, self.import_limit_kw(program.inputs)
        kw = bought = program.column(self.key("import"), limit, tie=Tie.SUPPLY)
        bill = inputs[self.key("import_price_per_kwh")] * bought
        if self.spec.export_limit_kw:
            sold = program.column(self.key("export"), self.export_limit_kw(inputs), tie=Tie.EXPORT)
            program.exclude(self.key("import"), self.key("export"))
            program.count(self.name, Account.USED_KWH, sold)
            kw, bill = kw - sold, bill - inputs[self.key("export_price_per_kwh")] * sold

        program.supply[ELECTRICITY] += kw
        program.spare[self.name] = [np.minimum(limit, _AMPLE_KW) - kw]
        program.count(self.name, Account.GRID_ENERGY, bill)
        program.count(self.name, Account.CO2_KG, self.spec.co2_kg_per_kwh * bought)
        program.count(self.name, Account.FOSSIL_KWH, bought)
        program.meters += [Meter(charge, bought) for charge in self.demand_charges]
        program.setpoints[self.key("kw")] = kw

    def restore(self, table: Table, design: Design) -> Table:
        kw = table[self.key("kw")]
        return {self.key("import"): np.maximum(kw, 0), self.key("export"): np.maximum(-kw, 0)}

    def remember(self, state: State, table: Table, inputs: Table) -> None:
        kw = table[self.key("kw")]
        for charge in self.demand_charges:
            # The step before these comes first, with the peak up to it as its import.
            periods = charge.periods(np.arange(state.step - 1, state.step + len(kw)).clip(0))
            imports = np.concatenate([[state.peaks[charge.name].peak_kw], kw])
            state.peaks[charge.name].peak_kw = imports[periods == periods[-1]].max(initial=0)
