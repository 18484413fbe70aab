"""The operator's economic dispatch with reserves, around a microgrid that is chosen or given."""

from dataclasses import dataclass
from math import inf

import numpy as np

from gridloop.model.problems import Problem
from gridloop.model.request_limits import MAX_DISPATCH_VARIABLES, MAX_FLOW_TERMS, excess
from gridloop.model.series import Array
from gridloop.planner.bilevel.builder import GameBuilder, RowBuilder
from gridloop.planner.bilevel.game import Indices
from gridloop.planner.pricing.transmission.system import ScheduledStation, TransmissionSystem


@dataclass(frozen=True)
class SourceVariables:
    """Output and reserve variables by step and source: each station, and last the microgrid.

    The microgrid's output is its export, and it raises that by giving up load.
    """

    output: Indices
    rise: Indices
    fall: Indices


def size_problems(system: TransmissionSystem) -> list[Problem]:
    """Count what `add_operator` would write, which is what takes the time and the memory."""
    stations, corners = system.stations, len(system.wind.corners_mw())
    movers = 1 + sum(one.reserve_limit_mw > 0 for one in stations)
    each_step = sum(3 + len(one.segments.widths_mw) for one in stations) + corners * movers
    terms = (int(system.may_bind.sum()) + system.steps) * (len(stations) + 1) * (1 + corners)
    path, fewer = "study.network", "use fewer steps, wind farms or stations"
    what = "variables of the operator's dispatch"
    return excess(path, system.steps * each_step, what, MAX_DISPATCH_VARIABLES, fewer) or excess(
        path, terms, "terms of line flow", MAX_FLOW_TERMS, f"{fewer}, or limit fewer branches"
    )


def add_operator(
    builder: GameBuilder,
    system: TransmissionSystem,
    export: Indices,
    response_up: Indices,
    response_down: Indices,
) -> SourceVariables:
    own = [_add_station(builder, system, station) for station in system.stations]
    by_role = zip(*own, (export, response_down, response_up), strict=True)
    sources = SourceVariables(*(np.column_stack(variables) for variables in by_role))
    _carry(builder.leader, system, sources.output, np.zeros_like(system.wind.forecast_mw))
    for deviation_mw in system.wind.corners_mw():
        _carry(builder.leader, system, _redispatch(builder, system, sources), deviation_mw)
    return sources


def _add_station(
    builder: GameBuilder, system: TransmissionSystem, station: ScheduledStation
) -> tuple[Indices, Indices, Indices]:
    segments, hours, zeros = station.segments, system.step_hours, np.zeros(system.steps)
    output, block = builder.variables(zeros + segments.min_mw, station.max_mw), builder.leader
    builder.constant += segments.cost_at_min_per_hour * hours * system.steps
    made = block.add(zeros + segments.min_mw, equality=True)
    block.put(made, output, 1.0)
    for width_mw, price in zip(segments.widths_mw, segments.prices_per_mwh, strict=True):
        block.put(made, builder.variables(zeros, width_mw, cost=price * hours), -1.0)

    cost = station.reserve_cost_per_mw_hour * hours
    rise, fall = (builder.variables(zeros, station.reserve_limit_mw, cost=cost) for _ in range(2))
    _at_most(block, zeros + station.max_mw, (output, 1), (rise, 1))
    _at_most(block, zeros - segments.min_mw, (output, -1), (fall, 1))
    if station.ramp_mw_per_hour < inf:
        # From either end of one step's reserve to the other end of the next step's.
        ramp_mw = zeros[1:] + station.ramp_mw_per_hour * hours
        for sign, now, before in ((1, rise, fall), (-1, fall, rise)):
            change = (output[1:], sign), (output[:-1], -sign)
            _at_most(block, ramp_mw, *change, (now[1:], 1), (before[:-1], 1))
    return output, rise, fall


def _redispatch(
    builder: GameBuilder, system: TransmissionSystem, sources: SourceVariables
) -> Indices:
    """New outputs, within the reserves and within what the microgrid's connection carries."""
    can_move = np.array([*(one.reserve_limit_mw > 0 for one in system.stations), True])
    planned, outputs = sources.output[:, can_move], sources.output.copy()
    lower, upper = builder.lower[planned], builder.upper[planned]
    lower[:, -1], upper[:, -1] = -system.import_limit_mw, system.export_limit_mw
    moved = builder.variables(lower.ravel(), upper.ravel())
    for sign, reserve in ((1, sources.rise), (-1, sources.fall)):
        terms = (moved, sign), (planned.ravel(), -sign), (reserve[:, can_move].ravel(), -1)
        _at_most(builder.leader, np.zeros(len(moved)), *terms)
    outputs[:, can_move] = moved.reshape(planned.shape)
    return outputs


def _carry(
    block: RowBuilder, system: TransmissionSystem, output: Indices, deviation_mw: Array
) -> None:
    """These outputs meet demand, and overload no line, when the wind deviates by so much."""
    balance = block.add(system.demand_mw - deviation_mw.sum(axis=1), equality=True)
    block.put(balance[:, None], output, 1.0)
    flow_mw = system.base_flow_mw + deviation_mw @ system.wind_factors.T
    for sign, may_bind in zip((1, -1), system.may_bind, strict=True):
        steps, branches = np.nonzero(may_bind)
        rows = block.add(system.line_limit_mw[branches] - sign * flow_mw[steps, branches])
        block.put(rows[:, None], output[steps], sign * system.factors[branches])


def _at_most(block: RowBuilder, limit: Array, *terms: tuple[Indices, float]) -> None:
    rows = block.add(limit)
    for variables, coefficient in terms:
        block.put(rows, variables, coefficient)
