"""DC power flow: no losses, flat voltages and small angles.

    flow = (angle at from_bus - angle at to_bus - shift) / (reactance * tap ratio)

Arrays follow the order of the network's buses and branches.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridloop.model.network import bus_positions, with_defaults
from gridloop.model.problems import Problem, StudyError
from gridloop.model.series import Array, Value
from gridloop.planner.pricing.network.flows import PowerFlows
from gridloop.v1.network_pb2 import Network


def shift_factors(network: Network) -> Array:
    """PTDFs: MW on each branch (row) per MW from each bus (column) to the reference bus."""
    network = with_defaults(network)
    factors = np.zeros((len(network.branches), len(network.buses)))
    if not network.branches:
        return factors
    others = np.array([bus.number != network.reference_bus for bus in network.buses])
    incidence = _incidence(network)[:, others]
    flow_per_angle = sparse.diags_array(_susceptances(network)) @ incidence
    try:
        balance = splu(sparse.csc_array(incidence.T @ flow_per_angle))
    except RuntimeError:
        fault = "their reactances cancel, so that the flows are not determined; check the signs"
        raise StudyError([Problem("study.network.branches", fault)]) from None
    factors[:, others] = balance.solve(flow_per_angle.T.toarray()).T
    # Rounding dust would fill a program's rows with entries that only slow the solver.
    factors[np.abs(factors) < 1e-11] = 0
    return factors


def shifter_flows_mw(network: Network) -> Array:
    """What phase shifters drive round the network while nothing is injected."""
    network = with_defaults(network)
    shifts = np.radians([branch.shift_degrees for branch in network.branches])
    if not shifts.any():
        return np.zeros(len(network.branches))
    forced = -network.base_mva * _susceptances(network) * shifts
    return np.asarray(forced - shift_factors(network) @ (_incidence(network).T @ forced))


def power_flows(network: Network, load_mw: Array, load_mvar: Array) -> PowerFlows:
    """Lossless flows at these loads by step and bus. Reactive power is taken to flow as active."""
    network, place = with_defaults(network), bus_positions(network)
    drawn = load_mw + 1j * load_mvar + [complex(b.shunt_mw, -b.shunt_mvar) for b in network.buses]
    for one in network.stations:
        if one.bus != network.reference_bus:
            drawn[:, place[one.bus]] -= complex(one.output_mw, one.output_mvar)
    factors = shift_factors(network).T
    flow = shifter_flows_mw(network) - drawn.real @ factors - 1j * (drawn.imag @ factors)
    return PowerFlows(
        converged=np.zeros(len(drawn), dtype=bool),
        branch_mva=np.stack([flow, flow], axis=1),
        supply_mw=drawn.real.sum(axis=1),
        losses_mw=np.full(len(drawn), np.nan),
        voltage_pu=np.full(drawn.shape, np.nan),
        angle_degrees=np.full(drawn.shape, np.nan),
        held_mvar=np.full(drawn.shape, np.nan),
    )


def loads_mw(network: Network, scale: Value = 1.0) -> Array:
    """By bus, with a row for each `scale` of the loads. A shunt draws the same at any load."""
    load_mw, shunt_mw = np.array([(bus.load_mw, bus.shunt_mw) for bus in network.buses]).T
    return np.asarray(np.multiply.outer(scale, load_mw) + shunt_mw)


def _incidence(network: Network) -> sparse.csr_array:
    positions, count = bus_positions(network), len(network.branches)
    ends = [positions[end] for one in network.branches for end in (one.from_bus, one.to_bus)]
    entries = np.tile([1.0, -1.0], count), (np.repeat(np.arange(count), 2), ends)
    return sparse.csr_array(entries, shape=(count, len(positions)))


def _susceptances(network: Network) -> Array:
    return np.array([1 / (one.reactance_pu * one.tap_ratio) for one in network.branches])
