"""The plant as the rules see it. Plain numbers only, so that the same code can be compiled."""

from dataclasses import dataclass

GENERATOR, HEATER, GRID = 0, 1, 2
ELECTRIC_BUS, HEAT_BUS = 0, 1


@dataclass(slots=True)
class Source:
    """A supply that can be called on: a generator, a heater or the grid."""

    kind: int
    bus: int
    unit_kw: float
    units: int = 1
    committed: bool = False
    min_load: float = 0.0
    ramp: float = 1.0
    up_steps: int = 1
    down_steps: int = 1
    # A CHP unit's heat per kWh. For a heater it changes with the step.
    heat_per_kwh: float = 0.0

    # The last step.
    was_kw: float = 0.0
    was_on: int = 0
    # The units that have already run in the first step, and so stay on for the rest of it.
    running: int = 0
    # This step: what it offers, how many units may run, and what is decided.
    cost: float = 0.0
    available_kw: float = 0.0
    least_on: int = 0
    most_on: int = 0
    on: int = 0
    kw: float = 0.0
    # A heater's output from electricity that would be curtailed or dumped.
    free_kw: float = 0.0


@dataclass(slots=True)
class Store:
    bus: int
    floor_kwh: float
    room_kwh: float
    charge_efficiency: float
    discharge_efficiency: float
    kept: float
    # The energy above the floor.
    stored_kwh: float

    # This step.
    power_kw: float = 0.0
    can_give_kw: float = 0.0
    can_take_kw: float = 0.0
    kw: float = 0.0


@dataclass(slots=True)
class Bus:
    number: int
    step_hours: float
    cycle_charging: bool
    charge_to_soc: float
    reserve_load_share: float = 0.0
    reserve_renewable_share: float = 0.0
    reserve_hours: float = 1.0

    # This step: what is asked and offered, and what comes of it.
    demand_kw: float = 0.0
    free_kw: float = 0.0
    export_limit_kw: float = 0.0
    keeps_charging: bool = False
    shed_kw: float = 0.0
    unused_kw: float = 0.0
    dumped_kw: float = 0.0
    exported_kw: float = 0.0
