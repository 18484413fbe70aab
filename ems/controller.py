"""The one controller behind every call: state and measurements in, setpoints and state out."""

from collections.abc import Mapping
from dataclasses import replace

from gridloop.ems import forecast, settings
from gridloop.ems.decision import Decision
from gridloop.ems.predictive.strategy import Predictive
from gridloop.ems.rules.strategy import dispatch_by_rule
from gridloop.model.schedule import Table, rows
from gridloop.model.series import Array
from gridloop.model.site import Site
from gridloop.model.sizing import Design
from gridloop.v1.ems_pb2 import State


class Controller:
    def __init__(self, site: Site, design: Design) -> None:
        self.site, self.design = site, design
        self._predictive = Predictive(site, design) if settings.is_predictive(site) else None

    def step(self, state: State, measured: Table, given: Mapping[str, Array]) -> Decision:
        """Dispatch one step, with its marginal prices, and move `state` past it."""
        return self._advance(state, measured, given, explain=True)

    def run(self, state: State, measured: Table) -> Decision:
        """Dispatch at least the first of the measured steps, and move `state` past those done.

        Each step sees only its own measurements and earlier ones.
        """
        return self._advance(state, measured, {}, explain=False)

    def _advance(
        self, state: State, measured: Table, given: Mapping[str, Array], *, explain: bool
    ) -> Decision:
        decision = self._decide(state, measured, given, explain=explain)
        taken = rows(measured, 0, decision.work.steps)
        for asset in self.site.assets:
            asset.remember(state, decision.table, taken)
        for name, aim_kw in decision.aims_kw.items():
            state.peaks[name].aim_kw = aim_kw
        if self._predictive:
            forecast.remember(self.site, state, taken)
        state.step += decision.work.steps
        return decision

    def _decide(
        self, state: State, measured: Table, given: Mapping[str, Array], *, explain: bool
    ) -> Decision:
        if not self._predictive:
            return dispatch_by_rule(self.site, self.design, state, measured)
        decision = self._predictive.decide(state, measured, given, explain=explain)
        if decision.work.steps:
            return decision
        ruled = dispatch_by_rule(self.site, self.design, state, rows(measured, 0, 1))
        return replace(ruled, work=replace(ruled.work, fallbacks=1), aims_kw=decision.aims_kw)
