"""Stochastic dynamic programming for one store on one bus, compiled by Numba.

The state is the stored energy, the billing peak so far, and the error of the net load's forecast.
A stage's cost and the cost to go are both convex in stored energy, so the best move comes from
comparing their slopes, with no search. Numba's cache watches this file alone, so touch it after a
change to `layout`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from gridloop.ems.cost_to_go.layout import (
    ABOVE_PEAK,
    BELOW_PEAK,
    CHARGE_EFFICIENCY,
    CHARGE_KW,
    COST_PER_KWH,
    DISCHARGE_EFFICIENCY,
    DISCHARGE_KW,
    EXPORT_KW,
    EXPORT_PRICE,
    HOURS,
    KIND,
    KW,
    PERSISTENCE,
    PRICE,
    RETENTION,
    ROOM_KWH,
)
from gridloop.model.calendar import Steps
from gridloop.model.compiling import compile_cached
from gridloop.model.series import Array

_Function = TypeVar("_Function", bound=Callable[..., Any])
# Reordering sums lets loops use vector instructions. Infinities keep their meaning.
_OPTIONS = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
}


def _compiled(function: _Function) -> _Function:
    return compile_cached(function, **_OPTIONS)


def _inner(function: _Function) -> _Function:
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(_Function, numba.njit(_nrt=False, **_OPTIONS, **options)(function))


@_inner
def _stage_cost(
    net_kw: float, peak_kw: float, offers: Array, stage: Array, store: Array, pieces: Array
) -> tuple[int, float, float]:
    """A stage's cost as a convex function of the change in stored energy.

    Fills `pieces` with each piece's kWh and cost per kWh. Returns their number, and the change and
    the cost at which they begin.
    """
    hours, into, out = stage[HOURS], store[CHARGE_EFFICIENCY], store[DISCHARGE_EFFICIENCY]
    discharge_kw = min(stage[DISCHARGE_KW], max(net_kw + stage[EXPORT_KW], 0.0))
    least, most = net_kw - discharge_kw, net_kw + stage[CHARGE_KW]
    cost, count = stage[COST_PER_KWH] * discharge_kw * hours, 0
    # The bus's merit order: curtail less, export less, and then call on each offer.
    start, end, price = min(least, -stage[EXPORT_KW]), -stage[EXPORT_KW], 0.0
    for index in range(-2, len(offers)):
        if index == -1:
            start, end, price = end, 0.0, stage[EXPORT_PRICE]
        elif index >= 0:
            kw, price = offers[index, KW], offers[index, PRICE]
            if offers[index, KIND] == BELOW_PEAK:
                kw = min(kw, peak_kw)
            elif offers[index, KIND] == ABOVE_PEAK:
                kw = max(kw - peak_kw, 0.0)
            start, end = end, end + kw
            cost += hours * price * max(min(end, least) - start, 0.0)
        for charging in range(2):
            if charging:
                kwh, slope = (min(end, most) - max(start, net_kw)) * hours * into, price / into
            else:
                kwh = (min(end, net_kw) - max(start, least)) * hours / out
                slope = (price - stage[COST_PER_KWH]) * out
            if kwh > 0:
                # Where prices would reward going both ways at once, take the convex hull.
                while count and slope <= pieces[1, count - 1]:
                    count -= 1
                    total = kwh + pieces[0, count]
                    slope, kwh = (slope * kwh + pieces[1, count] * pieces[0, count]) / total, total
                pieces[0, count], pieces[1, count] = kwh, slope
                count += 1
        if end >= most:
            break
    return count, -discharge_kw * hours / out, cost


@_inner
def _target_kwh(values: Array, spacing: float, slope: float) -> float:
    """The level up to which energy is worth more than `slope`."""
    below = 0
    for index in range(len(values) - 1):
        below += values[index] - values[index + 1] > slope * spacing
    return below * spacing


@_inner
def _at(values: Array, place: float) -> float:
    """Linear interpolation at a fractional index."""
    index = max(min(int(place), len(values) - 2), 0)
    here: float = values[index]
    after: float = values[min(index + 1, len(values) - 1)]
    return here + (place - index) * (after - here)


@_inner
def _make_convex(values: Array) -> None:
    """Take the lower convex hull, as if the peak could also rise to between two of its grid."""
    index, last = 1, len(values) - 1
    rounding = 1e-13 * (abs(values[0]) + abs(values[last]))
    while index < last:
        low, high = index - 1, index + 1
        if values[low] + values[high] >= 2 * values[index] - rounding:
            index += 1
            continue
        # Widen a chord over the bulge until it is tangent at both ends.
        while True:
            slope = (values[high] - values[low]) / (high - low)
            if low and values[low] - values[low - 1] > slope + rounding:
                low -= 1
            elif high < last and values[high + 1] - values[high] < slope - rounding:
                high += 1
            else:
                break
        for inner in range(low + 1, high):
            values[inner] = values[low] + (inner - low) * slope
        index = high


@_inner
def _accept_higher(values: Array, higher: Array) -> bool:
    """A higher peak may always be accepted, as the bill charges for it. Say if it always is."""
    rounding, raised, tied = 1e-13 * abs(higher[0]), 0, 0
    for level in range(len(values)):
        raised += higher[level] < values[level]
        tied += higher[level] <= values[level] + rounding
        values[level] = min(values[level], higher[level])
    if raised and tied < len(values):
        _make_convex(values)
    return tied == len(values)


@_inner
def _expect(chances: Array, later: Array, expected: Array) -> None:
    """Sum the rows of `later` by their chances. Two at a time halves the passes over the sum."""
    for cell in range(len(expected)):
        expected[cell] = 0.0
    for first in range(0, len(chances), 2):
        second = min(first + 1, len(chances) - 1)
        one, other = chances[first], chances[second] * (second - first)
        if one + other > 0:
            for cell in range(len(expected)):
                expected[cell] += one * later[first, cell] + other * later[second, cell]


@_inner
def _piece(pieces: Array, index: int, count: int, spacing: float) -> tuple[float, float]:
    """Its length in levels, and its cost for each. Past the last piece, nothing."""
    return (pieces[0, index] / spacing, pieces[1, index] * spacing) if index < count else (0.0, 0.0)


@_inner
def _best_moves(
    ahead: Array,
    pieces: Array,
    count: int,
    spacing: float,
    retention: float,
    change: float,
    cost: float,
    work: Array,
) -> None:
    """`_best_move` from every level. `work` gets where each ends, in levels, and what it costs.

    The loops are so short that starting them takes most of the time, so three pieces share one.
    """
    places, costs, start = work[0], work[1], change / spacing
    length0, slope0 = _piece(pieces, 0, count, spacing)
    length1, slope1 = _piece(pieces, 1, count, spacing)
    length2, slope2 = _piece(pieces, 2, count, spacing)
    target0 = target1 = target2 = 0
    for level in range(len(ahead) - 1):
        worth = ahead[level] - ahead[level + 1]
        target0 += worth > slope0
        target1 += worth > slope1
        target2 += worth > slope2
    for level in range(len(ahead)):
        place = retention * level + start
        more0 = min(max(target0 - place, 0.0), length0)
        more1 = min(max(target1 - place - more0, 0.0), length1)
        more2 = min(max(target2 - place - more0 - more1, 0.0), length2)
        places[level] = place + more0 + more1 + more2
        costs[level] = cost + more0 * slope0 + more1 * slope1 + more2 * slope2
    for piece in range(3, count):
        length, slope = _piece(pieces, piece, count, spacing)
        target = _target_kwh(ahead, 1.0, slope)
        for level in range(len(ahead)):
            more = min(max(target - places[level], 0.0), length)
            places[level] += more
            costs[level] += more * slope


@_compiled
def recurse(
    values: Array,
    first: int,
    end: int,
    net_kw: Array,
    transitions: Array,
    moves: Steps,
    offers: Array,
    stages: Array,
    store: Array,
    peaks_kw: Array,
    kept: Array,
    scratch: Array,
    pieces: Array,
    work: Array,
) -> None:
    """Bellman's backward recursion, from stage `end` back to `first`.

    `values` is the cost to go by error, peak and level: at `end` when called, and at `first` after.
    `kept[n]` gets the expected cost to go after stage `first + n`, given that stage's error.
    """
    errors, peaks, levels = values.shape
    spacing, cells = store[ROOM_KWH] / (levels - 1), peaks * levels
    places, costs = work[0], work[1]
    for stage in range(end - 1, first - 1, -1):
        expected = kept[stage - first] if stage - first < len(kept) else scratch
        flat, later = expected.reshape(errors, cells), values.reshape(errors, cells)
        for error in range(errors):
            _expect(transitions[moves[stage], error], later, flat[error])
        own, retention = stages[stage], stages[stage, RETENTION]
        for error in range(errors):
            kw, count, change, cost = net_kw[stage, error], 0, 0.0, 0.0
            for peak in range(peaks - 1, -1, -1):
                # Peaks that this stage cannot reach all give it the same cost.
                if peak == peaks - 1 or peaks_kw[peak] < kw + own[CHARGE_KW]:
                    count, change, cost = _stage_cost(
                        kw, peaks_kw[peak], offers[stage], own, store, pieces
                    )
                ahead, found = expected[error, peak], values[error, peak]
                _best_moves(ahead, pieces, count, spacing, retention, change, cost, work)
                for level in range(levels):
                    found[level] = costs[level] + _at(ahead, places[level])
                if peak < peaks - 1 and _accept_higher(found, values[error, peak + 1]):
                    # The cost is convex in the peak, so no lower one is worth holding either.
                    for lower in range(peak):
                        for level in range(levels):
                            values[error, lower, level] = found[level]
                    break


@_inner
def _place(grid: Array, value: float) -> float:
    """The fractional index of a value in a rising grid, held within it."""
    for index in range(len(grid) - 1):
        if value < grid[index + 1]:
            return index + max(value - grid[index], 0.0) / max(grid[index + 1] - grid[index], 1e-12)
    return len(grid) - 1.0


@_inner
def _by_level(table: Array, error: float, peak: float, values: Array) -> None:
    """Interpolate one stage's table at a fractional error and peak."""
    e0, p0 = int(error), int(peak)
    e1, p1 = min(e0 + 1, table.shape[0] - 1), min(p0 + 1, table.shape[1] - 1)
    for level in range(len(values)):
        low = table[e0, p0, level] + (peak - p0) * (table[e0, p1, level] - table[e0, p0, level])
        high = table[e1, p0, level] + (peak - p0) * (table[e1, p1, level] - table[e1, p0, level])
        values[level] = low + (error - e0) * (high - low)


