"""A checked transmission study, as arrays in MW."""

from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import NDArray

from gridloop.model.network import branch_limits_mw, bus_positions, station_names
from gridloop.model.series import Array
from gridloop.model.site import Site
from gridloop.planner.pricing.network import dc
from gridloop.planner.pricing.network.costs import CostSegments, cost_segments
from gridloop.planner.pricing.prices import KW_PER_MW, over_steps
from gridloop.planner.pricing.transmission.screening import reachable_limits
from gridloop.planner.pricing.transmission.wind import WindBand, wind_band
from gridloop.v1.transmission_pb2 import StationTerms, TransmissionStudy


@dataclass(frozen=True)
class ScheduledStation:
    """A power station that the operator schedules: its cost curve, reserve and ramp limit."""

    name: str
    segments: CostSegments
    max_mw: float
    reserve_cost_per_mw_hour: float
    reserve_limit_mw: float
    ramp_mw_per_hour: float


@dataclass(frozen=True)
class TransmissionSystem:
    """A transmission system in the DC model: stations, wind, demand and shift factors, in MW."""

    steps: int
    step_hours: float
    stations: list[ScheduledStation]
    wind: WindBand
    # By step: load less the forecast wind.
    demand_mw: Array
    # By step and branch: the flow that load and the forecast wind cause.
    base_flow_mw: Array
    line_limit_mw: Array
    # By direction, forward first, then step and branch: whether any dispatch can reach the limit.
    may_bind: NDArray[np.bool_]
    # MW on each branch per MW injected: by each station and last the microgrid, or by each farm.
    factors: Array
    wind_factors: Array
    # By step: what the microgrid's connection can carry.
    import_limit_mw: Array
    export_limit_mw: Array


def system_of(study: TransmissionStudy, site: Site) -> TransmissionSystem:
    assert site.grid
    network, steps = study.network, site.calendar.steps
    place, factors, wind = (
        bus_positions(network),
        dc.shift_factors(network),
        wind_band(study, steps),
    )
    wind_factors = factors[:, [place[farm.bus] for farm in study.wind_farms]]
    load_mw = dc.loads_mw(network, over_steps(study.load_scale, steps))
    load_flow_mw, limit_mw = (
        dc.shifter_flows_mw(network) - load_mw @ factors.T,
        branch_limits_mw(network),
    )
    buses = [*(station.bus for station in network.stations), study.microgrid.bus]
    factors = factors[:, [place[bus] for bus in buses]]
    import_mw = np.broadcast_to(site.grid.import_limit_kw(site.series), steps) / KW_PER_MW
    export_mw = np.broadcast_to(site.grid.export_limit_kw(site.series), steps) / KW_PER_MW
    # The wind is screened over its whole range, since fresh scenarios can lie outside the band.
    ranges = [(one.min_mw, one.max_mw) for one in network.stations]
    ranges += [(-import_mw.max(), export_mw.max()), *((0, one.size_mw) for one in study.wind_farms)]
    sources, (low_mw, high_mw) = np.hstack([factors, wind_factors]), np.array(ranges).T
    total_mw = load_mw.sum(axis=1)
    may_bind = [
        reachable_limits(sign * sources, low_mw, high_mw, total_mw, limit_mw - sign * load_flow_mw)
        for sign in (1, -1)
    ]
    return TransmissionSystem(
        steps=steps,
        step_hours=site.calendar.step_hours,
        stations=_stations(study),
        wind=wind,
        demand_mw=total_mw - wind.forecast_mw.sum(axis=1),
        base_flow_mw=load_flow_mw + wind.forecast_mw @ wind_factors.T,
        line_limit_mw=limit_mw,
        may_bind=np.array(may_bind),
        factors=factors,
        wind_factors=wind_factors,
        import_limit_mw=import_mw,
        export_limit_mw=export_mw,
    )


def _stations(study: TransmissionStudy) -> list[ScheduledStation]:
    listed, stations = {terms.name: terms for terms in study.stations}, []
    for name, spec in zip(station_names(study.network), study.network.stations, strict=True):
        terms = listed.get(name, StationTerms())
        limit_mw = spec.max_mw - spec.min_mw if terms.HasField("reserve_cost_per_mw_hour") else 0.0
        if terms.HasField("reserve_limit_mw"):
            limit_mw = min(limit_mw, terms.reserve_limit_mw)
        ramps = (one.ramp_mw_per_hour for one in (terms, spec) if one.HasField("ramp_mw_per_hour"))
        ramp = next(ramps, inf)
        cost = terms.reserve_cost_per_mw_hour
        stations.append(
            ScheduledStation(name, cost_segments(spec), spec.max_mw, cost, limit_mw, ramp)
        )
    return stations
