"""Indicators as a person reads them: ratios in percent, and each with its unit."""

from collections.abc import Iterable
from dataclasses import dataclass

from gridloop.model import indicators
from gridloop.model.formatting import amount, fine_percent

# What a client may not know an indicator to be.
_MEANINGS = {
    "annual_cost": "everything, with the investment spread over the years",
    "net_present_cost": "the whole project, in today's money",
    "lcoe": "the annual cost, for each kWh used",
    "capital_cost": "the investment at the start",
    "operating_cost": "what depends on how the plant is run",
    "daily_fixed_cost": "the investment and replacements, spread over the days",
    "running_cost": "fuel, bills and upkeep",
    "pollutant_cost": "emissions, at their prices",
    "unserved_kwh": "demand that is not met",
    "load_loss_probability": "the share of demand that is not met",
    "lpsp": "the share that renewables and stores leave to other supplies",
    "saidi_hours": "time without power, counting breakdowns",
    "saifi": "power cuts, counting breakdowns",
    "energy_not_supplied_kwh": "demand that is not met, counting breakdowns",
    "renewable_capacity_share": "of the site's own generating plant",
    "renewable_hours_share": "hours on renewables and stores alone",
    "dumped_kwh": "output that finds no use",
    "excess_energy_rate": "output that finds no use, against demand",
}


@dataclass(frozen=True)
class Measure:
    """An indicator as it is shown: its label, its unit and the format of its values."""

    name: str
    currency: str = ""

    @property
    def label(self) -> str:
        # A newer planner may send an indicator that this client has no words for.
        return indicators.label_of(self.name) if self.name in indicators.NAMES else self.name

    @property
    def meaning(self) -> str:
        return _MEANINGS.get(self.name, "")

    @property
    def is_share(self) -> bool:
        return self._unit == "share"

    @property
    def unit(self) -> str:
        """What follows the figure. A percentage or a score needs nothing."""
        if self._unit.startswith("money") and not self.currency:
            return self._unit.removeprefix("money").replace("/", "per ")
        return "" if self._unit in ("share", "score") else self._unit

    @property
    def title(self) -> str:
        unit = "%" if self.is_share else self.unit
        return f"{self.label} ({unit})" if unit else self.label

    @property
    def more_is_better(self) -> bool:
        return self.name in indicators.MORE_IS_BETTER

    def figure(self, value: float | None) -> str:
        if value is None:
            return "-"
        return fine_percent(value) if self.is_share else amount(value)

    def plotted(self, value: float) -> float:
        """The value as it is plotted, in the unit of `title`."""
        return 100 * value if self.is_share else value

    @property
    def _unit(self) -> str:
        return indicators.unit_of(self.name, self.currency) if self.name in indicators.NAMES else ""


def measures(names: Iterable[str], currency: str = "") -> list[Measure]:
    return [Measure(name, currency) for name in names]


def in_order(names: Iterable[str]) -> list[str]:
    """Sort indicators' names into the contract's order, since a map's keys have none."""
    given = set(names)
    return [name for name in indicators.NAMES if name in given] + sorted(
        given - {*indicators.NAMES}
    )


def weight_label(field: str) -> str:
    """The label of a field of `ems.weights`."""
    return f"Weight on {Measure(field).label.replace('Unserved', 'unserved')}"
