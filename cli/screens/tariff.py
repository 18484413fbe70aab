"""A grid connection and its tariff, in words."""

from calendar import month_abbr
from collections.abc import Iterator
from math import inf

from gridloop.model.formatting import amount, counted, percent
from gridloop.model.site import Site
from gridloop.model.tariff.words import price_in_words, times_in_words
from gridloop.v1 import tariff_pb2
from gridloop.v1.assets_pb2 import PERIOD_MONTH
from gridloop.v1.tariff_pb2 import Tariff
from gridloop.v1.values_pb2 import Series

_METERING = {
    tariff_pb2.METERING_NET_BILLING: "net billing",
    tariff_pb2.METERING_NET_METERING: "net metering",
    tariff_pb2.METERING_BUY_ALL_SELL_ALL: "buy all, sell all",
}
_SHARED_TIERS = {
    tariff_pb2.TIER_COUNT_PRORATED: "in proportion",
    tariff_pb2.TIER_COUNT_RUNNING: "as the month goes on",
}


def describe_grid(site: Site) -> Iterator[tuple[str, str]]:
    """Yield labels, each with what is said of it."""
    if not site.grid:
        return
    grid = site.grid.spec
    yield "Import", _limit(site.grid.rated_import_kw, grid.import_limit_kw_series)
    yield "Export", _limit(site.grid.rated_export_kw, grid.export_limit_kw_series)
    if per_kw := grid.demand_charge.per_kw:
        period = "month" if grid.demand_charge.period == PERIOD_MONTH else "year"
        yield "Demand charge", f"{per_kw:g} per kW of each {period}'s peak"
    if grid.HasField("tariff"):
        yield from _rates(grid.tariff)
        yield from _exports(grid.tariff)
        yield from _terms(grid.tariff)


def _limit(kw: float, series: Series) -> str:
    if kw in (0, inf):
        return "no limit" if kw else "none"
    return f"up to {amount(kw)} kW" + ", varying by step" * (len(series.values) > 1)


def _rates(tariff: Tariff) -> Iterator[tuple[str, str]]:
    for index, energy in enumerate(tariff.energy):
        words = price_in_words(energy)
        if energy.export_per_kwh:
            words += f", export {energy.export_per_kwh:g}"
        otherwise = "at other times" if index else "at all times"
        yield "Energy rate", f"{words}, {times_in_words(energy.when) or otherwise}"
    for demand in tariff.demand:
        words = price_in_words(demand) + " each month" * (not demand.steps)
        words += f", {times_in_words(demand.when) or 'at all times'}"
        if shares := demand.ratchet.share:
            words += f", with a ratchet of {'up to ' * (len(shares) > 1)}{percent(max(shares))}"
        yield "Demand rate", words
    for peak in tariff.coincident:
        hours = counted(len(peak.hours) + len(peak.at), "hour")
        which = "mean" if peak.mean else "highest"
        yield "Coincident peak", f"{peak.per_kw:g} per kW a year, on the {which} of {hours}"
    if tariff.tiers_count in _SHARED_TIERS:
        yield "Tiers", f"count the kWh of all rates, {_SHARED_TIERS[tariff.tiers_count]}"
    if adjustments := sorted(set(tariff.fuel_adjustment_per_kwh)):
        span = f"{adjustments[0]:g}" + f" to {adjustments[-1]:g}" * (len(adjustments) > 1)
        yield "Fuel adjustment", f"{span} per kWh"


def _exports(tariff: Tariff) -> Iterator[tuple[str, str]]:
    if tariff.metering:
        words = _METERING[tariff.metering]
        if tariff.HasField("net_metering_limit_kw"):
            words += f", for up to {amount(tariff.net_metering_limit_kw)} kW of renewables"
        yield "Metering", words
    until = f"until the end of {month_abbr[tariff.true_up_month or 12]}"
    if tariff.rollover == tariff_pb2.ROLLOVER_MONEY:
        yield "Rollover", f"money, {until}, then {'lost' if tariff.credit_expires else 'paid out'}"
    elif tariff.metering == tariff_pb2.METERING_NET_METERING:
        price = tariff.true_up_per_kwh
        yield "Rollover", f"kWh, {until}, then {f'paid at {price:g}' if price else 'lost'}"


def _terms(tariff: Tariff) -> Iterator[tuple[str, str]]:
    if tariff.demand_interval_minutes:
        yield "Demand metered over", f"{tariff.demand_interval_minutes} min"
    for charge, period in ((tariff.fixed_per_month, "month"), (tariff.fixed_per_day, "day")):
        if charge:
            yield "Fixed charge", f"{charge:g} a {period}"
    for period in ("month", "day", "year"):
        if minimum := getattr(tariff, f"minimum_per_{period}"):
            yield "Minimum charge", f"{minimum:g} a {period}"
    if tariff.holidays:
        yield "Holidays", counted(len(tariff.holidays), "date")
    if tariff.scale != 1:
        yield "Scale", f"all of these times {tariff.scale:g}"
