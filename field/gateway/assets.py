"""One asset's readings, gathered from its devices and checked for plausibility."""

import math
from collections.abc import Sequence

from gridloop.field.config import Config
from gridloop.field.devices import RESPONSE_SECONDS, START_SECONDS
from gridloop.field.equipment import Equipment
from gridloop.field.gateway.confirmation import Confirmation
from gridloop.field.gateway.poller import Poller, Sample
from gridloop.field.gateway.status import Alarm, DataQuality, Measurement

_POWERS = ("kw", "served_kw", "demand_kw", "available_kw")
# A battery management system may correct its level by this share at a stroke.
_LEVEL_JUMP = 0.05


class WiredAsset:
    """An asset with the devices that measure and run it, if it has any.

    A power beyond `plausible_kw` must last for the response time before it is believed. A machine's
    is never used for control beyond twice that, and nor is a level far beyond empty or full.
    """

    def __init__(
        self, equipment: Equipment, pollers: Sequence[Poller], config: Config, plausible_kw: float
    ) -> None:
        self.equipment, self.name, self.pollers = equipment, equipment.name, pollers
        devices = [poller.device for poller in pollers]
        stated = max((one.response_seconds or 0 for one in devices), default=0)
        self.response_seconds = stated or RESPONSE_SECONDS
        stated = max((one.start_seconds or 0 for one in devices), default=0)
        self.start_seconds = stated or START_SECONDS
        self._max_age_seconds, self._plausible_kw = config.max_age_seconds, plausible_kw or math.inf
        self._filters = {name: Confirmation() for name in (*_POWERS, "kwh")}
        self._doubted: dict[str, float] = {}
        self.samples: dict[str, Sample] = {}
        self._now = -math.inf
        # The most of any of its pollers.
        self.turn_seconds = self.excused_seconds = 0.0

    @property
    def commanded(self) -> list[Poller]:
        return [poller for poller in self.pollers if poller.driver.takes_orders]

    @property
    def has_meter(self) -> bool:
        """Whether any of its devices is meant to tell its power."""
        devices = (poller.device for poller in self.pollers)
        return any(one.sunspec or not one.read.keys().isdisjoint(_POWERS) for one in devices)

    @property
    def is_forming(self) -> bool:
        """Whether it sets an island's voltage and frequency."""
        is_stated = any(poller.device.grid_forming for poller in self.pollers)
        return is_stated or bool(self.last("grid_forming"))

    def update(self, now: float) -> None:
        """Freeze its readings for this round. A mapped register wins over what SunSpec offers."""
        found = {name: sample for one in self.pollers for name, sample in one.samples.items()}
        for one in self.pollers:
            found |= {name: one.samples[name] for name in one.device.read if name in one.samples}
        capacity_kwh = self.equipment.capacity_kwh
        if (soc := found.pop("soc", None)) and "kwh" not in found:
            found["kwh"] = Sample(soc.value * capacity_kwh, soc.at_seconds)
        self._doubted = {}
        for name in self._filters.keys() & found.keys():
            sample = found.pop(name)
            if is_doubtful := self._is_implausible(name, sample):
                self._doubted[name] = sample.value
            confirm = self._filters[name].take
            wait_seconds = min(self.response_seconds, self._max_age_seconds / 2)
            if kept := confirm(sample, is_doubtful=is_doubtful, seconds=wait_seconds):
                found[name] = kept
        if (level := found.get("kwh")) and capacity_kwh:
            found["soc"] = Sample(level.value / capacity_kwh, level.at_seconds)
        self.samples, self._now = found, now
        self.turn_seconds = max((one.turn_seconds for one in self.pollers), default=0.0)
        self.excused_seconds = max((one.excused_seconds for one in self.pollers), default=0.0)

    def last(self, quantity: str) -> float | None:
        return sample.value if (sample := self.samples.get(quantity)) else None

    def fresh(self, quantity: str) -> float | None:
        """A value that control may use."""
        sample = self.samples.get(quantity)
        if sample is None or self._is_stale(sample) or self._is_absurd(quantity, sample.value):
            return None
        return sample.value

    def takes(self, quantity: str) -> bool:
        return any(quantity in poller.device.write for poller in self.pollers)

    def in_force(self, quantity: str) -> float:
        """The last value that a mapped register accepted."""
        own = (one for one in self.pollers if quantity in one.device.write)
        return next((one.orders.get(quantity, 0.0) for one in own), 0.0)

    def readings(self) -> dict[str, Measurement]:
        """A lost device keeps its last values. One that answers with none has none."""
        is_heard = not any(poller.is_lost(self._now) for poller in self.pollers)
        found = {}
        for name, sample in self.samples.items():
            age_seconds = self._now - sample.at_seconds
            quality: DataQuality = "stale" if self._is_stale(sample) else "good"
            if name in self._doubted:
                quality = "suspect"
            if quality != "stale" or not is_heard:
                found[name] = Measurement(sample.value, quality, age_seconds)
        return found

    def alarms(self) -> list[Alarm]:
        said = " and ".join(f"{value:.4g} as {name}" for name, value in self._doubted.items())
        advice = "which is hard to believe; if that lasts, check its scale"
        return [Alarm.of(self.name, "implausible", f"reads {said}, {advice}")] if said else []

    def _is_stale(self, sample: Sample) -> bool:
        return self._now - sample.at_seconds > self._max_age_seconds + self.excused_seconds

    def _is_absurd(self, quantity: str, value: float) -> bool:
        if quantity == "kwh" and (store := self.equipment.store) and store.size_kwh:
            least_kwh, most_kwh = store.plausible_kwh
            return not least_kwh <= value <= most_kwh
        is_bounded = quantity in _POWERS and not self.equipment.demand
        return is_bounded and abs(value) > 2 * self._plausible_kw

    def _is_implausible(self, quantity: str, sample: Sample) -> bool:
        if quantity in _POWERS:
            return abs(sample.value) > self._plausible_kw
        if self._is_absurd(quantity, sample.value):
            return True
        last, store = self._filters[quantity].accepted, self.equipment.store
        if last is None or store is None:
            return False
        hours = (sample.at_seconds - last.at_seconds) / 3600
        reach_kwh = 2 * store.rated_kw * hours / store.discharge_efficiency
        return abs(sample.value - last.value) > reach_kwh + _LEVEL_JUMP * store.size_kwh
