"""The prices, incentives and tax terms of an asset, in words."""

from collections.abc import Iterator

from gridloop.model.field_ranges import short_name
from gridloop.model.formatting import counted, exact
from gridloop.v1.assets_pb2 import Cost, Macrs

# The fields of Cost that `cost_terms` covers.
WORDED = (
    *("capital", "lump", "capital_curve", "replacement", "per_year", "per_running_hour", "per_kwh"),
    *("rebates", "production_incentives", "investment_credit", "credit_delay_years"),
    *("credit_basis_reduction", "macrs", "straight_line_years"),
)


def cost_terms(cost: Cost, currency: str, measure: str) -> Iterator[tuple[str, str]]:
    """A label and a value for each term that is given. `measure` is the unit of the size."""

    def money(value: float, per: str = "") -> str:
        return " ".join(filter(None, [exact(value), currency, per]))

    for label, price, per in (
        ("capital", cost.capital, f"per {measure}"),
        *(
            (f"capital at {exact(one.size)} {measure}", one.capital, f"per {measure}")
            for one in cost.capital_curve
        ),
        ("lump cost", cost.lump, "if built"),
        ("upkeep", cost.per_year, f"per {measure} a year"),
        ("running cost", cost.per_running_hour, f"per {measure} an hour"),
        ("cost of use", cost.per_kwh, "per kWh"),
    ):
        if price:
            yield label, money(price, per)
    if cost.HasField("replacement"):
        later = cost.replacement
        parts = [money(later.capital, f"per {measure}")] * later.HasField("capital")
        parts += [money(later.lump)] * later.HasField("lump")
        yield "replacement", (" plus ".join(parts) or "as new") + ", expensed" * later.expensed
    for rebate in cost.rebates:
        parts = [money(rebate.per_size, f"per {measure}")] * bool(rebate.per_size)
        parts += [_percent(rebate.share)] * bool(rebate.share)
        cap = f", up to {money(rebate.max)}" * rebate.HasField("max")
        yield "rebate", (" plus ".join(parts) or "none") + cap
    for one in cost.production_incentives:
        term = f" for {counted(one.years, 'year')}" * bool(one.years)
        cap = f", up to {money(one.max_per_year, 'a year')}" * one.HasField("max_per_year")
        yield "production incentive", money(one.per_kwh, "per kWh") + term + cap
    yield from _tax_terms(cost)


def _tax_terms(cost: Cost) -> Iterator[tuple[str, str]]:
    if cost.investment_credit:
        delay = f" after {counted(cost.credit_delay_years, 'year')}" * bool(cost.credit_delay_years)
        yield "investment credit", _percent(cost.investment_credit) + delay
    if cost.credit_basis_reduction:
        yield "basis lowered by", f"{_percent(cost.credit_basis_reduction)} of the credit"
    if cost.macrs:
        schedule = short_name(Macrs.DESCRIPTOR, cost.macrs).replace("_", "-")
        yield "depreciation", f"{schedule} MACRS"
    if cost.straight_line_years:
        yield "depreciation", f"straight-line over {counted(cost.straight_line_years, 'year')}"


def _percent(share: float) -> str:
    return f"{exact(100 * share)}%"
