"""One machine under supervision: its mode, its power, and what it can be counted on for."""

import math
from collections.abc import Mapping
from functools import partial

from gridloop.field.config import Config
from gridloop.field.equipment import first, kept_kwh
from gridloop.field.gateway.assets import WiredAsset
from gridloop.field.gateway.site_state import EngineState, MachineState
from gridloop.field.gateway.status import Alarm, AlarmCode, AssetMode
from gridloop.field.gateway.supervision import Band, Saturation, StartSupervisor, Supervisor
from gridloop.model.assets.roles import Converter, Store, Supply
from gridloop.model.carriers import ELECTRICITY
from gridloop.model.fuel_tanks import FUEL_LEVEL

# A store is expected to last for this long, so that an engine is started in good time.
_LASTING_SECONDS = 120.0
# A renewable's sensor may be out by this share without an alarm.
_SENSOR_ERROR = 0.25
_LOW_FUEL = 0.2
_UNCONTROLLED = ("manual", "unavailable", "refusing")


class MachineMonitor:
    """Follows one supply, store or converter. Each round calls `observe`, `judge` and `note`."""

    def __init__(self, wired: WiredAsset, config: Config) -> None:
        self.wired, self.name, self._equipment = wired, wired.name, wired.equipment
        self._config, rated_kw, units = config, wired.equipment.rated_kw, wired.equipment.units
        self._supervisor = Supervisor(rated_kw, wired.response_seconds, config.retry_seconds)
        times = wired.start_seconds, config.retry_seconds
        self._starts = StartSupervisor(units, *times) if units else None
        self.mode: AssetMode | None = None
        self.order: Mapping[str, float] = {}
        # Its power, measured if it can be; and what the last decision counted on.
        self.measured_kw: float | None = None
        self.kw = self.expected_kw = 0.0
        self._sensed_kw: float | None = None
        self._last_sensed_kw = math.inf
        self._takes_up_imbalance = self._has_just_tripped = False

    @property
    def is_uncontrolled(self) -> bool:
        """Whether the EMS must do without it, though it may give power."""
        return self.mode in _UNCONTROLLED

    @property
    def called_units(self) -> int:
        return round(self.order.get("units_on", 0))

    @property
    def is_idle(self) -> bool:
        """Whether it can be taken to give nothing, though it is not measured."""
        is_asleep = self._equipment.is_variable and self.mode != "lost" and not self._sensed_kw
        return bool(self.wired.pollers) and (is_asleep or self.mode == "unavailable")

    @property
    def can_take_up_imbalance(self) -> bool:
        """Whether it may be what holds an island's frequency."""
        is_running = self._starts and self._starts.showing and self.called_units
        return self.mode == "auto" and bool(self._equipment.store or is_running)

    def observe(self, now: float) -> None:
        before, self.mode = self.mode, self._mode(now)
        self.measured_kw = self.wired.fresh("kw")
        unknown_kw = self.expected_kw if self.mode in ("auto", "unwired", "monitored") else 0.0
        self.kw = unknown_kw if self.measured_kw is None else self.measured_kw
        # Power that was read just before a trip says nothing of what follows.
        is_out = self.wired.last("available") == 0 and not self.wired.last("manual")
        self._has_just_tripped = is_out and before not in ("unavailable", "manual", "lost", None)
        if self._has_just_tripped:
            self.expected_kw = 0.0
        elif self.mode not in ("auto", "unwired"):
            self.expected_kw = self.kw
        self._last_sensed_kw = math.inf if self._sensed_kw is None else self._sensed_kw
        self._sensed_kw = self.wired.fresh("available_kw")
        if self._sensed_kw is None and (share := self.wired.fresh("output_per_kw")) is not None:
            self._sensed_kw = share * self._equipment.rated_kw
        if self.mode != "auto":
            self._supervisor.reset()
            if self._starts and self.mode != "lost":
                self._starts.reset()

    def envelope(self) -> Band | None:
        sample = self.wired.samples.get("kw")
        if sample is None or self.measured_kw is None:
            return None
        return self._supervisor.envelope(sample.at_seconds - self.wired.turn_seconds)

    def judge(self, now: float, needed: Band | None) -> None:
        """`needed` is what an island's balance asks of it, which excuses it from its order."""
        supervisor, band = self._supervisor, self.envelope()
        if band and self._sensed_kw is not None:
            band = min(band[0], self._sensed_kw), band[1]
        if band and needed:
            is_free = self._takes_up_imbalance or self.wired.is_forming or self._starts
            band = min(band[0], needed[0]), math.inf if is_free else max(band[1], needed[1])
        if self._starts:
            self._starts.judge(now, self._showing_units(self._starts, band), self.called_units)
            if band and self.called_units > self._starts.showing:
                band, supervisor.ceiling = (0.0, band[1]), None
        shown_kw = supervisor.floor.shown_kw if supervisor.floor else math.inf
        if band:
            supervisor.judge(now, self.kw, band)
        # One that is stuck stays put when the others make room. This one is carrying the island.
        if needed and supervisor.floor and self.kw > shown_kw + supervisor.tolerance_kw(0):
            self._takes_up_imbalance, supervisor.floor = True, None
        if needed:
            supervisor.offset_kw = 0.0

    def note(self, now: float, order: Mapping[str, float], *, is_written: bool) -> None:
        self.order = order
        if not is_written or "kw" not in order or self.mode != "auto":
            self._supervisor.reset()
            return
        kw = order["kw"]
        least_kw = min(kw, self._sensed_kw or 0.0) if self._equipment.is_variable else kw
        is_whole = self._equipment.is_variable and kw >= self._equipment.rated_kw
        self._supervisor.note(now, (least_kw, math.inf if is_whole else kw))
        if self._starts:
            self._starts.call(now, self.called_units, kw)

    def state(self, now: float, role: Supply | Store | Converter) -> MachineState:
        ceiling, floor = self._supervisor.ceiling, self._supervisor.floor
        low_kw, high_kw, lasting_kw = self._reach(role)
        if ceiling:
            high_kw = min(high_kw, ceiling.shown_kw)
            low_kw = min(low_kw, high_kw)
        if floor:
            low_kw = max(low_kw, floor.shown_kw)
            high_kw = max(low_kw, high_kw)
        if self.mode not in ("auto", "unwired"):
            low_kw = high_kw = lasting_kw = self.expected_kw
        return MachineState(
            role=role,
            mode=self._shown_mode(now),
            gain=gain_of(role),
            kw=self.kw,
            low_kw=low_kw,
            high_kw=high_kw,
            lasting_kw=min(max(lasting_kw, low_kw), high_kw),
            offset_kw=self._supervisor.offset_kw,
            recharge_kw=self._recharge_kw(role),
            above_backup=self._above_backup(role),
            ceiling=ceiling,
            floor=floor,
            engines=self._engines(now),
            is_sensed=self._sensed_kw is not None,
            is_forming=self.wired.is_forming,
            ordered_kw=self.order.get("kw"),
        )

    def alarms(self, now: float) -> list[Alarm]:
        found: dict[AlarmCode, str] = {}
        if (mode := self._shown_mode(now)) == "manual":
            found["manual"] = "is in hand, so it is left alone"
        elif mode == "unavailable":
            found["unavailable"] = "reports that it is unavailable"
        elif self.mode == "lost" and not any(one.is_lost(now) for one in self.wired.pollers):
            found["level_unknown"] = "does not tell how full it is"
        if (level := self.wired.fresh(FUEL_LEVEL)) is not None and level < _LOW_FUEL:
            found["fuel_low"] = f"has {max(level, 0.0):.0%} of its tank left"
        if self._starts and self._starts.has_failed:
            found["failed_to_start"] = "failed to start, and will be tried again"
        if stuck := self._lasting_saturation(now):
            told = f"{stuck.shown_kw:.4g} kW where it is told {stuck.asked_kw:.4g} kW"
            found["not_following"] = f"does not follow: it gives {told}"
        return [Alarm.of(self.name, code, text) for code, text in found.items()]

    def _mode(self, now: float) -> AssetMode:
        wired, commanded = self.wired, self.wired.commanded
        if not wired.pollers:
            return "unwired"
        is_out = wired.last("available") == 0
        # One that was in hand when it was last heard from is left alone until it says otherwise.
        if wired.last("manual") or (is_out and self._is_running()):
            return "manual"
        if any(poller.is_lost(now) for poller in commanded):
            return "lost"
        if is_out:
            return "unavailable"
        if not commanded:
            return "monitored"
        if any(poller.is_refusing(now) for poller in commanded):
            return "refusing"
        return "lost" if self._equipment.store and wired.fresh("kwh") is None else "auto"

    def _is_running(self) -> bool:
        if self._starts is None:
            return False
        if (units_on := self.wired.last("units_on")) is not None:
            return units_on > 0
        return (self.wired.last("kw") or 0.0) > self._starts.showing_kw

    def _shown_mode(self, now: float) -> AssetMode:
        # A set that is still turning may be in hand or running down. The next round will tell.
        if self._has_just_tripped and self.mode == "manual":
            return "unavailable"
        if self.mode != "auto":
            return self.mode or "lost"
        if self._starts and self._starts.is_starting:
            return "starting"
        has_failed = self._starts and self._starts.has_failed
        return "limited" if has_failed or self._lasting_saturation(now) else "auto"

    def _lasting_saturation(self, now: float) -> Saturation | None:
        """An engine may take its start time to load up or cool down."""
        patience_seconds = self.wired.start_seconds if self._starts else 0.0
        ceiling = self._supervisor.ceiling
        if ceiling and self._equipment.is_variable:
            ceiling = ceiling if ceiling.shown_kw < (1 - _SENSOR_ERROR) * ceiling.asked_kw else None
        known = filter(None, (ceiling, self._supervisor.floor))
        return next((one for one in known if now - one.since >= patience_seconds), None)

    def _showing_units(self, starts: StartSupervisor, band: Band | None) -> int:
        """A set that has shown power may go without for as long as none is wanted of it."""
        units, units_on = self._equipment.units, self.wired.fresh("units_on")
        running = self.called_units if units_on is None else round(units_on)
        if units is None or self.mode == "lost":
            return 0
        if self.measured_kw is None:
            return min(running, units.count)
        if self.measured_kw > starts.showing_kw:
            return min(
                max(running, math.ceil(self.measured_kw / units.unit_kw - 0.1), 1), units.count
            )
        is_excused = band is None or band[0] <= starts.showing_kw
        return min(starts.showing, running) if is_excused else 0

    def _engines(self, now: float) -> EngineState | None:
        starts, units = self._starts, self._equipment.units
        if starts is None or units is None:
            return None
        is_overdue = now - starts.called_at > self.wired.response_seconds
        is_watched = self._config.is_prompt and self.mode != "unwired"
        return EngineState(
            units=units,
            showing=starts.showing,
            counted=starts.showing if is_watched else starts.usable,
            usable=starts.usable,
            overdue=max(self.called_units - starts.showing, 0) if is_overdue else 0,
            must_run=now - starts.started_at < 3600 * units.min_up_hours,
            must_rest=now - starts.stopped_at < 3600 * units.min_down_hours,
            soft_load_kw=starts.soft_load_kw,
        )

    def _reach(self, role: Supply | Store | Converter) -> tuple[float, float, float]:
        """Its least, most and most lasting power, if it follows."""
        most_kw = first(role.kw)
        if self._equipment.is_variable and self.wired.pollers:
            most_kw = self._potential_kw()
        if not isinstance(role, Store):
            return 0.0, most_kw, most_kw
        charge_kw, discharge_kw = (
            first(kw) if (own := self.wired.fresh(name)) is None else min(abs(own), first(kw))
            for name, kw in (
                ("max_charge_kw", role.charge_kw),
                ("max_discharge_kw", role.discharge_kw),
            )
        )
        if (level_kwh := self.wired.fresh("kwh")) is None:
            return -charge_kw, discharge_kw, discharge_kw
        period, kw_to = self._config.period_seconds, partial(self._kw_between, role, level_kwh)
        full_kw = kw_to(role.floor_kwh + role.room_kwh, period)
        now_kw, lasting_kw = (
            min(max(kw_to(kept_kwh(role), seconds), 0), discharge_kw)
            for seconds in (period, max(period, _LASTING_SECONDS))
        )
        return max(min(full_kw, 0), -charge_kw), now_kw, lasting_kw

    def _above_backup(self, role: Supply | Store | Converter) -> float | None:
        if not isinstance(role, Store) or not first(role.backup_kwh):
            return None
        level_kwh = self.wired.fresh("kwh")
        return 0.0 if level_kwh is None else (level_kwh - kept_kwh(role)) / role.capacity_kwh

    def _recharge_kw(self, role: Supply | Store | Converter) -> float:
        level_kwh = self.wired.fresh("kwh")
        if not isinstance(role, Store) or level_kwh is None or not first(role.backup_kwh):
            return 0.0
        seconds = max(self._config.period_seconds, _LASTING_SECONDS)
        return max(-self._kw_between(role, level_kwh, kept_kwh(role), seconds), 0.0)

    def _kw_between(self, role: Store, level_kwh: float, end_kwh: float, seconds: float) -> float:
        hours = seconds / 3600
        share = hours / self._config.site.calendar.step_hours
        return role.for_share(share).kw_between(level_kwh, end_kwh, hours)

    def _potential_kw(self) -> float:
        """SunSpec has no point for uncurtailed power, so without a sensor count only what shows."""
        shown_kw = max(self.measured_kw or 0.0, 0.0)
        if self._sensed_kw is None:
            return shown_kw
        sensed_kw = max(self._sensed_kw, self._last_sensed_kw)
        is_underrated = shown_kw > sensed_kw + self._supervisor.tolerance_kw(0)
        return shown_kw if is_underrated else max(self._sensed_kw, 0.0)


def gain_of(role: Supply | Store | Converter) -> float:
    """The kW that reach the electric bus for each kW of a machine's setpoint."""
    if isinstance(role, Converter) and role.source == ELECTRICITY:
        return -1 / first(role.efficiency)
    if isinstance(role, Converter) and ELECTRICITY in role.side_flows:
        return role.side_flows[ELECTRICITY]
    if isinstance(role, Supply) and role.coproduct == ELECTRICITY:
        return role.coproduct_per_kwh
    return float(role.carrier == ELECTRICITY)
