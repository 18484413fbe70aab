"""The site: a validated study, as the assets that it describes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridloop.model.assets.base import Asset
from gridloop.model.assets.grid import Grid
from gridloop.model.assets.kinds import specs
from gridloop.model.assets.roles import Roles
from gridloop.model.calendar import Calendar, Steps
from gridloop.model.carriers import ELECTRICITY, in_order
from gridloop.model.field_ranges import SMALLEST, fill_defaults
from gridloop.model.grid_switches import write_switches
from gridloop.model.inputs import Input
from gridloop.model.lp import buses
from gridloop.model.lp.program import Program
from gridloop.model.problems import Problem, nested, raise_any, suggest
from gridloop.model.scenarios import at_steps
from gridloop.model.schedule import Table
from gridloop.model.series import Array
from gridloop.model.sizing import Design, Sizing
from gridloop.model.validation.study import find_problems, series_steps
from gridloop.v1.assets_pb2 import ProductionIncentive
from gridloop.v1.ems_pb2 import State
from gridloop.v1.study_pb2 import Ems, Study


@dataclass(frozen=True)
class Site:
    """A microgrid: its assets on a calendar, with any sizes that the study leaves open."""

    study: Study
    calendar: Calendar
    assets: tuple[Asset[Any], ...]

    @staticmethod
    def from_study(study: Study, *, within: str = "") -> Site:
        """Check a study and fill in its defaults. `within` is its place in a request."""
        raise_any(nested(within, find_problems(study)))
        whole = deepcopy(study)
        for section in (whole.finance, whole.ems, whole.search):
            section.SetInParent()
        fill_defaults(whole)
        return Site.of(whole, Calendar.of(whole.time, series_steps(whole)))

    @staticmethod
    def of(study: Study, calendar: Calendar) -> Site:
        """Build on a study that is already checked and filled in."""
        assets = [kind(name, spec, study, calendar) for kind, name, spec, _ in specs(study)]
        site = Site(study, calendar, tuple(assets))
        if site.grid:
            site.grid.behind_meter = [asset for asset in assets if asset is not site.grid]
        return site

    def under(self, ems: Ems) -> Site:
        """The same site with other settings for its controller, which must have been checked."""
        study = deepcopy(self.study)
        study.ems.CopyFrom(ems)
        fill_defaults(study.ems)
        return Site.of(study, self.calendar)

    def in_year(self, year: float) -> Site:
        """The site in a project year, counted from 1: with growth, fade and ended incentives."""
        if year == 1:
            return self
        study = deepcopy(self.study)
        for asset, (_, _, spec, _) in zip(self.assets, specs(study), strict=True):
            asset.age(spec, year)
        aged = Site.of(study, self.calendar)
        for _, incentive in aged.dispatch_incentives:
            incentive.per_kwh *= year <= (incentive.years or year)
        return aged

    def with_offer(self, load: str, price: Array, up_kw: Array, down_kw: Array) -> Site:
        """The same site with a load offered a price, per kW and hour, for so much response."""
        study = deepcopy(self.study)
        for asset, (_, _, spec, _) in zip(self.assets, specs(study), strict=True):
            if asset.name == load:
                asset.offer_response(spec, price, up_kw, down_kw)
        return Site.of(study, self.calendar)

    def excerpt(self, steps: Steps, calendar: Calendar) -> Site:
        """The same plant with only these steps of its series, laid on another calendar."""
        study = at_steps(self.study, steps)
        for asset, (_, _, spec, _) in zip(self.assets, specs(study), strict=True):
            asset.pin(spec)
        return Site.of(study, calendar)

    @cached_property
    def grid(self) -> Grid | None:
        """The connection that the tariff belongs to."""
        return next((asset for asset in self.assets if isinstance(asset, Grid)), None)

    @cached_property
    def carriers(self) -> list[str]:
        """One for each bus."""
        return in_order(carrier for asset in self.assets for carrier in asset.carriers)

    @cached_property
    def sizes(self) -> dict[str, Sizing]:
        return {sizing.name: sizing for asset in self.assets for sizing in asset.sizings()}

    @property
    def largest(self) -> Design:
        """The design with every size at its most."""
        return {name: sizing.high for name, sizing in self.sizes.items()}

    @cached_property
    def inputs(self) -> dict[str, Input]:
        return {
            asset.key(field): series
            for asset in self.assets
            for field, series in asset.inputs().items()
        }

    @cached_property
    def columns(self) -> list[str]:
        """The keys of its table of setpoints."""
        own = [asset.key(quantity) for asset in self.assets for quantity in asset.quantities]
        return own + [f"{carrier}.dumped_kw" for carrier in self.carriers]

    @cached_property
    def series(self) -> Table:
        """Every input in every step."""
        return self.inputs_at(np.arange(self.calendar.steps))

    @cached_property
    def program(self) -> Program:
        """The program of the whole series, with the open sizes left open."""
        return self.formulate(self.series, None)

    def inputs_at(self, steps: Steps) -> Table:
        return {key: series.at(steps) for key, series in self.inputs.items()}

    def roles(self, inputs: Table, design: Design, state: State | None = None) -> Roles:
        """What every asset is to its bus, over the steps that the inputs cover."""
        state = state or State()
        return Roles.of(role for one in self.assets for role in one.roles(inputs, design, state))

    @cached_property
    def nameplate(self) -> Roles:
        """The roles in the first step with every size at its largest, for facts that never vary."""
        return self.nameplate_of(self.largest)

    def nameplate_of(self, design: Design) -> Roles:
        """The roles in the first step at a design's sizes."""
        return self.roles(self.inputs_at(np.zeros(1, np.int64)), design)

    @cached_property
    def dispatch_incentives(self) -> list[tuple[str, ProductionIncentive]]:
        """The production incentives that bear on the merit order, each with its supply's name.

        A capped one does not: once the cap is reached, a further kWh earns nothing.
        """
        return [
            (name, incentive)
            for name, sizing in self.sizes.items()
            for incentive in sizing.cost.production_incentives
            if not incentive.HasField("max_per_year")
            and any(supply.name == name for supply in self.nameplate.dispatchable)
        ]

    @cached_property
    def shortfall_cost_per_kwh(self) -> float:
        """The price of missing reserve: as stated, or a tenth of that of the cheapest lost load."""
        if self.study.reserve.HasField("shortfall_cost_per_kwh"):
            return self.study.reserve.shortfall_cost_per_kwh
        demands = self.nameplate.on(ELECTRICITY).demands
        return min((demand.unserved_cost_per_kwh for demand in demands), default=0.0) / 10

    @cached_property
    def _contested(self) -> frozenset[str]:
        roles = self.nameplate
        sells = any(one.export and one.export.rated_kw for one in roles.supplies)
        if roles.converters or sells or self.study.HasField("reserve"):
            return frozenset(self.carriers)
        loads = Counter(demand.carrier for demand in roles.demands)
        return frozenset(carrier for carrier, count in loads.items() if count > 1)

    def design(self, sizes: Mapping[str, float], *, within: str = "") -> dict[str, float]:
        """Check the sizes that a caller gave, and add the fixed ones."""
        path = f"{within}.design" if within else "design"
        problems = [
            Problem(f"{path}.{name}", f"no size has this name; {suggest(name, self.sizes)}")
            for name in sorted(sizes)
            if name not in self.sizes
        ]
        for name, sizing in self.sizes.items():
            if name in sizes and (objection := sizing.objection(sizes[name])):
                problems.append(Problem(f"{path}.{name}", objection))
            elif name not in sizes and sizing.is_open:
                message = "is left open in the study; fix it there, or give a design that has it"
                problems.append(Problem(f"{path}.{name}", message))
        raise_any(problems)
        chosen = {name: float(sizes.get(name, sizing.high)) for name, sizing in self.sizes.items()}
        return {name: size if size >= SMALLEST else 0.0 for name, size in chosen.items()}

    def formulate(
        self, inputs: Table, design: Design | None, state: State | None = None
    ) -> Program:
        """Write the whole site's program over the steps that the inputs cover."""
        return self.write(Program(self.calendar.step_hours, inputs, design, state or State()))

    def write(self, program: Program) -> Program:
        """Add every asset, the bus balances and the reserve to an empty program."""
        program.contested = self._contested
        # The grid comes last, because it meters the others' setpoints.
        for asset in sorted(self.assets, key=lambda asset: asset is self.grid):
            asset.formulate(program)
        for carrier in self.carriers:
            buses.balance(program, carrier)
        write_switches(program, self.nameplate.on(ELECTRICITY), ELECTRICITY)
        if self.study.HasField("reserve"):
            buses.keep_reserve(program, self.study.reserve, self.shortfall_cost_per_kwh)
        return program
