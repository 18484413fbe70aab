"""Everything that the study states, read from its message so that no new key is left out."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from google.protobuf.message import Message

from gridloop.model.capital import has_price
from gridloop.model.field_ranges import enum_names, short_name
from gridloop.model.formatting import amount, counted, exact
from gridloop.model.indicators import STRATEGIC, name_of
from gridloop.model.series import SERIES_SUFFIX, to_array
from gridloop.model.site import Site
from gridloop.model.tariff.words import price_in_words, times_in_words
from gridloop.reports.cost_terms import WORDED, cost_terms
from gridloop.reports.html.measures import in_order, measures, weight_label
from gridloop.reports.html.page import ReportSection
from gridloop.reports.html.subject import Subject
from gridloop.v1.assets_pb2 import ChargingSession, Cost, Failures, Footprint, Fuel
from gridloop.v1.choice_pb2 import Choice, Rating, Weighting
from gridloop.v1.indicator_pb2 import Indicator
from gridloop.v1.study_pb2 import (
    Area,
    Ems,
    Escalation,
    Forecast,
    Range,
    Strategy,
    WeightRanges,
    Weights,
)
from gridloop.v1.tariff_pb2 import DemandRate, EnergyRate
from gridloop.v1.values_pb2 import Series, Size

_Line = tuple[str, str]

_WORDS = {"kw": "kW", "kwh": "kWh", "co2": "CO2", "soc": "state of charge"}
_WORDS |= {"sox": "SOx", "nox": "NOx", "m2": "m²", "nsga2": "NSGA-II", "ahp": "AHP"}
_WORDS |= {"dc": "DC", "ac": "AC"}
_UNITS = {"kw": "kW", "kwh": "kWh", "kg": "kg", "hours": "h", "years": "years", "tonnes": "tonnes"}
_SHARES = (
    *("share", "_rate", "efficiency", "_soc", "min_load", "credit", "health", "depreciation"),
    *("growth_per_year", "fade_per_year", "discharge_per_hour", "ramp_per_hour", "tolerance"),
    *("available", "availability", "failure_to_start"),
)
_MONEY = ("price", "cost", "budget", "fixed_per", "minimum_per", "adjustment_per", "true_up_per")
_SESSIONS_LISTED = 7
_RULE_STRATEGIES = (Strategy.STRATEGY_LOAD_FOLLOWING, Strategy.STRATEGY_CYCLE_CHARGING)


def section(subject: Subject) -> ReportSection:
    site, study = subject.site, subject.site.study

    def lines(message: Message) -> list[_Line]:
        return list(_lines(message, study.finance.currency))

    cards = [
        ("Time", "", list(_time(site))),
        ("Finance", "", lines(study.finance)),
        ("Controller", "", lines(_in_effect(study.ems))),
        ("Limits", "", lines(study.limits)),
        ("Reserve", "", lines(study.reserve) if study.HasField("reserve") else []),
        *((f"Fuel: {fuel.name}", "", _fuel(fuel, study.finance.currency)) for fuel in study.fuels),
        *((one.name, subject.colours.get(one.name, ""), lines(one.spec)) for one in site.assets),
        *((f"Scenario: {one.name}", "", lines(one)) for one in study.scenarios),
        ("Search", "", lines(study.search) if subject.is_plan else []),
        *(_choice(study.choice) if study.HasField("choice") else []),
    ]
    values = {"cards": [card for card in cards if card[2]]}
    return ReportSection("assumptions", "Assumptions", values, is_folded=True)


def _time(site: Site) -> Iterator[_Line]:
    calendar = site.calendar
    yield "Start", f"{calendar.start.day} {calendar.start:%b %Y, %H:%M}"
    yield "Time zone", str(calendar.start.tzinfo)
    yield "Steps", f"{calendar.steps:,} of {counted(calendar.step_minutes, 'minute')}"
    days = calendar.steps / calendar.steps_per_day
    if calendar.day_weights:
        yield "Weights of the typical days", ", ".join(map(exact, calendar.day_weights))
        if calendar.day_seasons:
            yield "Their seasons", ", ".join(calendar.day_seasons)
    elif days not in (365, 366):
        yield "Length", f"{counted(days, 'day')}, scaled to a year"


def _fuel(fuel: Fuel, currency: str) -> list[_Line]:
    unit = fuel.unit or "unit"
    price = fuel.price_series if fuel.price_series.values else fuel.price
    return [
        ("Price", _value(price, f"{currency} per {unit}".strip())),
        *[("CO2", f"{exact(fuel.co2_kg)} kg per {unit}")] * bool(fuel.co2_kg),
        *[("Tank", f"{exact(fuel.tank)} {fuel.unit or 'units'}")] * fuel.HasField("tank"),
        *[("Renewable", "yes")] * fuel.renewable,
    ]


def _choice(choice: Choice) -> Iterator[tuple[str, str, list[_Line]]]:
    settings = Choice(method=choice.method)
    if choice.method != Weighting.WEIGHTING_FUZZY_AHP and choice.HasField("judgment_share"):
        settings.judgment_share = choice.judgment_share
    lines = list(_lines(settings, ""))
    for one in measures(in_order(choice.priorities)):
        lines.append((f"Priority: {one.label}", exact(choice.priorities[one.name])))
    for judgment in choice.judgments:
        more, less = measures(map(name_of, (judgment.prefer, judgment.over)))
        lines.append((f"{more.label} over {less.label}", f"by {exact(judgment.by)}"))
    yield "Choice", "", lines
    words = {number: _words(name) for name, number in enum_names(Rating.DESCRIPTOR).items()}
    for number, ratings in enumerate(choice.ratings, start=1):
        for aim in measures(STRATEGIC):
            rated = getattr(ratings, aim.name)
            lines = [(one.label, words[rated[one.name]]) for one in measures(in_order(rated))]
            yield f"{aim.label}, rated by {ratings.rater or f'rater {number}'}", "", lines


def _footprint(footprint: Footprint, measure: str) -> Iterator[_Line]:
    amounts = {
        "Land": (footprint.land_m2, f"m² per {measure}"),
        "CO2 of construction": (footprint.embodied_co2_kg, f"kg per {measure}"),
        "SOx": (footprint.sox_g_per_kwh, "g per kWh"),
        "NOx": (footprint.nox_g_per_kwh, "g per kWh"),
    }
    yield from ((label, f"{exact(one)} {unit}") for label, (one, unit) in amounts.items() if one)


def _weights(weights: Weights | WeightRanges) -> Iterator[_Line]:
    for field, value in weights.ListFields():
        is_range = isinstance(value, Range)
        shown = f"{exact(value.min)} to {exact(value.max)}" if is_range else exact(value)
        per = _UNITS.get(field.name.rpartition("_")[2])
        yield weight_label(field.name), f"{shown} per {per}" if per else shown


def _in_effect(stated: Ems) -> Ems:
    """The defaults spelt out, less the settings that the strategy has no use for."""
    ems = Ems()
    ems.CopyFrom(stated)
    ems.strategy = ems.strategy or Strategy.STRATEGY_PREDICTIVE
    if ems.strategy in _RULE_STRATEGIES:
        ems.ClearField("horizon_hours")
        ems.ClearField("forecast")
        ems.ClearField("commit_steps")
    else:
        ems.forecast = ems.forecast or Forecast.FORECAST_LEARNED
    if ems.strategy != Strategy.STRATEGY_CYCLE_CHARGING:
        ems.ClearField("charge_to_soc")
    return ems


def _lines(message: Message, currency: str, within: str = "") -> Iterator[_Line]:
    field: Any
    measure = "kWh" if hasattr(message, "size_kwh") else "kW"
    for field, value in message.ListFields():
        if field.name in ("name", "currency"):
            continue
        label, unit = _label(message, field.name.removesuffix(SERIES_SUFFIX), currency)
        label = f"{within} {label}".strip()
        title = label[0].upper() + label[1:]
        items = value if field.is_repeated else [value]
        if isinstance(value, Mapping):
            yield from ((f"{title} {key}", _value(value[key], "")) for key in sorted(value))
        elif isinstance(items[0], EnergyRate | DemandRate):
            for index, rate in enumerate(items):
                yield from _rate(rate, currency, is_first=not index)
        elif isinstance(items[0], Cost):
            yield from _cost(value, currency, measure, within)
        elif isinstance(items[0], ChargingSession):
            yield from _sessions(items)
        elif isinstance(items[0], Area):
            for area in items:
                users = f" for {', '.join(area.assets)}" if area.assets else ""
                yield f"Area: {area.name}", f"{exact(area.max_m2)} m²{users}"
        elif isinstance(value, Footprint):
            yield from _footprint(value, measure)
        elif isinstance(value, Failures):
            yield title, f"{exact(value.per_year)} a year, {exact(value.hours_per_year)} h in all"
        elif isinstance(value, Weights | WeightRanges):
            yield from _weights(value)
        elif field.enum_type is Indicator.DESCRIPTOR:
            yield title, ", ".join(one.label for one in measures(map(name_of, items)))
        elif field.enum_type:
            yield title, ", ".join(_words(short_name(field.enum_type, item)) for item in items)
        elif field.message_type and not isinstance(items[0], Series | Size):
            yield from (line for item in items for line in _lines(item, currency, label))
        else:
            yield title, ", ".join(_value(item, unit) for item in items)


def _label(message: Message, name: str, currency: str) -> _Line:
    """A field's name in words, and its unit, which is mostly the end of the name."""
    stem, _, last = name.rpartition("_")
    if isinstance(message, Escalation):
        return f"of {name} per year", "%"
    if name.endswith(_SHARES):
        return _words(name), "%"
    if any(word in name for word in _MONEY) or name in ("per_kw", "per_kwh"):
        return _words(name), currency
    if last in _UNITS and stem and "per" not in stem.split("_"):
        return _words(stem), _UNITS[last]
    return _words(name), ""


