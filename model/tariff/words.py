"""A rate's price and times in words."""

from calendar import month_abbr
from collections.abc import Sequence
from itertools import groupby

from gridloop.model.field_ranges import short_name
from gridloop.model.formatting import exact
from gridloop.v1.tariff_pb2 import Days, DemandRate, EnergyRate, Tier, Timing


def price_in_words(rate: EnergyRate | DemandRate, currency: str = "") -> str:
    """Such as "0.1 per kWh up to 500 kWh, then 0.2 per kWh"."""

    def priced(price: float, rest: str) -> str:
        return " ".join(filter(None, (exact(price), currency, rest)))

    measure, flat = ("kWh", rate.per_kwh) if isinstance(rate, EnergyRate) else ("kW", rate.per_kw)
    blocks = [
        priced(tier.price, f"per {measure} up to {_end(tier, measure)}") for tier in rate.tiers[:-1]
    ]
    blocks.append(priced(rate.tiers[-1].price if rate.tiers else flat, f"per {measure}"))
    if isinstance(rate, EnergyRate):
        return ", then ".join(blocks)
    if rate.steps:
        blocks = [
            priced(step.per_month, f"up to {exact(step.up_to)} kW" if step.up_to else "a month")
            for step in rate.steps
        ]
    mean = f" on the mean of the {rate.daily_peaks} highest daily peaks" * (rate.daily_peaks > 1)
    return ", then ".join(blocks) + mean


def _end(tier: Tier, measure: str) -> str:
    ends = {measure: tier.up_to, "kWh per kW": tier.up_to_per_kw}
    stated = " or ".join(f"{exact(end)} {unit}" for unit, end in ends.items() if end)
    return stated + " a day" * tier.daily


def times_in_words(timings: Sequence[Timing]) -> str:
    """Such as "Jun-Sep weekdays 16:00-21:00". Empty for a rate that names no times."""
    return "; ".join(filter(None, map(_timing, timings)))


def _timing(timing: Timing) -> str:
    days = short_name(Days.DESCRIPTOR, timing.days) if timing.days else ""
    return " ".join(filter(None, (_months(timing.months), days, " and ".join(timing.hours))))


def _months(months: Sequence[int]) -> str:
    """Such as "Jan-Mar, Dec"."""
    spans = []
    for _, run in groupby(enumerate(sorted(set(months))), key=lambda pair: pair[1] - pair[0]):
        names = [month_abbr[month] for _, month in run]
        spans.append(f"{names[0]}-{names[-1]}" if names[1:] else names[0])
    return ", ".join(spans)
