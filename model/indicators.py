"""The indicators by name: what people call each one, its unit, and which way is better."""

from gridloop.model.field_ranges import short_name
from gridloop.v1.indicator_pb2 import Indicator

# In a unit, "{currency}" stands for the study's.
_DESCRIPTIONS = {
    "annual_cost": ("Annual cost", "{currency}/year"),
    "net_present_cost": ("Net present cost", "{currency}"),
    "lcoe": ("Levelised cost of electricity", "{currency}/kWh"),
    "capital_cost": ("Capital cost", "{currency}"),
    "operating_cost": ("Operating cost", "{currency}/year"),
    "daily_fixed_cost": ("Daily fixed cost", "{currency}/day"),
    "running_cost": ("Running cost", "{currency}/year"),
    "pollutant_cost": ("Pollutant cost", "{currency}/year"),
    "unserved_kwh": ("Unserved energy", "kWh/year"),
    "load_loss_probability": ("Load loss probability", "share"),
    "lpsp": ("Demand beyond renewables (LPSP)", "share"),
    "saidi_hours": ("Interruption time (SAIDI)", "h/year"),
    "saifi": ("Interruptions (SAIFI)", "per year"),
    "energy_not_supplied_kwh": ("Expected energy not supplied", "kWh/year"),
    "renewable_capacity_share": ("Renewable capacity", "share"),
    "renewable_hours_share": ("Renewable hours", "share"),
    "renewable_share": ("Renewable electricity", "share"),
    "dumped_kwh": ("Dumped energy", "kWh/year"),
    "excess_energy_rate": ("Excess energy rate", "share"),
    "co2_kg": ("CO2", "kg/year"),
    "lifecycle_co2_kg": ("CO2 with construction", "kg/year"),
    "sox_kg": ("SOx", "kg/year"),
    "nox_kg": ("NOx", "kg/year"),
    "universal_access": ("Universal access", "score"),
    "competitiveness": ("Competitiveness", "score"),
    "supply_security": ("Security of supply", "score"),
    "sustainability": ("Sustainability", "score"),
}

NAMES = tuple(_DESCRIPTIONS)
STRATEGIC = ("universal_access", "competitiveness", "supply_security", "sustainability")
MORE_IS_BETTER = frozenset(
    {"renewable_capacity_share", "renewable_hours_share", "renewable_share", *STRATEGIC}
)


def name_of(indicator: Indicator.ValueType) -> str:
    """The key of an indicator in maps and files."""
    return short_name(Indicator.DESCRIPTOR, indicator)


def label_of(name: str) -> str:
    return _DESCRIPTIONS[name][0]


def unit_of(name: str, currency: str = "") -> str:
    """Its unit. That of a ratio is "share", which a report may show as a percentage."""
    return _DESCRIPTIONS[name][1].format(currency=currency or "money")
