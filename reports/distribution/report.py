"""The sections of a distribution company's report."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from gridloop.model.series import Array, sum_of, to_array
from gridloop.reports.distribution import facts
from gridloop.reports.html import palette
from gridloop.reports.html.charts import Chart, Key, axis, plot, scatter
from gridloop.reports.html.page import ReportSection
from gridloop.v1 import distribution_pb2
from gridloop.v1.distribution_pb2 import DistributionResult, DistributionStudy, Pricing

_STYLES = {
    distribution_pb2.PRICING_METHOD_PASS_THROUGH: (palette.INK, "line"),
    distribution_pb2.PRICING_METHOD_EXACT: (palette.ACCENT, "line"),
    distribution_pb2.PRICING_METHOD_SWARM: (palette.CHOSEN, "dash"),
}


def sections(study: DistributionStudy, result: DistributionResult) -> list[ReportSection]:
    answer = {
        "headline": facts.headline(result),
        "warnings": result.warnings,
        "methods": [facts.LABELS[pricing.method] for pricing in result.pricings],
        "comparisons": facts.comparisons(result),
        "exact": facts.exact_rows(result),
    }
    charts = {
        "trade": ("Prices and exchange", list(_trade(study, result))),
        "elasticity": ("Demand response", list(_response(result))),
        "feeder": ("The feeder", list(_feeder(result))),
    }
    return [
        ReportSection("pricing", "The answer", answer),
        *(
            ReportSection(name, title, {"charts": own})
            for name, (title, own) in charts.items()
            if own
        ),
    ]


def _trade(study: DistributionStudy, result: DistributionResult) -> Iterator[Chart]:
    limits = result.price_limits
    band = Key("Fixed limits" if study.HasField("price_limits") else "Dynamic limits", "#e3e8ec")
    lines = [(band, to_array(ends)) for ends in (limits.min_per_kwh, limits.max_per_kwh)]
    lines += [(_key(one), to_array(one.price_per_kwh)) for one in result.pricings]
    unit = f"{result.currency or 'Money'} per kWh"
    yield _over_time(result, "Exchange price", unit, lines, "Pass-through is the wholesale price.")
    lines = [(_key(one), sum_of(m.import_kw for m in one.microgrids)) for one in result.pricings]
    note = "Below zero, they sell to the company."
    yield _over_time(result, "What the microgrids buy in all", "kW", lines, note)


def _response(result: DistributionResult) -> Iterator[Chart]:
    if responses := result.load_responses:
        before = Key("At the flat price", palette.MUTED, "line")
        after = Key("At the real-time price", palette.ACCENT, "line")
        lines = [
            (before, sum_of(one.before_kw for one in responses)),
            (after, sum_of(one.after_kw for one in responses)),
        ]
        yield _over_time(result, "All responsive loads", "kW", lines)


def _feeder(result: DistributionResult) -> Iterator[Chart]:
    pricings = [one for one in result.pricings if one.HasField("feeder")]
    if not pricings:
        return
    lines = [(_key(one), to_array(one.feeder.loss_kw)) for one in pricings]
    yield _over_time(result, "Losses", "kW", lines)
    if pricings[0].feeder.max_loading.values:
        lines = [(_key(one), 100 * to_array(one.feeder.max_loading)) for one in pricings]
        yield _over_time(result, "The most loaded branch", "% of its limit", lines)
    traces = [
        scatter(_key(one), list(one.feeder.buses), list(one.feeder.bus_min_voltage_pu))
        for one in pricings
    ]
    x_axis = axis("Bus", type="category", showgrid=False)
    figure = plot(traces, x_axis, axis("Per unit", hoverformat=".4f"), hovermode="x unified")
    yield Chart("Lowest voltage at each bus", figure, [_key(one) for one in pricings])


def _over_time(
    result: DistributionResult,
    title: str,
    unit: str,
    lines: Sequence[tuple[Key, Array]],
    note: str = "",
) -> Chart:
    """Stairs, since each value holds for a whole step. Two lines with an area's key make a band."""
    starts = [datetime.fromisoformat(time) for time in result.times]
    edges = [*starts, starts[-1] + (starts[-1] - starts[-2])] if starts[1:] else starts
    # One offset throughout, so that time runs forwards when the clocks go back.
    x = [f"{edge.astimezone(starts[0].tzinfo):%Y-%m-%d %H:%M}" for edge in edges]
    traces = []
    for index, (key, values) in enumerate(lines):
        line = {"color": key.colour, "shape": "hv", "width": 2, "dash": "solid"}
        trace = scatter(key, x, [*values.tolist(), values[-1]], line=line)
        if key.mark == "dash":
            line["dash"] = "dash"
        elif key.mark == "area" and index:
            trace |= {"fill": "tonexty", "fillcolor": key.colour}
        traces.append(trace)
    x_axis = axis(f"Time ({starts[0].tzinfo})", type="date")
    figure = plot(traces, x_axis, axis(unit, hoverformat=",.5~r"), hovermode="x unified")
    return Chart(title, figure, list(dict.fromkeys(key for key, _ in lines)), note)


def _key(pricing: Pricing) -> Key:
    return Key(facts.LABELS[pricing.method], *_STYLES[pricing.method])
