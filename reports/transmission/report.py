"""The page of a transmission result."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TextIO

import numpy as np

from gridloop.model.formatting import amount, counted, percent
from gridloop.model.network import branch_limits_mw
from gridloop.model.series import Array, sum_of, to_array
from gridloop.reports.html import palette
from gridloop.reports.html.charts import Chart, Key, axis, bars, packed, plot, scatter
from gridloop.reports.html.page import ReportSection, write_page
from gridloop.reports.transmission import facts
from gridloop.reports.transmission.columns import branch_names, calendar_of
from gridloop.v1.transmission_pb2 import (
    OperatorSchedule,
    StationSchedule,
    TransmissionResult,
    TransmissionStudy,
)

_STATIONS = ("#8a6552", "#cfa888", "#5b8fc9", "#a39a5c", "#7b5cc4", "#54423a", "#e377a2", "#bfa3e8")
_MICROGRID = Key("Microgrid", palette.CHOSEN)
_MOST_BRANCHES = 12


def write_report(study: TransmissionStudy, result: TransmissionResult, file: TextIO) -> None:
    calendar = calendar_of(study, result)
    hours = (np.arange(calendar.steps) + 0.5) * calendar.step_hours
    span = counted(calendar.steps * calendar.step_hours, "hour")
    answer = {
        "headline": facts.headline(study, result),
        "span": span,
        "warnings": result.warnings,
        "tables": facts.sections(study, result),
    }
    sections = [
        ReportSection("operator", "The answer", answer),
        ReportSection("reserves", "The schedule", {"charts": list(_charts(study, result, hours))}),
    ]
    if rows := _branches(study, result.with_response):
        sections.append(ReportSection("branches", "The busiest lines", {"rows": rows}))
    subtitle = f"Transmission operator, {span} from {calendar.start:%Y-%m-%d %H:%M}"
    write_page(file, study.name or "Transmission study", subtitle, sections)


def _charts(study: TransmissionStudy, result: TransmissionResult, hours: Array) -> Iterator[Chart]:
    chosen, currency = result.with_response, facts.currency_of(study) or "money"
    price = {Key("Price", palette.ACCENT): to_array(chosen.price_per_mw_hour)}
    yield _chart("The price of demand response", f"{currency} per MW and hour", hours, price)

    groups = _station_groups(chosen.stations)
    rise = {key: sum_of(one.reserve_up_mw for one in own) for key, own in groups.items()}
    fall = {key: -sum_of(one.reserve_down_mw for one in own) for key, own in groups.items()}
    rise[_MICROGRID] = to_array(chosen.response_down_mw)
    fall[_MICROGRID] = -to_array(chosen.response_up_mw)
    note = "Above zero: ready for less wind, by making more or taking less. Below: for more wind."
    if result.wind:
        yield _chart("Who holds the reserve", "MW", hours, rise, fall, note=note)
    for farm, band in zip(study.wind_farms, result.wind, strict=True):
        lines = {
            Key("Highest covered", palette.ACCENT, "dash"): to_array(band.high_mw),
            Key("Forecast", palette.INK, "line"): np.resize(farm.forecast_mw.values, len(hours)),
            Key("Lowest covered", palette.MUTED, "dash"): to_array(band.low_mw),
        }
        yield _chart(f"Wind at {farm.name}", "MW", hours, lines)

    output = {key: sum_of(one.output_mw for one in own) for key, own in groups.items()}
    yield _chart("The stations at the forecast wind", "MW", hours, output)
    imports = {Key("With response", palette.CHOSEN): to_array(chosen.import_mw)}
    if result.HasField("without_response"):
        imports[Key("Without", palette.INK, "dot")] = to_array(result.without_response.import_mw)
    yield _chart("What the microgrid imports", "MW", hours, imports)


def _station_groups(stations: Sequence[StationSchedule]) -> dict[Key, list[StationSchedule]]:
    """A colour for each of those with the most reserve and then output, and one for the rest."""

    def weight(index: int) -> tuple[float, float]:
        one = stations[index]
        reserve_mw = sum_of((one.reserve_up_mw, one.reserve_down_mw)).sum()
        return round(reserve_mw, 6), to_array(one.output_mw).sum()

    order = sorted(range(len(stations)), key=weight, reverse=True)
    named, rest = sorted(order[: len(_STATIONS)]), order[len(_STATIONS) :]
    groups = {
        Key(stations[index].name, colour): [stations[index]]
        for index, colour in zip(named, _STATIONS, strict=False)
    }
    if rest:
        groups[Key("Other stations", palette.MUTED)] = [stations[index] for index in rest]
    return groups


def _chart(
    title: str, unit: str, hours: Array, *groups: Mapping[Key, Array], note: str = ""
) -> Chart:
    """Areas are stacked bars. Among several, one that is zero throughout is left out."""
    every = [pair for group in groups for pair in group.items()]
    shown = [(key, values) for key, values in every if np.abs(values).max() > 1e-6] or every
    traces = [
        (bars if key.mark == "area" else scatter)(key, packed(hours), packed(values))
        for key, values in shown
    ]
    x_axis = axis("Hours from the start", range=[0, hours[0] + hours[-1]])
    y_axis = axis(unit, rangemode="tozero", hoverformat=",.2f")
    figure = plot(traces, x_axis, y_axis, height=260, barmode="relative")
    keys = list(dict.fromkeys(key for key, _ in shown))
    return Chart(title, figure, keys if len(every) > 1 else (), note)


def _branches(study: TransmissionStudy, schedule: OperatorSchedule) -> list[tuple[str, ...]]:
    network = study.network
    peaks_mw = [float(np.abs(to_array(series)).max()) for series in schedule.flow_mw]
    loaded = [
        (peak_mw / limit_mw, name, peak_mw, limit_mw)
        for name, limit_mw, peak_mw in zip(
            branch_names(network), branch_limits_mw(network).tolist(), peaks_mw, strict=True
        )
        if limit_mw < np.inf
    ]
    return [
        (name, amount(peak_mw), amount(limit_mw), percent(share))
        for share, name, peak_mw, limit_mw in sorted(loaded, reverse=True)[:_MOST_BRANCHES]
    ]
