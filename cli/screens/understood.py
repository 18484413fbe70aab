"""What `gridloop check` shows: a study as Gridloop understood it."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta

import numpy as np
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gridloop.cli.screens.console import open_console, print_table, print_title, print_warning
from gridloop.cli.screens.tariff import describe_grid
from gridloop.inputs.series.record import SeriesFacts
from gridloop.inputs.studies.profile import mean_day
from gridloop.model.assets.kinds import specs
from gridloop.model.calendar import Calendar
from gridloop.model.field_ranges import short_name, submessages
from gridloop.model.formatting import amount, counted, exact, percent, printable
from gridloop.model.series import SERIES_SUFFIX, Array, to_array
from gridloop.model.site import Site
from gridloop.model.strategy import is_predictive
from gridloop.reports.comparison import leaves_choices
from gridloop.v1 import study_pb2
from gridloop.v1.assets_pb2 import ChargingSession
from gridloop.v1.values_pb2 import Series

# A label, and what is said of it.
_Line = tuple[str, str]

_BARS, _PLAIN_BARS = "▁▂▃▄▅▆▇█", "_.-:=+*#"
# The unit of what a weather model returns. Its columns are inputs, and not a sum.
_MODELLED = "kW/kW"
_HOURS = "0     6     12    18    24 h"
_MOST_SESSIONS = 7


def print_understood(site: Site, facts: Mapping[str, SeriesFacts], warnings: Sequence[str]) -> None:
    console = open_console()
    bars = _BARS if console.encoding.startswith("utf") else _PLAIN_BARS
    sections = {
        "Calendar": [*_calendar(site.calendar), *_unused(site, facts)],
        "Series": list(_all_series(site, facts, bars)),
        "Sessions": list(_sessions(site)),
        "Sizes": list(_sizes(site)),
        "Grid": list(describe_grid(site)),
        "Settings": list(_settings(site)),
    }
    print_title(console, site.study.name)
    widest = max(len(label) for rows in sections.values() for label, _ in rows)
    for title, rows in sections.items():
        if rows:
            _print_section(console, title, rows, min(widest, console.width // 3))
    for warning in warnings:
        print_warning(console, warning)
    doubts = f", and {counted(len(warnings), 'warning')} to look at" if warnings else ""
    command = "plan" if leaves_choices(site.study) else "evaluate"
    console.print(f"No mistakes{doubts}. Next: gridloop {command}.")


def _print_section(console: Console, title: str, rows: list[_Line], label_width: int) -> None:
    table = Table.grid(padding=(0, 2))
    table.add_column(width=label_width, style="cyan", overflow="fold")
    table.add_column(overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    print_table(console, title, table)


def _calendar(calendar: Calendar) -> Iterator[_Line]:
    start, end = calendar.time_of(0), calendar.time_of(calendar.steps)
    days = calendar.steps / calendar.steps_per_day
    if calendar.day_weights:
        length = f"{counted(days, 'typical day')}, weighted to a year"
    else:
        yield "Span", f"{start:%a %Y-%m-%d %H:%M} to {end:%a %Y-%m-%d %H:%M}"
        length = counted(days, "day") if days >= 1 else counted(24 * days, "hour")
        length += "" if days in (365, 366) else ", scaled to a year"
    yield "Steps", f"{calendar.steps:,} of {calendar.step_minutes} min: {length}"
    yield "Zone", str(start.tzinfo)


def _unused(site: Site, facts: Mapping[str, SeriesFacts]) -> Iterator[_Line]:
    """`time.steps` is easily left in from a trial, and then a few days stand for the year."""
    year = timedelta(days=365)
    used = timedelta(minutes=site.calendar.steps * site.calendar.step_minutes)
    held = {
        one.file: datetime.fromisoformat(one.end) - datetime.fromisoformat(one.start)
        for one in facts.values()
        if one.file and one.start
    }
    held |= {one.file: year for one in facts.values() if one.typical_year}
    for _, path, series in _named_series(site):
        if path in facts and facts[path].file:  # one without timestamps is kept whole
            held.setdefault(facts[path].file, len(series.values) * used / site.calendar.steps)
    for file, length in held.items():
        if site.study.time.steps and used < min(year, length / 2):
            yield "Part used", f"{percent(used / length)} of {file}; remove time.steps to use all"


def _all_series(site: Site, facts: Mapping[str, SeriesFacts], bars: str) -> Iterator[_Line]:
    for label, path, series in _named_series(site):
        values, field = to_array(series), label.rpartition(".")[2]
        if len(values) > 1:
            values = values[: site.calendar.steps]
            lines = [*_source(facts.get(path), series), _figures(site.calendar, field, values)]
            lines += _sketch(mean_day(site.calendar, values), bars)
        elif values[0] or not path.startswith("grid.export"):
            lines = [_figures(site.calendar, field, values)]
        else:
            continue
        yield from zip([label] + [""] * len(lines), lines, strict=False)


def _named_series(site: Site) -> Iterator[tuple[str, str, Series]]:
    """Each series of the study, with a label and its path."""
    for _, name, spec, path in specs(site.study):
        for field, inner in submessages(spec):
            if isinstance(inner, Series):
                key = field.removesuffix(SERIES_SUFFIX)
                yield f"{name}.{key}", f"{path}.{key}", inner
    for index, fuel in enumerate(site.study.fuels):
        if fuel.price_series.values:
            yield f"{fuel.name}.price", f"fuels[{index}].price", fuel.price_series
    for index, scenario in enumerate(site.study.scenarios):
        for key in sorted(scenario.set):
            yield f"{scenario.name}: {key}", f"scenarios[{index}].set.{key}", scenario.set[key]


def _source(facts: SeriesFacts | None, series: Series) -> Iterator[str]:
    if facts is None or not facts.file:
        yield "synthetic" if series.synthetic else "given in the study"
        return
    if facts.unit == _MODELLED:
        yield f"{facts.file}: modelled from {', '.join(facts.columns)}"
    else:
        columns = f": {' + '.join(facts.columns)}" if facts.columns else ""
        yield f"{facts.file}{columns}" + (f", in {facts.unit}" if facts.unit else "")
    if facts.typical_year:
        span = "a typical year"
    elif facts.start:
        span = " to ".join(map(_moment, (facts.start, facts.end)))
    else:
        span = "rows in order from the start"
    gaps = f"{counted(facts.gaps_filled, 'missing step')} filled" if facts.gaps_filled else ""
    yield f"{span}, every {facts.step_minutes:g} min, {gaps or 'no gaps'}"


def _moment(stamp: str) -> str:
    return f"{datetime.fromisoformat(stamp):%Y-%m-%d %H:%M}"


def _figures(calendar: Calendar, field: str, values: Array) -> str:
    total, is_steady = calendar.per_year(values), values.min() == values.max()
    mean, peak = total / calendar.per_year(1.0), amount(values.max())
    if field.endswith("_per_kw"):
        lead = f"always {peak}" if is_steady else f"peak {peak}"
        return f"{lead}, {amount(total)} kWh per kW a year ({percent(mean)})"
    if field.endswith("_kw"):
        lead = f"always {peak} kW" if is_steady else f"peak {peak} kW, mean {amount(mean)} kW"
        return f"{lead}, {amount(total)} kWh a year"
    if is_steady:
        return f"always {peak}"
    return f"{amount(values.min())} to {peak}, mean {amount(mean)}"


def _sketch(day: Array, bars: str) -> list[str]:
    """A bar for each hour, up from zero, so that a flat day looks flat."""
    if np.isnan(day).any() or not (height := day.max() - min(day.min(), 0)):
        return []
    levels = np.rint((day - min(day.min(), 0)) / height * (len(bars) - 1)).astype(int)
    sketch = "".join(bars[level] for level in levels)
    return [f"{sketch}      the mean day", f"{_HOURS}  peaks at {day.argmax():02}:00"]


def _sessions(site: Site) -> Iterator[_Line]:
    """Each charger's first sessions, and the energy of all that fall within the study."""
    for _, name, spec, _ in specs(site.study):
        sessions = [one for _, one in submessages(spec) if isinstance(one, ChargingSession)]
        if not sessions:
            continue
        demands = site.roles(site.series, site.largest).demands
        demand = next(one for one in demands if one.name == name)
        if deadline := demand.deadline:
            kwh = site.calendar.per_year(demand.kw - deadline.lent_kw + deadline.short_kw)
            yield name, f"{amount(kwh)} kWh a year, at up to {amount(demand.max_shift_kw)} kW"
        for one in sessions[:_MOST_SESSIONS]:
            when = f"{', '.join(one.days)} {one.start} to {one.end}".strip()
            yield "", f"{when}: {amount(one.kwh)} kWh each"
        if len(sessions) > _MOST_SESSIONS:
            yield "", f"and {len(sessions) - _MOST_SESSIONS:,} more"


