"""What a study's `ems` section means to the controller."""

from gridloop.model.site import Site
from gridloop.model.tariff.demand import DemandCharge
from gridloop.v1 import study_pb2


def is_predictive(site: Site) -> bool:
    return site.study.ems.strategy <= study_pb2.STRATEGY_PREDICTIVE


def horizon_steps(site: Site) -> int:
    calendar = site.calendar
    steps = max(1, calendar.steps_in(site.study.ems.horizon_hours))
    return steps if calendar.endless else min(steps, calendar.steps)


def carbon_price_per_kg(site: Site) -> float:
    """The price of CO2 as the controller sees it."""
    ems = site.study.ems
    hidden = study_pb2.HIDDEN_COST_CARBON in ems.ignores
    paid = 0.0 if hidden else site.study.finance.carbon_price_per_tonne
    return (paid + ems.shadow_price_per_tonne) / 1000


def visible_charges(site: Site) -> list[DemandCharge]:
    hidden = study_pb2.HIDDEN_COST_DEMAND_CHARGE in site.study.ems.ignores
    return site.grid.demand_charges if site.grid and not hidden else []
