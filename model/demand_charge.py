"""A charge on the peak of a flow in each billing period."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridloop.model.calendar import Calendar, Steps
from gridloop.model.series import Array


@dataclass(frozen=True)
class DemandCharge:
    name: str
    per_kw: float
    monthly: bool
    calendar: Calendar

    def periods(self, steps: Steps) -> Steps:
        """The billing period of each step, from 0. A typical day is a month of its own."""
        calendar = self.calendar
        if self.monthly:
            by_day = bool(calendar.day_weights)
            return steps // calendar.steps_per_day if by_day else calendar.months(steps)
        return calendar.months(steps) // 12 if calendar.endless else np.zeros_like(steps)

    def end_of(self, period: int) -> int:
        """The first step after a period."""
        calendar = self.calendar
        if calendar.endless:
            return calendar.first_step_of((period + 1) * (1 if self.monthly else 12))
        if self.monthly:
            return min(calendar.first_step_of(period + 1), calendar.steps)
        return calendar.steps

    @cached_property
    def all_periods(self) -> Steps:
        """The period of every step of the series, which as a whole stands for one year."""
        steps = np.arange(self.calendar.steps)
        return self.periods(steps) if self.monthly else np.zeros_like(steps)

    @cached_property
    def yearly_rates(self) -> Array:
        """Money per year for each kW of each period's peak."""
        if not self.monthly:
            return np.array([self.per_kw])
        weights = np.array(self.calendar.day_weights or np.ones(self.all_periods[-1] + 1))
        rates: Array = 12 * self.per_kw * weights / weights.sum()
        return rates

    @cached_property
    def kwh_equivalent(self) -> float:
        """The charge per kW of a period's peak, on the scale of the series' own energy costs."""
        if self.calendar.endless:
            return self.per_kw
        return float(self.yearly_rates[0] * self.calendar.step_hours / self.calendar.hours[0])

    def per_year(self, kw: Array) -> float:
        starts = np.flatnonzero(np.diff(self.all_periods, prepend=-1))
        return float(self.yearly_rates @ np.maximum.reduceat(kw, starts))