def _sizes(site: Site) -> Iterator[_Line]:
    for name, sizing in sorted(site.sizes.items(), key=lambda item: not item[1].is_open):
        words = f"{amount(sizing.high)} {sizing.measure}"
        least = amount(sizing.min_if_built or sizing.low)
        least = f"none or {least}" if sizing.min_if_built else least
        words = f"to choose, {least} to {words}" if sizing.is_open else f"fixed, {words}"
        if sizing.unit:
            words += f" in units of {amount(sizing.unit)}"
        cost, currency = sizing.cost, site.study.finance.currency
        rates = sorted({cost.capital, *(one.capital for one in cost.capital_curve)} - {0.0})
        if rates:
            span = " to ".join(map(amount, sorted({rates[0], rates[-1]})))
            words += f", at {f'{span} {currency}'.strip()} per {sizing.measure}"
        if cost.lump:
            words += f", and {f'{amount(cost.lump)} {currency}'.strip()} to build at all"
        yield name, words


def _settings(site: Site) -> Iterator[_Line]:
    study, ems = site.study, site.study.ems
    strategy = ems.strategy or study_pb2.STRATEGY_PREDICTIVE
    words = short_name(study_pb2.Strategy.DESCRIPTOR, strategy).replace("_", " ")
    if is_predictive(ems):
        forecast = short_name(
            study_pb2.Forecast.DESCRIPTOR, ems.forecast or study_pb2.FORECAST_LEARNED
        )
        words += f", {ems.horizon_hours:g} h ahead on a {forecast} forecast"
    yield "Controller", words
    finance = study.finance
    yield "Finance", f"{counted(finance.years, 'year')} at {percent(finance.discount_rate)}"
    for fuel in study.fuels:
        prices = fuel.price_series.values or [fuel.price]
        span = " to ".join(dict.fromkeys(map(amount, (min(prices), max(prices)))))
        price = f"{span} {finance.currency}".strip()
        yield f"Fuel: {fuel.name}", f"{price} per {fuel.unit or 'unit'}"
    if limits := [one for one in study.limits.ListFields() if isinstance(one[1], float)]:
        yield "Limits", ", ".join(f"{field.name} {exact(value)}" for field, value in limits)
    if (survive := study.limits.survive).hours:
        yield (
            "Outages",
            f"{percent(survive.share)} to be lasted for {counted(survive.hours, 'hour')}",
        )
    for area in study.limits.areas:
        users = ", ".join(area.assets) or "all assets"
        yield f"Area: {area.name}", f"{amount(area.max_m2)} square metres for {users}"
    if study.scenarios:
        yield "Scenarios", ", ".join(scenario.name for scenario in study.scenarios)
