"""What can be read from and written to each kind of asset."""

from dataclasses import dataclass
from typing import Any

from gridloop.model.assets.base import Asset
from gridloop.model.assets.generator import Generator
from gridloop.model.assets.grid import Grid
from gridloop.model.assets.heater import Heater
from gridloop.model.assets.load import Load
from gridloop.model.assets.renewable import Renewable
from gridloop.model.assets.storage import Storage

HEARTBEAT = "heartbeat"
REVERT = "revert_"
REVERT_SECONDS = "revert_seconds"


@dataclass(frozen=True)
class Quantities:
    measured: tuple[str, ...]
    commanded: tuple[str, ...]

    @property
    def power(self) -> str:
        """The measurement that a meter gives."""
        return self.measured[0]

    @property
    def readable(self) -> tuple[str, ...]:
        return (*self.measured, HEARTBEAT)

    @property
    def writable(self) -> tuple[str, ...]:
        return (*self.commanded, REVERT_SECONDS, *(REVERT + name for name in self.commanded))


_BY_KIND: dict[type, Quantities] = {
    Load: Quantities(("served_kw", "demand_kw"), ("unserved_kw", "shift_kw")),
    Renewable: Quantities(("kw", "available_kw", "output_per_kw", "available"), ("kw",)),
    Generator: Quantities(("kw", "units_on", "available"), ("kw", "units_on")),
    Storage: Quantities(("kw", "soc", "kwh", "available"), ("kw",)),
    Heater: Quantities(("kw", "heat_per_kwh"), ("kw",)),
    Grid: Quantities(("kw", "available", "import_price_per_kwh", "export_price_per_kwh"), ("kw",)),
}


def quantities_of(asset: Asset[Any]) -> Quantities:
    return _BY_KIND[type(asset)]
