"""The one controller behind every call: state and measurements in, setpoints and state out."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gridloop.ems.decision import Decision, LiveStep
from gridloop.ems.predictive.strategy import Predictive
from gridloop.ems.rules.strategy import dispatch_by_rule
from gridloop.ems.usage.wear import with_wear
from gridloop.model.assets.backup import is_islanded
from gridloop.model.assets.roles import Store
from gridloop.model.fuel_tanks import fuel_tanks, fuelled_shares
from gridloop.model.objective import as_weighted
from gridloop.model.schedule import Table, length, rows
from gridloop.model.site import Site
from gridloop.model.sizing import Design
from gridloop.model.strategy import is_predictive
from gridloop.v1.ems_pb2 import State


class Controller:
    """The dispatch strategy of one design: model predictive control, or a rule."""

    def __init__(self, site: Site, design: Design) -> None:
        shadow_price, site = site.study.ems.shadow_price_per_tonne, as_weighted(site)
        self._predictive = None
        if is_predictive(site.study.ems):
            site = with_wear(site, design)
            self._predictive = Predictive(site, design, shadow_price)
        self.site, self.design, self._tanks = site, design, fuel_tanks(site, design)

    @cached_property
    def stores(self) -> list[Store]:
        """Each at the level that it starts from where a state gives none."""
        return self.site.nameplate_of(self.design).stores

    def step(self, state: State, measured: Table, live: LiveStep | None = None) -> Decision:
        """Dispatch at least the first of the measured steps, and move `state` past those done.

        Each step sees only its own measurements and earlier ones. Given `live`, there is just
        one step, and the decision explains itself with a plan and marginal prices.
        """
        if self._tanks:
            measured = self._on_tanks(state, measured)
        if not self._predictive:
            decision = self.by_rule(state, measured, live)
        elif not (decision := self.by_solver(state, measured, live)).work.steps:
            ruled = self.by_rule(state, rows(measured, 0, 1), live)
            work = replace(ruled.work, fallbacks=1)
            decision = replace(ruled, work=work, prices=decision.prices)
        self.remember(state, decision.table, rows(measured, 0, decision.work.steps))
        decision.keep_prices(state)
        for tank in (one for one in self._tanks if one.fuel in state.fuel_units):
            left = state.fuel_units[tank.fuel] - tank.burnt(decision.table)[0]
            state.fuel_units[tank.fuel] = max(left, 0.0)
        return decision

    def _on_tanks(self, state: State, measured: Table) -> Table:
        """The steps up to the next outage, or one step of it with the fuel that is left."""
        islanded = is_islanded(measured) + np.zeros(length(measured))
        if not islanded[0]:
            state.ClearField("fuel_units")
            return rows(measured, 0, int(islanded.argmax()) or None)
        for tank in self._tanks:
            state.fuel_units.setdefault(tank.fuel, tank.units)
        first = rows(measured, 0, 1)
        return first | fuelled_shares(self._tanks, state.fuel_units, first)

    def by_solver(self, state: State, measured: Table, live: LiveStep | None) -> Decision:
        assert self._predictive
        return self._predictive.decide(state, measured, live)

    def by_rule(self, state: State, measured: Table, live: LiveStep | None) -> Decision:
        return dispatch_by_rule(self.site, self.design, state, measured, live)

    def remember(self, state: State, table: Table, measured: Table) -> None:
        """Move `state` past steps that were carried out."""
        for asset in self.site.assets:
            asset.remember(state, table, measured)
        if self._predictive:
            self._predictive.remember(state, table, measured)
        state.step += length(measured)

    def warm_up(self) -> None:
        """Build the solver's model now, so that no deadline has to cover it."""
        if self._predictive:
            self.by_solver(
                State(), self.site.inputs_at(np.array([0])), LiveStep(hurry_at=0.0, wants_plan=True)
            )
