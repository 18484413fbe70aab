"""Carry a checkpoint from one reading to the next, closing the planning steps between them."""

from collections.abc import Iterable, Mapping
from copy import deepcopy

import numpy as np

from gridloop.ems.controller import Controller
from gridloop.ems.forecast.history import kept_steps
from gridloop.ems.live.clock import Clock
from gridloop.model.assets.roles import Supply
from gridloop.model.schedule import Table
from gridloop.model.site import Site
from gridloop.v1.control_pb2 import Checkpoint
from gridloop.v1.ems_pb2 import State

# No ratchet, yearly peak or credit outlasts so many days.
_BILLED_DAYS = 2 * 366


def move_on(
    controller: Controller, clock: Clock, memory: Checkpoint, now: float, new: Mapping[str, float]
) -> None:
    """Bring `memory` up to `now`. What was just measured outranks what was commanded."""
    site, state = controller.site, memory.state
    if memory.holding:
        _follow(controller, clock, memory, now, new)
    else:
        state.step = clock.step(now)
        for unit in _machines(site):
            if (kw := new.get(unit.key("kw"))) is not None or unit.key("units_on") in new:
                running = round(new.get(unit.key("units_on"), float(bool(kw and kw > 0))))
                state.generators[unit.name].units_on[:] = [running]
                state.generators[unit.name].kw = max(kw or 0.0, 0.0)
    for store in site.nameplate.stores:
        if store.key("kwh") in new:
            state.stored_kwh[store.name] = new[store.key("kwh")]
    memory.time.CopyFrom(clock.timestamp(now))


def state_now(controller: Controller, clock: Clock, memory: Checkpoint) -> State:
    """The state to decide from: flexible loads have already moved some energy in this step."""
    state = deepcopy(memory.state)
    flexible = {one.name for one in controller.site.nameplate.demands if one.max_shift_kw}
    if flexible and memory.means:
        share = memory.mean_seconds / clock.step_seconds
        so_far = {
            key: np.array([share * mean])
            for key, mean in memory.means.items()
            if key.endswith("kw")
        }
        for asset in controller.site.assets:
            if asset.name in flexible:
                asset.remember(state, so_far, so_far)
    return state


def _follow(
    controller: Controller, clock: Clock, memory: Checkpoint, now: float, new: Mapping[str, float]
) -> None:
    site, state, then = controller.site, memory.state, clock.seconds(memory.time)
    holding = dict(memory.holding)
    # A store heads for its planned level for as long as its setpoint holds.
    done = min(now - then, clock.lifetime(then)) / clock.span(then)
    levels = {}
    for store in controller.stores:
        level = state.stored_kwh.get(store.name, store.level_kwh)
        levels[store.name] = level + done * (holding[store.key("kwh")] - level)
    holding |= {key: value for key, value in new.items() if key in site.columns}
    for unit in _machines(site):
        holding[unit.key("kw")] = max(holding[unit.key("kw")], 0.0)
        holding[unit.key("units_on")] = round(holding[unit.key("units_on")])

    step_end = (state.step + 1) * clock.step_seconds
    _accrue(memory, holding, min(now, step_end) - then)
    if now >= step_end:
        on = {key: value for key, value in holding.items() if key.endswith(".units_on")}
        _close(controller, state, {**memory.means, **on}, 1)
        if missed := clock.step(now) - state.step:
            _skip(controller, state, holding, missed)
        memory.ClearField("means")
        memory.ClearField("mean_seconds")
        _accrue(memory, holding, now % clock.step_seconds)
        memory.ClearField("holding")
    else:
        memory.holding.update(holding)
    state.stored_kwh.update(levels)


def _accrue(memory: Checkpoint, values: Mapping[str, float], seconds: float) -> None:
    memory.mean_seconds += seconds
    share, means = seconds / memory.mean_seconds if memory.mean_seconds else 1.0, memory.means
    means.update({key: means[key] + share * (value - means[key]) for key, value in values.items()})


def _skip(controller: Controller, state: State, holding: Mapping[str, float], steps: int) -> None:
    """Fill steps that had no reading with the last values, but store and bill nothing in them."""
    site, idle, end = controller.site, dict(holding), state.step + steps
    for load in site.roles(_repeated(idle, site.inputs, 1), controller.design).demands:
        idle[load.key("served_kw")], idle[load.key("unserved_kw")] = float(np.max(load.kw)), 0
    # Renewables too, since under buy-all, sell-all their output counts as bought.
    others = [supply for supply in site.nameplate.supplies if not supply.units]
    idle |= {one.key("kw"): 0.0 for one in (*others, *site.nameplate.stores)}
    state.step = max(state.step, end - _BILLED_DAYS * site.calendar.steps_per_day)
    _turn_months(controller, state, idle, end - kept_steps(site))
    _close(controller, state, idle, end - state.step)
    # Another session may have begun, so a load with a deadline is credited with nothing.
    state.banked_kwh.update({one.name: 0.0 for one in site.nameplate.demands if one.deadline})


def _turn_months(controller: Controller, state: State, idle: Mapping[str, float], end: int) -> None:
    """Go on to a step by the first and last steps of each month, which turn its meters and bill."""
    calendar = controller.site.calendar
    while state.step < end:
        month = int(calendar.months(np.array([state.step]))[0])
        for step in sorted({state.step, min(calendar.first_step_of(month + 1), end) - 1}):
            state.step = step
            _close(controller, state, idle, 1)


def _close(controller: Controller, state: State, values: Mapping[str, float], steps: int) -> None:
    site = controller.site
    controller.remember(
        state, _repeated(values, site.columns, steps), _repeated(values, site.inputs, steps)
    )


def _repeated(values: Mapping[str, float], keys: Iterable[str], steps: int) -> Table:
    return {key: np.full(steps, values[key]) for key in keys}


def _machines(site: Site) -> list[Supply]:
    return [supply for supply in site.nameplate.supplies if supply.units]
