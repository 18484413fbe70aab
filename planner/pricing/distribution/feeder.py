"""The feeder under the company's customers and its microgrids: losses, voltages and limits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gridloop.model.network import branch_limits_mw, bus_positions
from gridloop.model.series import Array, fill
from gridloop.planner.pricing.network import ac, limits
from gridloop.planner.pricing.network.flows import PowerFlows
from gridloop.planner.pricing.prices import KW_PER_MW
from gridloop.v1.distribution_pb2 import DistributionStudy, FeederFlow
from gridloop.v1.network_pb2 import Network


@dataclass(frozen=True)
class Feeder:
    """A network with its other customers' load by step and bus, and each microgrid's bus."""

    network: Network
    load_mw: Array
    load_mvar: Array
    positions: list[int]
    power_flow: ac.PowerFlow

    @staticmethod
    def of(study: DistributionStudy, demand_kw: Array) -> "Feeder":
        network, place = study.network, bus_positions(study.network)
        own = np.array([(bus.load_mw, bus.load_mvar) for bus in network.buses])
        scale = np.ones(len(demand_kw))
        if study.HasField("demand_kw"):
            scale = demand_kw / (KW_PER_MW * own[:, 0].sum() or np.inf)
        positions = [place[microgrid.bus] for microgrid in study.microgrids]
        load_mw, load_mvar = np.outer(scale, own[:, 0]), np.outer(scale, own[:, 1])
        return Feeder(network, load_mw, load_mvar, positions, ac.PowerFlow(network))

    def flows(self, import_kw: Array, steps: slice | Sequence[int] = slice(None)) -> PowerFlows:
        """At these imports by step and microgrid, which are active power alone."""
        load_mw = self.load_mw[steps].copy()
        np.add.at(load_mw.T, self.positions, import_kw.T / KW_PER_MW)
        return self.power_flow.solve(load_mw, self.load_mvar[steps])

    def describe(self, flows: PowerFlows, wholesale_price: Array, step_hours: float) -> FeederFlow:
        loss_kw = KW_PER_MW * flows.losses_mw
        flow = FeederFlow(
            loss_kwh=float(loss_kw.sum()) * step_hours,
            loss_cost=float(loss_kw @ wholesale_price) * step_hours,
            buses=[bus.number for bus in self.network.buses],
            bus_min_voltage_pu=flows.voltage_pu.min(axis=0).tolist(),
            bus_max_voltage_pu=flows.voltage_pu.max(axis=0).tolist(),
        )
        fill(flow.loss_kw, loss_kw)
        fill(flow.min_voltage_pu, flows.voltage_pu.min(axis=1))
        fill(flow.max_voltage_pu, flows.voltage_pu.max(axis=1))
        if np.isfinite(branch_limits_mw(self.network)).any():
            fill(flow.max_loading, limits.loading(self.network, flows).max(axis=1))
        return flow

    def breaches(
        self, flows: PowerFlows, times: Sequence[str], *, holds_voltage: bool
    ) -> Iterator[str]:
        """A sentence or two for each kind of limit that the flows break."""
        network = self.network
        beyond = "Capping the microgrids' exchange did not prevent it; look at the other loads."
        mend = "To cap the microgrids' exchange where it causes this, set hold_voltage: true."
        for phrase in limits.overloads(network, flows, times):
            yield f"{phrase}. {beyond}"
        for phrase in limits.voltage_breaches(network, flows, times):
            yield f"{phrase}. {beyond if holds_voltage else mend}"
        for check in (limits.supply_breaches, limits.angle_breaches, limits.reactive_breaches):
            yield from (f"{phrase}." for phrase in check(network, flows, times))
