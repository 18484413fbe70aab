"""The series that drive a site, and how much of each a controller can know ahead."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from gridloop.model.calendar import Steps
from gridloop.model.series import Array, to_array
from gridloop.v1 import assets_pb2
from gridloop.v1.values_pb2 import Series


class Knowledge(Enum):
    KNOWN = auto()  # published ahead, like prices
    FORECAST = auto()  # loads and weather
    SURPRISE = auto()  # expected to stay as it is now
    UNSTATED = auto()  # known under a perfect forecast, and otherwise a surprise


@dataclass(frozen=True)
class Input:
    values: Array
    knowledge: Knowledge
    # The user's own forecast of it.
    expected: Array | None = None

    @staticmethod
    def known(series: Series) -> "Input":
        return Input(to_array(series), Knowledge.KNOWN)

    @staticmethod
    def forecast(series: Series, expected: Series | None = None) -> "Input":
        own = to_array(expected) if expected is not None and expected.values else None
        return Input(to_array(series), Knowledge.FORECAST, own)

    @staticmethod
    def availability(series: Series, outages: assets_pb2.Outages.ValueType) -> "Input":
        knowledge = {
            assets_pb2.OUTAGES_ANNOUNCED: Knowledge.KNOWN,
            assets_pb2.OUTAGES_SURPRISE: Knowledge.SURPRISE,
        }
        return Input(to_array(series), knowledge.get(outages, Knowledge.UNSTATED))

    def at(self, steps: Steps) -> Array:
        """Its values in those steps. After its end, a series repeats."""
        return repeated(self.values, steps)


def repeated(values: Array, steps: Steps) -> Array:
    return np.full(steps.shape, values[0]) if len(values) == 1 else values[steps % len(values)]
