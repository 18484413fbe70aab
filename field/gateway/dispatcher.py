"""The decision of a round: whose setpoints apply, and what each device is therefore told."""

import math

from gridloop.field.config import Config
from gridloop.field.gateway import failsafe
from gridloop.field.gateway.cycle import Mode
from gridloop.field.gateway.ems_session import EmsAnswer
from gridloop.field.gateway.limiter import LimitedOrders, Limiter
from gridloop.field.gateway.observer import Observer
from gridloop.field.gateway.overrides import NO_INSTRUCTIONS, Instructions
from gridloop.field.gateway.poller import Poller
from gridloop.field.gateway.rule import follow_load
from gridloop.field.gateway.site_state import SiteState, Targets
from gridloop.field.orders import HOLD, Order, SafeState
from gridloop.model.carriers import ELECTRICITY
from gridloop.v1.control_pb2 import ControlResponse

Orders = dict[Poller, Order | None]


class Dispatcher:
    """Chooses among the EMS's setpoints, the local rule and the safe state."""

    def __init__(self, config: Config, observer: Observer, *, write: bool) -> None:
        self._config, self._observer, self._write = config, observer, write
        self._limiter = Limiter(config)
        self._plan: Targets = {}
        self._dumped_kw, self._expires_at = 0.0, -math.inf
        # Whether the safe state has been found wanting, since the EMS was last followed.
        self._is_at_risk = False
        # The power that each asset should now show.
        self._setpoints_kw: dict[str, float] = {}
        # Of the last round: what each asset was told, and the limiter's result if it ran.
        self.told: dict[str, SafeState] = {}
        self.limited: LimitedOrders | None = None

    def adopt(self, answer: EmsAnswer) -> None:
        if answer.response and answer.expires_at > -math.inf:
            self._plan, self._expires_at = self._targets(answer.response), answer.expires_at
            self._dumped_kw = answer.response.dumped_kw.get(ELECTRICITY, 0.0)

    def planned(self, now: float) -> Targets | None:
        """The EMS's last setpoints, up to the round in which they expire."""
        return self._plan if now <= self._expires_at + self._config.period_seconds / 2 else None

    def tracking_errors_kw(self) -> dict[str, float]:
        assets = self._observer.assets
        return {
            name: measured_kw - kw
            for name, kw in self._setpoints_kw.items()
            if (measured_kw := assets[name].last(assets[name].equipment.power)) is not None
        }

    def decide(
        self, state: SiteState, asked: Instructions, *, has_ems: bool, is_starting: bool
    ) -> tuple[Mode, Orders]:
        self.limited, is_asked = None, asked != NO_INSTRUCTIONS
        if state.now < self._expires_at:
            self._is_at_risk = False
            seconds = self._expires_at - state.now
            orders = self._follow(state, asked, self._plan, self._dumped_kw, seconds)
            return "control" if has_ems else "holding", orders
        choice = self._config.without_ems
        # The safe state would stop and start machines for the few seconds that the EMS needs.
        if is_starting and not self.told and not is_asked and failsafe.is_settled(state):
            return "starting", dict.fromkeys(
                poller for wired in self._observer.assets.values() for poller in wired.pollers
            )
        if choice == "auto":
            self._is_at_risk |= is_starting or not failsafe.is_tenable(self._config, state)
            self._is_at_risk |= is_asked
        if choice == "rule" or self._is_at_risk:
            targets = follow_load(state, asked.fixed_kw)
            return "rule", self._follow(state, asked, targets, 0.0, self._config.valid_seconds)
        return "safe", self.make_safe(state)

    def make_safe(self, state: SiteState) -> Orders:
        orders: Orders = {}
        self.told, self._observer.dumped_kw, self._setpoints_kw = {}, 0.0, {}
        seconds = self._timer_seconds(self._config.valid_seconds)
        for name, wired in self._observer.assets.items():
            orders |= dict.fromkeys(wired.pollers)
            for poller in () if self._is_left_alone(name) else wired.commanded:
                chosen = self.told[name] = failsafe.safe_state(poller.device, self._config, state)
                values = (poller.orders or None) if chosen == HOLD else chosen
                orders[poller] = None if values is None else Order(values, chosen, seconds)
                if values and not isinstance(values, str) and "kw" in values:
                    self._setpoints_kw[name] = values["kw"]
            if machine := self._observer.machines.get(name):
                kept = machine.order if self.told.get(name) == HOLD else {}
                machine.note(state.now, kept, is_written=False)
                machine.expected_kw = machine.measured_kw or 0.0
        failsafe.keep_shared_watchdogs_off(orders)
        return orders

    def _follow(
        self,
        state: SiteState,
        asked: Instructions,
        targets: Targets,
        dumped_kw: float,
        valid_seconds: float,
    ) -> Orders:
        limited = self.limited = self._limiter.limit(state, asked, targets, dumped_kw)
        self._observer.dumped_kw = limited.dumped_kw
        seconds = self._timer_seconds(valid_seconds)
        orders: Orders = {}
        self.told, self._setpoints_kw = {}, {}
        for name, wired in self._observer.assets.items():
            decided, equipment = limited.orders.get(name, {}), wired.equipment
            values = {one: decided[one] for one in equipment.asset.commanded if one in decided}
            orders |= dict.fromkeys(wired.pollers)
            if values and wired.commanded and not self._is_left_alone(name):
                self.told[name] = values
                for poller in wired.commanded:
                    revert_to = failsafe.reversion(poller.device, self._config, state)
                    orders[poller] = Order(values, revert_to, seconds)
            if machine := self._observer.machines.get(name):
                machine.note(state.now, values if name in self.told else {}, is_written=self._write)
                machine.expected_kw = limited.expected_kw[name]
            is_ordered = name in self.told and not equipment.is_variable and "kw" in values
            source = values if is_ordered else targets.get(name, {})
            if equipment.power in source:
                self._setpoints_kw[name] = source[equipment.power]
        failsafe.keep_shared_watchdogs_off(orders)
        return orders

    def _timer_seconds(self, valid_seconds: float) -> int:
        """The devices' timers run a period longer than ours, as they are the second defence."""
        return math.ceil(valid_seconds + self._config.period_seconds - 1e-6)

    def _is_left_alone(self, name: str) -> bool:
        """A set that has never been read may be in hand, or be all that an island has."""
        if (machine := self._observer.machines.get(name)) is None:
            return False
        is_unread = not any(poller.samples for poller in machine.wired.pollers)
        return machine.mode == "manual" or (is_unread and bool(machine.wired.equipment.units))

    def _targets(self, response: ControlResponse) -> Targets:
        targets: Targets = {}
        for name, equipment in self._config.equipment.items():
            setpoint = response.setpoints[name]
            target = targets[name] = dict.fromkeys(equipment.asset.commanded, 0.0)
            target |= {field.name: value for field, value in setpoint.ListFields()}
            if (demand := equipment.demand) and demand.is_flexible:
                demand_kw = response.checkpoint.holding[equipment.asset.key("demand_kw")]
                target["shift_kw"] = setpoint.served_kw + setpoint.unserved_kw - demand_kw
        return targets
