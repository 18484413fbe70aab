"""What a study's `ems` section means to the controller."""

from gridloop.model.accounts import Account
from gridloop.model.inputs import Input, Knowledge
from gridloop.model.objective import visible_weights
from gridloop.model.site import Site
from gridloop.model.tariff.demand import DemandCharge
from gridloop.v1.study_pb2 import FORECAST_PERFECT


def horizon_steps(site: Site) -> int:
    calendar = site.calendar
    steps = max(1, calendar.steps_in(site.study.ems.horizon_hours))
    return steps if calendar.endless else min(steps, calendar.steps)


def carbon_price_per_kg(site: Site) -> float:
    """The price of CO2 as the controller sees it."""
    return visible_weights(site)[Account.CO2_KG]


def visible_charges(site: Site) -> list[DemandCharge]:
    return (
        site.grid.demand_charges
        if site.grid and visible_weights(site)[Account.DEMAND_CHARGE]
        else []
    )


def prices_follow_the_month(site: Site) -> bool:
    """Whether what a kWh from the grid costs depends on the rest of its month."""
    if not site.grid:
        return False
    billing = site.grid.billing
    is_tiered = bool(billing.rates and billing.rates.tiered)
    return is_tiered or billing.nets(0.0) or billing.has_minimum or billing.tariff.credit_expires


def has_perfect_forecast(site: Site) -> bool:
    return site.study.ems.forecast == FORECAST_PERFECT


def is_foreseen(site: Site, series: Input) -> bool:
    """Whether the controller is told of it ahead, as of prices and announced outages."""
    if series.knowledge is Knowledge.UNSTATED:
        return has_perfect_forecast(site)
    return series.knowledge is Knowledge.KNOWN
