"""Outages that nobody announced: they are expected to last for a while, and then to end."""

from dataclasses import dataclass

import numpy as np

from gridloop.ems import settings
from gridloop.model.calendar import Steps
from gridloop.model.inputs import Knowledge
from gridloop.model.schedule import Table, length
from gridloop.model.series import Array, Value
from gridloop.model.site import Site

# An outage is expected to end between one and two of these from now.
_REVIEW_HOURS = 12


@dataclass(frozen=True)
class Outages:
    """The availability of each asset whose outages come as a surprise, now and as it usually is."""

    now: dict[str, float]
    usual: dict[str, float]
    # The step from which all is expected to be as usual, or 0 if it is already.
    end_step: int
    # For how many of the measured steps this is what is expected.
    count: int

    @staticmethod
    def of(site: Site, step: int, measured: Table) -> "Outages":
        now, usual, count, end_step = {}, {}, length(measured), 0
        for key, series in site.inputs.items():
            is_forecast = series.knowledge is Knowledge.FORECAST
            if not is_forecast and not settings.is_foreseen(site, series):
                shares = _in_quarters(measured[key])
                now[key] = float(shares[0])
                usual[key] = max(now[key], float(_in_quarters(series.values.max())))
                count = min(count, int((shares != shares[0]).argmax()) or count)
        if now != usual:
            every = site.calendar.steps_in(_REVIEW_HOURS)
            end_step = (step // every + 2) * every
            count = min(count, end_step - every - step)
        return Outages(now, usual, end_step, count)

    @property
    def expectation(self) -> tuple[float, ...]:
        """Equal where the same is expected."""
        return *self.now.values(), self.end_step

    def expected(self, key: str, steps: Steps) -> Array:
        return np.where(steps < self.end_step, self.now[key], self.usual[key])


def _in_quarters(share: Value) -> Array:
    """Each change costs a new cost to go, so a small derating is overlooked."""
    quarters: Array = np.maximum(np.round(4 * share), share > 0) / 4
    return quarters
