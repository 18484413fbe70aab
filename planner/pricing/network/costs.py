"""A station's cost as segments that a linear program can use."""

from dataclasses import dataclass

import numpy as np

from gridloop.model.formatting import listed
from gridloop.model.network import station_names
from gridloop.model.series import Array
from gridloop.v1.network_pb2 import Network, Station

CHORDS = 10


@dataclass(frozen=True)
class CostSegments:
    """A convex piecewise-linear cost curve: output above `min_mw`, in segments of rising price."""

    min_mw: float
    cost_at_min_per_hour: float
    widths_mw: Array
    prices_per_mwh: Array


def cost_segments(station: Station) -> CostSegments:
    low, high = station.min_mw, station.max_mw
    if station.cost_curve:
        return _along_curve(station)
    square, linear = station.cost_per_mw2_hour, station.cost_per_mwh
    corners = np.linspace(low, high, CHORDS + 1 if square and high > low else 2)
    prices = linear + square * (corners[:-1] + corners[1:])
    at_min = station.cost_per_hour + linear * low + square * low**2
    return CostSegments(low, at_min, np.diff(corners), prices)


def chord_warnings(network: Network) -> list[str]:
    """A chord of width w lies above the parabola a x² by at most a w² / 4."""
    excess = {
        name: one.cost_per_mw2_hour * ((one.max_mw - one.min_mw) / CHORDS) ** 2 / 4
        for name, one in zip(station_names(network), network.stations, strict=True)
        if one.cost_per_mw2_hour
    }
    if not excess:
        return []
    names = listed(excess, 8)
    return [
        f"The quadratic costs of {names} are followed by {CHORDS} chords each, which overstates "
        f"the cost of a dispatch by at most {sum(excess.values()):.3g} an hour."
    ]


def _along_curve(station: Station) -> CostSegments:
    """The first and last segments go on beyond the curve's ends, as in MATPOWER."""
    low, high = station.min_mw, station.max_mw
    mw = np.array([point.mw for point in station.cost_curve])
    cost = np.array([point.cost_per_hour for point in station.cost_curve])
    slopes = np.diff(cost) / np.diff(mw)
    corners = np.array([low, *(corner for corner in mw[1:-1] if low < corner < high), high])
    segments = np.searchsorted(mw[1:-1], corners[:-1], side="right")
    first = segments[0]
    at_min = float(cost[first] + slopes[first] * (low - mw[first]))
    return CostSegments(low, at_min, np.diff(corners), slopes[segments])