@_inner
def _best_move(
    values: Array,
    start_kwh: float,
    net_kw: float,
    peak_kw: float,
    offers: Array,
    stage: Array,
    store: Array,
    pieces: Array,
) -> tuple[float, float]:
    """The best level after one stage, and its cost with the cost to go in `values`."""
    spacing = store[ROOM_KWH] / (len(values) - 1)
    count, after, cost = _stage_cost(net_kw, peak_kw, offers, stage, store, pieces)
    after += start_kwh
    for piece in range(count):
        # Like the controller, it stores now what it could as well store later.
        target = _target_kwh(values, spacing, pieces[1, piece] * (1 - 1e-6))
        more = min(max(target - after, 0.0), pieces[0, piece])
        after, cost = after + more, cost + more * pieces[1, piece]
    return after, cost + _at(values, after / spacing)


@_compiled
def follow_policy(
    kept: Array,
    net_kw: Array,
    offers: Array,
    stages: Array,
    store: Array,
    pieces: Array,
    work: Array,
    measured_kw: Array,
    stored_kwh: float,
    levels_kwh: Array,
) -> None:
    """Fill in the energy that a program with no peak keeps after each stage of measured load."""
    values = work[0, : kept.shape[3]]
    for stage, kw in enumerate(measured_kw):
        _by_level(kept[stage], _place(net_kw[stage], kw), 0.0, values)
        start_kwh = stages[stage, RETENTION] * stored_kwh
        stored_kwh, _ = _best_move(
            values, start_kwh, kw, 0.0, offers[stage], stages[stage], store, pieces
        )
        levels_kwh[stage] = stored_kwh


