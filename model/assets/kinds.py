"""Which class stands behind each section of a study."""

from collections.abc import Iterator
from typing import Any

from gridloop.model.assets.base import Asset
from gridloop.model.assets.generator import Generator
from gridloop.model.assets.grid import GRID, Grid
from gridloop.model.assets.heater import Heater
from gridloop.model.assets.load import Load
from gridloop.model.assets.renewable import Renewable
from gridloop.model.assets.storage import Storage
from gridloop.v1.study_pb2 import Study

SECTIONS: dict[str, type[Asset[Any]]] = {
    "loads": Load,
    "renewables": Renewable,
    "generators": Generator,
    "heaters": Heater,
    "storage": Storage,
}


def specs(study: Study) -> Iterator[tuple[type[Asset[Any]], str, Any, str]]:
    """Yield each asset's class, name, message and path."""
    for section, kind in SECTIONS.items():
        for index, spec in enumerate(getattr(study, section)):
            yield kind, spec.name, spec, f"{section}[{index}]"
    if study.HasField("grid"):
        yield Grid, GRID, study.grid, "grid"
