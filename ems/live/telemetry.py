"""Validation of telemetry. A bad reading is never an error: each fault has a safe treatment."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gridloop.ems import settings
from gridloop.ems.live.clock import Clock
from gridloop.ems.readings import input_rule
from gridloop.model.assets.roles import LEVEL_SLACK
from gridloop.model.field_ranges import out_of_range, series_problems
from gridloop.model.fuel_tanks import FUEL_LEVEL, fuel_tanks, fuelled_shares
from gridloop.model.inputs import Adverse, Knowledge
from gridloop.model.problems import suggest
from gridloop.model.scenarios import series_places
from gridloop.model.series import Array, to_array
from gridloop.model.site import Site
from gridloop.model.sizing import Design
from gridloop.v1.control_pb2 import Checkpoint, Reading
from gridloop.v1.values_pb2 import Rule

# A meter near zero, or an inverter's draw at night, reads a little below it: this share of the
# highest value that the study has. That counts as zero.
_ZERO_SLACK = 0.05
_MOST_WARNINGS = 50


@dataclass
class CleanedReadings:
    """The present value of each series, and the forecasts that stand after it."""

    present: dict[str, float] = field(default_factory=dict)
    ahead: dict[str, Array] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


class Telemetry:
    """Checks each measurement's range and age, and stands in for those that are bad or stale."""

    def __init__(self, site: Site, design: Design, clock: Clock, max_age_seconds: float) -> None:
        self._site, self._clock, self._max_age_seconds = site, clock, max_age_seconds
        places = series_places(site.study)
        self._rules = {key: input_rule(places, key) for key in site.inputs}
        self._rules |= dict(_feedback_rules(site, design))
        self._tanks = fuel_tanks(site, design)
        gauge = Rule(min=-_ZERO_SLACK, max=1 + LEVEL_SLACK)
        self._rules |= {one.key(FUEL_LEVEL): gauge for tank in self._tanks for one in tank.burners}
        self._noise = {
            key: _ZERO_SLACK * max(float(series.values.max()), 1.0)
            for key, series in site.inputs.items()
            if series.knowledge is Knowledge.FORECAST and self._rules[key].min == 0
        }

    def take(self, reading: Reading, memory: Checkpoint) -> tuple[dict[str, float], list[str]]:
        """Keep what is good in a reading. Return the measurements that are new, and warnings."""
        now, new, warnings = self._clock.seconds(reading.time), {}, []
        for key, value in sorted(reading.measurements.items()):
            age = reading.age_seconds.get(key, 0.0)
            if -self._noise.get(key, 0.0) <= value < 0:
                value = 0.0
            if objection := self._objection(key, value, age):
                warnings.append(f"{key} {objection}. It was ignored.")
                if key in self._rules and key not in memory.samples:
                    memory.samples[key].at_seconds = -np.inf  # measured, but never well
            elif key not in memory.samples or now - age >= memory.samples[key].at_seconds:
                sample = memory.samples[key]
                is_repeat = (
                    age > 0 and now - age < sample.at_seconds + 1e-3 and sample.value == value
                )
                sample.value, sample.at_seconds = value, now - age
                if age <= self._max_age_seconds and not is_repeat:
                    new[key] = value
        warnings += self._take_forecasts(reading, memory)
        return new, warnings[:_MOST_WARNINGS]

    def _objection(self, key: str, value: float, age: float) -> str | None:
        if key not in self._rules:
            return f"is not measured on this site; {suggest(key[:200], self._rules)}"
        if not age >= 0:
            return f"has an age of {age:g} s, which must be zero or more"
        return out_of_range(value, self._rules[key])

    def _take_forecasts(self, reading: Reading, memory: Checkpoint) -> Iterator[str]:
        for key, timed in sorted(reading.forecast.items()):
            if key not in self._site.inputs:
                objection = f"is no series of this site; {suggest(key[:200], self._site.inputs)}"
            elif not timed.HasField("start"):
                objection = "has no start"
            else:
                found = series_problems(to_array(timed.series), self._rules[key], key)
                objection = next((problem.message for problem in found), "")
            if objection:
                yield f"The forecast for {key} {objection}. It was ignored."
            else:
                memory.forecast[key].CopyFrom(timed)

    def cleaned(self, memory: Checkpoint, now: float) -> CleanedReadings:
        site, step, cleaned = self._site, self._clock.step(now), CleanedReadings()
        width = settings.horizon_steps(site)
        for key, series in site.inputs.items():
            expected = float(series.at(np.array([step]))[0])
            if (standing := self._standing(memory, key, step, width)) is not None:
                cleaned.ahead[key] = standing[1:]
                expected = expected if np.isnan(standing[0]) else float(standing[0])
            cleaned.present[key] = self._present(memory, key, now, expected, cleaned.warnings)
        for store in site.nameplate.stores:
            if self._is_stale(memory, store.key("kwh"), now):
                cleaned.present[store.key("available")] = 0.0
                cleaned.warnings.append(f"{store.key('kwh')} is stale, so the store is left idle.")
        self._read_gauges(memory, now, cleaned)
        return cleaned

    def _read_gauges(self, memory: Checkpoint, now: float, cleaned: CleanedReadings) -> None:
        """A tank may be refilled at any time, so no set is held back without a working gauge."""
        left = memory.state.fuel_units
        left.clear()
        for tank in self._tanks:
            keys = [key for one in tank.burners if (key := one.key(FUEL_LEVEL)) in memory.samples]
            if fresh := [key for key in keys if not self._is_stale(memory, key, now)]:
                level = max(memory.samples[key].value for key in fresh)
                left[tank.fuel] = tank.units * max(level, 0.0)
            elif keys:
                cleaned.warnings.append(f"{keys[0]} is stale, so {tank.fuel} is taken to suffice.")
        step_share = self._clock.span(now) / self._clock.step_seconds
        for key, share in fuelled_shares(self._tanks, left, cleaned.present, step_share).items():
            cleaned.present[key] = float(share)

    def _is_stale(self, memory: Checkpoint, key: str, now: float) -> bool:
        sample = memory.samples.get(key)
        return sample is not None and now - sample.at_seconds > self._max_age_seconds

    def _present(
        self, memory: Checkpoint, key: str, now: float, expected: float, warnings: list[str]
    ) -> float:
        if key not in memory.samples:
            if self._site.inputs[key].knowledge is Knowledge.FORECAST:
                warnings.append(f"{key} has never been measured, so {expected:g} is assumed.")
            return expected
        sample = memory.samples[key]
        if not self._is_stale(memory, key, now):
            return sample.value
        last = sample.value if sample.at_seconds > -np.inf else expected
        # Err towards more load and less supply than there may be.
        series = self._site.inputs[key]
        safe = {Adverse.HIGH: max(last, expected), Adverse.LOW: 0.0}
        assumed = last if key.endswith(".available") else safe.get(series.adverse, expected)
        warnings.append(f"{key} is stale, so {assumed:g} is assumed.")
        return assumed

    def _standing(self, memory: Checkpoint, key: str, step: int, width: int) -> Array | None:
        """A forecast over the window, NaN where it says nothing. One that ran out is dropped."""
        if key not in memory.forecast:
            return None
        timed = memory.forecast[key]
        values = to_array(timed.series)
        places = step - self._clock.step(self._clock.seconds(timed.start)) + np.arange(width)
        if places[0] >= len(values):
            del memory.forecast[key]
            return None
        covered = (places >= 0) & (places < len(values))
        return np.where(covered, np.take(values, places, mode="clip"), np.nan)


def _feedback_rules(site: Site, design: Design) -> Iterator[tuple[str, Rule]]:
    """The ranges of what is measured about the plant itself."""
    roles = site.nameplate_of(design)
    for store in roles.stores:
        least_kwh, most_kwh = store.plausible_kwh
        yield store.key("kwh"), Rule(min=least_kwh, max=most_kwh)
    for load in roles.demands:
        if load.deadline:
            # A meter's noise may dip below zero.
            rule = Rule(min=-_ZERO_SLACK * load.max_shift_kw)
            fields = ("served_kw", "kw") if load.deadline.can_discharge else ("served_kw",)
            yield from ((load.key(field), rule) for field in fields)
    for supply in roles.supplies:
        if supply.units or supply.export:
            yield supply.key("kw"), Rule()
        if supply.units:
            yield supply.key("units_on"), Rule(min=0, max=supply.units.count)