@_compiled
def marginal_values(
    kept: Array,
    net_kw: Array,
    offers: Array,
    stages: Array,
    store: Array,
    pieces: Array,
    work: Array,
    peaks_kw: Array,
    period_end: int,
    level_slopes: Array,
    peak_slopes: Array,
    level_weight: float,
    peak_weight: float,
    first: int,
    last: int,
    present_kw: float,
    has_error: bool,
    stored_kwh: float,
    paid_kw: float,
) -> None:
    """Add the slopes of the cost to go after stage `last`, in stored energy and in the peak.

    The two interact, so they are taken at the point that the program's own policy reaches from the
    present state in stage `first`. Stages count from the first that was kept.
    """
    errors, peaks, levels = kept.shape[1:]
    spacing, middle, values = store[ROOM_KWH] / (levels - 1), (errors - 1) / 2, work[0, :levels]
    error = _place(net_kw[first], present_kw) if has_error else middle
    peak = _place(peaks_kw, paid_kw)
    for stage in range(first if peaks > 1 else last + 1, last + 1):
        if stage > first:
            error = middle + (error - middle) * stages[stage - 1, PERSISTENCE]
            present_kw = _at(net_kw[stage], error)
            if stage == period_end:
                peak = paid_kw = 0.0
        best, start_kwh, trial = np.inf, stages[stage, RETENTION] * stored_kwh, peak
        while trial <= peaks - 1:
            _by_level(kept[stage], error, trial, values)
            peak_kw = max(_at(peaks_kw, trial), paid_kw)
            after, cost = _best_move(
                values, start_kwh, present_kw, peak_kw, offers[stage], stages[stage], store, pieces
            )
            if cost > best + 1e-9 * abs(best):
                break
            best, stored_kwh, peak, trial = cost, after, trial, int(trial) + 1.0
    for stage in range(first, last if peaks == 1 else first):
        error = middle + (error - middle) * stages[stage, PERSISTENCE]

    _by_level(kept[last], error, peak, values)
    for level in range(levels - 1):
        level_slopes[level] += level_weight * (values[level + 1] - values[level]) / spacing
    low, high, before = int(error), min(int(error) + 1, errors - 1), 0.0
    for index in range(peaks):
        value = _at(kept[last, low, index], stored_kwh / spacing)
        value += (error - low) * (_at(kept[last, high, index], stored_kwh / spacing) - value)
        if index:
            rise = (value - before) / (peaks_kw[index] - peaks_kw[index - 1])
            peak_slopes[index - 1] += peak_weight * rise
        before = value


@_compiled
def finish_peak_slopes(
    slopes: Array,
    peaks_kw: Array,
    least: float,
    rate: float,
    period_end: int,
    first: int,
    last: int,
    paid_kw: float,
) -> None:
    """Make a summed curve of peaks convex, free where paid, and `rate` past its end."""
    slopes[len(slopes) - 1], floor = rate, least
    for index in range(len(slopes)):
        is_paid = index + 1 < len(slopes) and peaks_kw[index + 1] <= paid_kw
        if is_paid and not first < period_end <= last:
            slopes[index] = 0.0
        else:
            slopes[index] = floor = max(slopes[index], floor)
