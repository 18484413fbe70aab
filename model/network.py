"""A network's buses by number, and its mistakes."""

from collections.abc import Iterator
from copy import deepcopy
from itertools import pairwise

import numpy as np

from gridloop.model.field_ranges import fill_defaults, rule_problems
from gridloop.model.problems import Problem
from gridloop.model.request_limits import MAX_BRANCHES, MAX_BUSES, MAX_STATIONS, excess
from gridloop.model.series import Array
from gridloop.v1.network_pb2 import Network, Station

# Case files round their cost curves, which can bend a straight one the wrong way by this share.
_ROUNDING = 1e-4


def bus_positions(network: Network) -> dict[int, int]:
    """Where each bus stands in arrays, by its number."""
    return {bus.number: position for position, bus in enumerate(network.buses)}


def station_names(network: Network) -> list[str]:
    return [station.name or f"G{index + 1}" for index, station in enumerate(network.stations)]


def branch_limits_mw(network: Network) -> Array:
    """Infinite where a branch has none. With no reactive power, a rating in MVA is one in MW."""
    return np.array([min(b.limit_mw or np.inf, b.limit_mva or np.inf) for b in network.branches])


def with_defaults(network: Network) -> Network:
    whole = deepcopy(network)
    fill_defaults(whole)
    if not whole.HasField("reference_bus"):
        whole.reference_bus = whole.buses[0].number
    return whole


def unknown_bus(network: Network, number: int, path: str) -> list[Problem]:
    numbers = [bus.number for bus in network.buses]
    if number in numbers:
        return []
    known = f"; its buses run from {min(numbers)} to {max(numbers)}" if numbers else ""
    return [Problem(path, f"the network has no bus {number}{known}")]


def network_problems(network: Network) -> list[Problem]:
    """Later checks take the earlier ones for granted."""
    if not 0 < len(network.buses) <= MAX_BUSES:
        return [Problem("buses", f"has {len(network.buses)} buses; give 1 to {MAX_BUSES}")]
    mend = "reduce the network"
    return (
        excess("branches", len(network.branches), "branches", MAX_BRANCHES, mend)
        or excess("stations", len(network.stations), "stations", MAX_STATIONS, mend)
        or list(rule_problems(network))
        or [*_numbering_problems(network), *_part_problems(network)]
        or list(_island_problems(network))
    )


def _numbering_problems(network: Network) -> Iterator[Problem]:
    positions = bus_positions(network)
    for index, bus in enumerate(network.buses):
        if positions[bus.number] != index:
            yield Problem(f"buses[{index}].number", f"two buses are number {bus.number}")
    uses = {f"stations[{index}].bus": one.bus for index, one in enumerate(network.stations)}
    for index, branch in enumerate(network.branches):
        uses[f"branches[{index}].from_bus"] = branch.from_bus
        uses[f"branches[{index}].to_bus"] = branch.to_bus
    if network.HasField("reference_bus"):
        uses["reference_bus"] = network.reference_bus
    for path, number in uses.items():
        if number not in positions:
            yield from unknown_bus(network, number, path)


def _part_problems(network: Network) -> Iterator[Problem]:
    for index, branch in enumerate(network.branches):
        if branch.from_bus == branch.to_bus:
            yield Problem(f"branches[{index}].to_bus", "is the bus at which the branch starts")
        if abs(branch.reactance_pu) < 1e-12:
            mend = "give a small one such as 1e-6, or make its two buses one"
            yield Problem(f"branches[{index}].reactance_pu", f"cannot be 0; {mend}")
    named: dict[str, int] = {}
    for index, name in enumerate(station_names(network)):
        if named.setdefault(name, index) != index:
            yield Problem(f"stations[{index}].name", f"{name!r} already names one; rename it")
        yield from _station_problems(network.stations[index], f"stations[{index}]")


def _station_problems(station: Station, path: str) -> Iterator[Problem]:
    if station.min_mw > station.max_mw:
        yield Problem(f"{path}.min_mw", f"is above max_mw ({station.max_mw:g})")
    if not (curve := station.cost_curve):
        return
    path += ".cost_curve"
    if station.cost_per_hour or station.cost_per_mwh or station.cost_per_mw2_hour:
        yield Problem(path, "is the whole cost; give it or the cost_per_ keys, not both")
    elif len(curve) < 2 or any(low.mw >= high.mw for low, high in pairwise(curve)):
        yield Problem(path, "needs two or more points, in order of rising output")
    else:
        slopes = [(b.cost_per_hour - a.cost_per_hour) / (b.mw - a.mw) for a, b in pairwise(curve)]
        if any(later < first - _ROUNDING * abs(first) for first, later in pairwise(slopes)):
            yield Problem(path, "must be convex: no MWh may cost less than the one before it")


def _island_problems(network: Network) -> Iterator[Problem]:
    neighbours: dict[int, list[int]] = {bus.number: [] for bus in network.buses}
    for branch in network.branches:
        neighbours[branch.from_bus].append(branch.to_bus)
        neighbours[branch.to_bus].append(branch.from_bus)
    start = with_defaults(network).reference_bus
    reached, waiting = {start}, [start]
    while waiting:
        found = set(neighbours[waiting.pop()]) - reached
        reached |= found
        waiting += found
    if apart := [index for index, bus in enumerate(network.buses) if bus.number not in reached]:
        others = f" (nor {len(apart) - 1} more)" if apart[1:] else ""
        cut_off = f"no branches join bus {network.buses[apart[0]].number}{others} to bus {start}"
        yield Problem(f"buses[{apart[0]}]", f"{cut_off}; add a branch, or leave the bus out")
