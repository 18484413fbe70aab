"""The series that drive a site, and how much of each a controller can know ahead."""

from collections.abc import Callable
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
    # What a timetable adds to the values, by step.
    timed: Callable[[Steps], Array] | None = None

    @staticmethod
    def known(series: Series, timed: Callable[[Steps], Array] | None) -> "Input":
        values = to_array(series) if series.values else np.zeros(1)
        return Input(values, Knowledge.KNOWN, timed=timed)

    @property
    def sample(self) -> Array:
        """Enough of its values to show their range."""
        return self.at(np.arange(max(len(self.values), 8784))) if self.timed else self.values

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
        values = repeated(self.values, steps)
        return values + self.timed(steps) if self.timed else values


def repeated(values: Array, steps: Steps) -> Array:
    return np.full(steps.shape, values[0]) if len(values) == 1 else values[steps % len(values)]