def _cost(cost: Cost, currency: str, measure: str, within: str) -> Iterator[_Line]:
    for label, words in cost_terms(cost, currency, measure):
        label = f"{within} {label}".strip()
        yield label[0].upper() + label[1:], words
    if has_price(cost) and not (cost.life_years or cost.life_cycles or cost.life_running_hours):
        yield f"{within} life".strip().capitalize(), "as long as the project"
    rest = Cost()
    rest.CopyFrom(cost)
    for name in WORDED:
        rest.ClearField(name)  # type: ignore[arg-type]
    yield from _lines(rest, currency, within)


def _sessions(sessions: Sequence[ChargingSession]) -> Iterator[_Line]:
    if len(sessions) > _SESSIONS_LISTED:
        kwh = _value(Series(values=[one.kwh for one in sessions]), "kWh")
        yield counted(len(sessions), "session"), kwh
        return
    for one in sessions:
        when = f"{' '.join(one.days)} {one.start} to {one.end}".strip()
        yield f"Session, {when}", f"{exact(one.kwh)} kWh"


def _rate(rate: EnergyRate | DemandRate, currency: str, is_first: bool) -> Iterator[_Line]:
    what = "Energy" if isinstance(rate, EnergyRate) else "Demand"
    always = "always" if is_first or what == "Demand" else "at other times"
    when = times_in_words(rate.when) or always
    yield f"{what}, {when}", price_in_words(rate, currency)
    if isinstance(rate, DemandRate):
        yield from _lines(rate.ratchet, currency, "ratchet")
    elif rate.export_per_kwh:
        yield f"Export, {when}", f"{exact(rate.export_per_kwh)} {currency} per kWh"


def _value(value: object, unit: str) -> str:
    scale = 100 if unit == "%" else 1

    def with_unit(figures: str) -> str:
        return f"{figures}%" if unit == "%" else f"{figures} {unit}".strip()

    if isinstance(value, Size):
        low, high, fixed, least, step = (
            exact(scale * one)
            for one in (value.min, value.max, value.fixed, value.min_if_built, value.unit)
        )
        span = f"none, or {least} to {high}" if value.min_if_built else f"{low} to {high}"
        size = with_unit(fixed if value.HasField("fixed") else span)
        return size + f", in units of {step}" * bool(value.unit)
    if isinstance(value, Series):
        values = to_array(value)
        if values.size and values.min() < values.max():
            low, high, mean = (amount(scale * one(values)) for one in (np.min, np.max, np.mean))
            return f"{with_unit(f'{low} to {high}')}, mean {mean}{'%' * (unit == '%')}"
        return _value(float(values[0]), unit) if values.size else ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return with_unit(exact(scale * value))
    return str(value)


def _words(name: str) -> str:
    return " ".join(_WORDS.get(word, word) for word in name.split("_"))
