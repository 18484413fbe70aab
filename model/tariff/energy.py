"""A tariff's prices of energy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridloop.model.calendar import Steps
from gridloop.model.series import Array
from gridloop.model.tariff.tiers import Tiers
from gridloop.model.tariff.timetable import Timetable, grid_of
from gridloop.v1.tariff_pb2 import Tariff


def rate_grid(tariff: Tariff) -> Steps:
    """The energy rate in force, by month, kind of day and minute. -1 where there is none."""
    grid = np.full(grid_of([]).shape, -1)
    for index, rate in reversed(list(enumerate(tariff.energy))):
        grid[grid_of(rate.when)] = index
    return grid


@dataclass(frozen=True)
class EnergyRates:
    """A step's price is its rate's lowest. What the tiers add to that is billed by the month."""

    tariff: Tariff
    timetable: Timetable

    @cached_property
    def _grid(self) -> Steps:
        return rate_grid(self.tariff)

    @cached_property
    def _tiers(self) -> list[Tiers]:
        return [Tiers.of(one.per_kwh, one.tiers, self.tariff.scale) for one in self.tariff.energy]

    def rates(self, steps: Steps) -> Steps:
        return self._grid[self.timetable.places(steps)]

    def import_prices(self, steps: Steps) -> Array:
        return np.array([tiers.prices.min() for tiers in self._tiers])[self.rates(steps)]

    def export_prices(self, steps: Steps) -> Array:
        prices: Array = np.array([self.tariff.scale * r.export_per_kwh for r in self.tariff.energy])
        return prices[self.rates(steps)]

    @cached_property
    def surcharges(self) -> dict[int, Tiers]:
        """By rate, for those with tiers: what each block costs above the lowest."""
        return {
            index: Tiers(tiers.ends, tiers.prices - tiers.prices.min())
            for index, tiers in enumerate(self._tiers)
            if len(tiers.prices) > 1
        }

    def monthly_hours(self, rate: int) -> Array:
        """For each step of the series, the hours that it adds to its month's use at this rate.

        A series shorter than its months stands for them whole.
        """
        calendar = self.timetable.calendar
        applies = self.rates(np.arange(calendar.steps)) == rate
        hours: Array = applies * calendar.hours / calendar.months_per_year[calendar.all_months]
        return hours

    def surcharge_per_year(self, kw: Array) -> float:
        calendar, total = self.timetable.calendar, 0.0
        for rate, tiers in self.surcharges.items():
            kwh = np.bincount(calendar.all_months, self.monthly_hours(rate) * kw).astype(float)
            total += float(calendar.months_per_year @ tiers.cost(kwh))
        return total

    def expected_surcharge(self, steps: Steps, mean_kw: Array) -> Array:
        """Per kWh in each step, if the whole month's import were as steady as `mean_kw`."""
        months, _, _ = places = self.timetable.places(steps)
        rates, extra = self._grid[places], np.zeros(steps.shape)
        for rate, tiers in self.surcharges.items():
            hours = 730 * np.average((self._grid == rate).mean(axis=2), axis=1, weights=(5, 1, 1))
            extra += (rates == rate) * tiers.price_at(mean_kw * hours[months])
        return extra
