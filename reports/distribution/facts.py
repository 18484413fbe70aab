"""The result in words and rows, which the terminal's summary and the report both show."""

from dataclasses import dataclass

from gridloop.model.formatting import amount, money, percent
from gridloop.reports.html.facts import Fact
from gridloop.v1 import distribution_pb2
from gridloop.v1.distribution_pb2 import DistributionResult, Pricing

LABELS = {
    distribution_pb2.PRICING_METHOD_PASS_THROUGH: "Pass-through",
    distribution_pb2.PRICING_METHOD_EXACT: "Exact",
    distribution_pb2.PRICING_METHOD_SWARM: "Swarm",
}


@dataclass(frozen=True)
class MethodTable:
    """A table with a column for each method. Each row starts with its label."""

    title: str
    rows: list[list[str]]


def best(result: DistributionResult) -> Pricing:
    return next(pricing for pricing in result.pricings if pricing.method == result.best)


def headline(result: DistributionResult) -> str:
    chosen = best(result)
    if chosen.method == distribution_pb2.PRICING_METHOD_PASS_THROUGH:
        return "No prices were found that cost the company less than the wholesale price itself."
    saving = chosen.company_saving
    theirs = sum(one.saving for one in chosen.microgrids)
    return (
        f"The company pays {money(abs(saving), result.currency)} {_way(saving)} than if it passed "
        f"the wholesale price through, and the microgrids "
        f"{money(abs(theirs), result.currency)} {_way(theirs)}."
    )


def comparisons(result: DistributionResult) -> list[MethodTable]:
    pricings, unit = result.pricings, f" ({result.currency})" if result.currency else ""
    company = [
        ["Cost", *(_cents(one.company_cost) for one in pricings)],
        ["Saving on pass-through", *(_cents(one.company_saving) for one in pricings)],
        ["Within the price limits", *("yes" if one.within_limits else "no" for one in pricings)],
        ["Sets of prices tried", *(f"{one.evaluations:,}" for one in pricings)],
        ["Seconds", *(f"{one.seconds:.1f}" for one in pricings)],
    ]
    microgrids = [
        [own[0].name, *(_cents(one.cost) for one in own)]
        for own in zip(*(pricing.microgrids for pricing in pricings), strict=True)
    ]
    unserved = [sum(one.unserved_kwh for one in pricing.microgrids) for pricing in pricings]
    if max(unserved) > 1e-3:
        microgrids.append(["Unserved in all (kWh)", *map(amount, unserved)])
    found = [
        MethodTable(f"The company{unit}", company),
        MethodTable(f"Each microgrid's cost{unit}", microgrids),
    ]
    if any(pricing.HasField("feeder") for pricing in pricings):
        labels = [
            "Losses (kWh)",
            f"Their cost{unit}",
            "Lowest voltage (pu)",
            "Highest voltage (pu)",
        ]
        rows = [list(row) for row in zip(labels, *map(_feeder_cells, pricings), strict=True)]
        loadings = [one.feeder.max_loading.values for one in pricings]
        if any(loadings):
            cells = (percent(max(own)) if own else "none" for own in loadings)
            rows.append(["Highest branch loading", *cells])
        found.append(MethodTable("The feeder", rows))
    return found


def exact_rows(result: DistributionResult) -> list[Fact]:
    pricing = next((one for one in result.pricings if one.HasField("exact")), None)
    if pricing is None:
        return []
    outcome, moved = pricing.exact, percent(pricing.nudge)
    return [
        ("Cost in the model", _cents(outcome.model_cost), "if ties favour the company"),
        ("Proven bound", _cents(outcome.bound), f"a gap of {percent(outcome.gap)}"),
        ("Under the EMS", _cents(pricing.cost_before_nudge), "at the very same prices"),
        ("Once nudged", _cents(outcome.replayed_cost), f"up to {moved} of the way to wholesale"),
    ]


def _feeder_cells(pricing: Pricing) -> list[str]:
    if not pricing.HasField("feeder"):
        return ["none"] * 4
    flow = pricing.feeder
    lowest, highest = min(flow.bus_min_voltage_pu), max(flow.bus_max_voltage_pu)
    return [amount(flow.loss_kwh), _cents(flow.loss_cost), f"{lowest:.3f}", f"{highest:.3f}"]


def _cents(value: float) -> str:
    """The methods can differ by less than a whole unit of money."""
    return f"{round(value, 2) + 0.0:,.2f}"


def _way(saving: float) -> str:
    return "less" if saving >= 0 else "more"
