"""Unit commitment by priority list, and dispatch in merit order, under the rules."""

from math import ceil

from gridloop.ems.rules.records import NOTHING_KW, BusRecord, Order, SourceRecord, Sources
from gridloop.model.series import Array

_SOMETHING_KW = 1e-6


def rank(sources: Sources, order: Order) -> None:
    """Sort by cost and then by place in the study. The last step's order is nearly right."""
    for end in range(1, len(order)):
        for place in range(end, 0, -1):
            early, late = order[place - 1], order[place]
            if (sources[early].cost, early) <= (sources[late].cost, late):
                break
            order[place - 1], order[place] = late, early


def output_range(source: SourceRecord, on: int) -> tuple[float, float]:
    """The least and most that a source can give with so many units on."""
    if not source.committed:
        return 0.0, source.available_kw
    unit, least = source.unit_kw, source.min_load
    started, stopped = max(on - source.was_on, 0), max(source.was_on - on, 0)
    steady, jump = source.ramp * (on - started), max(source.ramp, least)
    low = max(unit * least * on, source.was_kw - unit * (steady + jump * stopped - least * started))
    high = min(unit * on, source.was_kw + unit * (steady + jump * started - least * stopped))
    return low, min(high, source.available_kw)


def find_unit_range(source: SourceRecord, units_on: Array, index: int, now: int) -> None:
    """Find how many units may run. An outage overrides minimum up time and ramp."""
    source.least_on = source.most_on = source.units
    if not source.committed:
        return
    starting = resting = 0
    for age in range(1, max(source.up_steps, source.down_steps)):
        change = int(units_on[index, now - age] - units_on[index, now - age - 1])
        starting += max(change, 0) * (age < source.up_steps)
        resting += max(-change, 0) * (age < source.down_steps)
    # A unit that was started by hand within its down time is resting no more.
    most = max(source.units - resting, source.was_on)
    most = min(most, ceil(source.available_kw / source.unit_kw - 1e-6))
    if most * source.unit_kw * source.min_load > source.available_kw + NOTHING_KW:
        most -= 1
    least = min(starting, source.was_on)
    while least < source.was_on:
        low, high = output_range(source, least)
        if low <= high + NOTHING_KW:
            break
        least += 1
    source.most_on = max(most, 0)
    source.least_on = min(max(least, source.running), source.most_on)


def commit(sources: Sources, bus: BusRecord, order: Order, wanted_kw: float) -> float:
    """Start units, cheapest first, until they can give what is wanted. Return what they must."""
    for source in sources:
        if source.bus == bus.number:
            stays_on = bus.keeps_charging and source.has_units
            source.on = max(source.least_on, min(source.was_on * stays_on, source.most_on))
            source.kw = min(output_range(source, source.on))
            wanted_kw -= source.kw
    forced_kw = 0.0
    for index in order:
        source = sources[index]
        if source.bus == bus.number:
            low, high = output_range(source, source.on)
            while high - source.kw < wanted_kw - NOTHING_KW and source.on < source.most_on:
                source.on += 1
                low, high = output_range(source, source.on)
            wanted_kw -= high - source.kw
            source.kw = min(low, high)
            forced_kw += source.kw
    return forced_kw


def raise_output(
    sources: Sources, bus: BusRecord, order: Order, kw: float, charging: bool
) -> float:
    """Share out more output, cheapest first, and return what is left over.

    To charge, only supplies made of units take part, and only those that run anyway.
    """
    for index in order:
        source = sources[index]
        runs = source.kw > 0 or source.on * source.committed > 0
        runs = runs or (bus.keeps_charging and source.was_on > 0)
        if source.bus == bus.number and (not charging or (runs and source.has_units)):
            more = min(kw, output_range(source, source.on)[1] - source.kw)
            if more > NOTHING_KW:
                source.kw += more
                kw -= more
    return kw


def units_for(source: SourceRecord, kw: float, fewest: int) -> int:
    """The fewest units, from so many, that can give just this. -1 if there is no such number."""
    for on in range(fewest, source.most_on + 1):
        low, high = output_range(source, on)
        if low - NOTHING_KW <= kw <= high + NOTHING_KW:
            return on
    return -1


def output_above(source: SourceRecord, kw: float, fewest: int) -> float:
    """The least that a source can give, with at least so many units on, that is `kw` or more."""
    for on in range(fewest, source.most_on + 1):
        low, high = output_range(source, on)
        if max(low, kw) <= high + NOTHING_KW:
            return min(max(low, kw), high)
    return source.kw


def output_below(source: SourceRecord, kw: float) -> float:
    """The most that a source can give, without stopping a unit, that is `kw` or less."""
    for on in range(source.most_on, source.on - 1, -1):
        low, high = output_range(source, on)
        if low <= min(high, kw) + NOTHING_KW:
            return min(high, max(low, kw))
    return source.kw


def displace(
    unit: SourceRecord,
    rival: SourceRecord,
    fewest: int,
    wanted_kw: float,
    price: float,
    drawn: float,
) -> float:
    """Move output from a rival to a unit on its bus, if the unit's coproduct makes that cheaper.

    The rival keeps `fewest` units on. Up to `wanted_kw` of the coproduct is of use, and each kWh of
    it saves `price`, and `drawn` kWh on their own bus. Returns the kW of it that are put to use.
    """
    ratio = unit.coproduct_per_kwh - rival.coproduct_per_kwh
    ratio /= 1 + drawn * rival.coproduct_per_kwh
    if ratio <= 0 or unit.cost >= rival.cost + ratio * (price + drawn * rival.cost):
        return 0.0
    # Its minimum load may be worth running at, though not all of the coproduct is wanted.
    least_kw = output_above(unit, unit.kw + _SOMETHING_KW, unit.on) - unit.kw
    more_kw = output_below(unit, unit.kw + wanted_kw / ratio) - unit.kw
    more_kw = least_kw if more_kw <= NOTHING_KW and least_kw > 2 * _SOMETHING_KW else more_kw
    less_kw = more_kw + drawn * min(ratio * more_kw, wanted_kw)
    less_kw = rival.kw - output_above(rival, rival.kw - less_kw, fewest)
    more_kw = max(less_kw / (1 + drawn * ratio), less_kw - drawn * wanted_kw)
    more_kw = output_below(unit, unit.kw + more_kw) - unit.kw
    used_kw = min(ratio * more_kw, wanted_kw)
    less_kw = more_kw + drawn * used_kw
    rival_on = units_for(rival, rival.kw - less_kw, fewest)
    saving = used_kw * price + less_kw * rival.cost - more_kw * unit.cost
    if more_kw <= NOTHING_KW or rival_on < 0 or saving <= NOTHING_KW * abs(unit.cost):
        return 0.0
    unit.kw, rival.kw = unit.kw + more_kw, max(rival.kw - less_kw, 0.0)
    unit.on, rival.on = units_for(unit, unit.kw, unit.on), rival_on
    return used_kw
