"""The roles that an asset can play on a bus, as plain numbers for one design.

The rules, the controller's cost to go, reliability, input warnings and the field code know these
roles, and no kinds of asset. A `Value` is one number, or one for each step of the inputs that the
role was made from. Power is in kW, energy in kWh, and money at today's prices.

A role's setpoints are the columns `NAME.quantity` that its docstring lists.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from math import ceil, inf

import numpy as np

from gridloop.model.series import Value
from gridloop.v1.assets_pb2 import Failures

# A store may read this share of its size beyond empty or full. More is a broken sensor.
LEVEL_SLACK = 0.25


@dataclass(frozen=True, kw_only=True)
class Role:
    """What all roles have: the asset's name, and the bus that it serves or draws on."""

    name: str
    carrier: str
    failures: Failures = field(default_factory=Failures)

    def key(self, quantity: str) -> str:
        return f"{self.name}.{quantity}"


@dataclass(frozen=True, kw_only=True)
class Deadline:
    """The limits of a demand that can wait, whose `kw` is then the latest that it can be served.

    Its bank holds the energy by which it is ahead of that, and is empty at each deadline. If it can
    discharge, it has the setpoint `kw` for that.
    """

    # The most that it can take, and the most that its bank can hold at the end of each step.
    max_kw: Value
    room_kwh: Value
    # What it arrives with and may lend, which joins the bank and is part of the later demand.
    lent_kw: Value = 0.0
    # What no supply could deliver in time. It is unserved, on top of whatever is shed.
    short_kw: Value = 0.0
    discharge_kw: Value = 0.0
    round_trip: float = 1.0
    can_discharge: bool = False
    # What the bank holds before the first step.
    banked_kwh: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Demand(Role):
    """Load that can be shed at a price. Setpoints: `served_kw` and `unserved_kw`.

    A flexible load may be served up to `max_shift_kw` more or less than it asks for. It banks the
    energy that it takes early, up to `bank_kwh`, and `State.banked_kwh` holds the balance.
    """

    kw: Value
    unserved_cost_per_kwh: float
    # The share that must be served in a grid outage, and the kW of the rest while there is one.
    critical_share: float = 1.0
    disconnected_kw: Value = 0.0
    customers: float = 1.0
    max_shift_kw: float = 0.0
    bank_kwh: float = 0.0
    # Such a load is meant to give way when supply is dear.
    sells_response: bool = False
    # Whether a price game may use its asset's `scale_demand` and `offer_response`. With an offer,
    # it has the columns `response_up` and `response_down`, and their setpoints with `_kw`.
    can_respond: bool = False
    deadline: Deadline | None = None

    @property
    def is_flexible(self) -> bool:
        """Whether it can be moved from hours of its own. One with a deadline has none."""
        return bool(self.max_shift_kw) and not self.deadline

    @property
    def connected_kw(self) -> Value:
        """The most that it can be served, before any shifting."""
        return self.kw - self.disconnected_kw


@dataclass(frozen=True)
class Standby:
    """Standby reliability of one unit in a grid outage, during which it is not repaired."""

    # The chance that a unit at rest is in service and starts.
    start_chance: float = 1.0
    # The chance that it fails before each hour of running.
    failure_per_hour: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Units:
    """The identical machines that make up a supply. Setpoint: `units_on`."""

    count: int
    unit_kw: float
    # Whether it makes any difference which of them run.
    is_committable: bool = False
    # Shares of a unit's size: its least output, and the most that it moves in a step.
    min_load: float = 0.0
    ramp: float = 1.0
    up_steps: int = 1
    down_steps: int = 1
    # The same two before they are rounded up to steps, for whatever runs in real time.
    min_up_hours: float = 0.0
    min_down_hours: float = 0.0
    start_cost: float = 0.0
    # The part of the supply's cost and CO2 per kWh that a running unit has even at no load.
    no_load_cost_per_kwh: Value = 0.0
    no_load_co2_kg_per_kwh: float = 0.0
    # The units on in each remembered step, oldest first, and the last step's output.
    recent: tuple[int, ...] = (0,)
    last_kw: float = 0.0
    standby: Standby = Standby()

    def fewest_for(self, kw: float) -> int:
        """How many must run to give this power."""
        return ceil(kw / self.unit_kw - 1e-6)


@dataclass(frozen=True, kw_only=True)
class Export:
    """What a connection to a grid takes back. Its `kw` is then negative."""

    kw: Value
    rated_kw: float
    price_per_kwh: Value


@dataclass(frozen=True, kw_only=True)
class Supply(Role):
    """A source that can give anything up to `kw`. Setpoint: `kw`.

    A variable supply follows the weather, and what it does not give is `curtailed_kw`.
    """

    kw: Value
    rated_kw: float
    # At full load, and without any price on carbon.
    cost_per_kwh: Value = 0.0
    co2_kg_per_kwh: Value = 0.0
    is_variable: bool = False
    is_renewable: bool = False
    # The name of what it burns, which it counts in `Account.FUEL_UNITS`.
    fuel: str = ""
    # Its fuel curve, and the units of that fuel that the site holds when an outage begins.
    fuel_per_kwh: float = 0.0
    no_load_fuel_per_kw_hour: float = 0.0
    tank: float = inf
    units: Units | None = None
    export: Export | None = None
    # A second carrier that comes with each kWh, such as a CHP unit's heat.
    coproduct: str = ""
    coproduct_per_kwh: float = 0.0

    @property
    def is_committable(self) -> bool:
        return self.units is not None and self.units.is_committable

    def cost_with_carbon(self, carbon_price_per_kg: float) -> Value:
        """The cost of a kWh at full load, which gives its place in the merit order."""
        return self.cost_per_kwh + carbon_price_per_kg * self.co2_kg_per_kwh


@dataclass(frozen=True, kw_only=True)
class Store(Role):
    """Energy storage. Setpoints: `kw`, positive when it discharges, and the level `kwh`.

    The level stays between `floor_kwh` and `floor_kwh + room_kwh`. `State.stored_kwh` holds it.
    """

    # The most that it can charge or discharge at.
    kw: Value
    rated_kw: float
    size_kwh: float
    floor_kwh: float
    room_kwh: float
    level_kwh: float
    # Capacity above the highest level, which is never used.
    headroom_kwh: float = 0.0
    # The part of the room that it keeps for grid outages and recharges to. None during one.
    backup_kwh: Value = 0.0
    # Limits on one way alone, besides `kw`.
    charge_limit_kw: Value = inf
    discharge_limit_kw: Value = inf
    # Whether it may charge from a grid, and export to one.
    may_import: bool = True
    may_export: bool = True
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    # The share of the energy above the floor that outlasts a whole step.
    retention: float = 1.0
    # For each kWh discharged.
    cost_per_kwh: float = 0.0

    @property
    def charge_kw(self) -> Value:
        return np.minimum(self.kw, self.charge_limit_kw)

    @property
    def discharge_kw(self) -> Value:
        return np.minimum(self.kw, self.discharge_limit_kw)

    @property
    def capacity_kwh(self) -> float:
        """What a state of charge is a share of."""
        return self.floor_kwh + self.room_kwh + self.headroom_kwh

    @property
    def round_trip(self) -> float:
        return self.charge_efficiency * self.discharge_efficiency

    @property
    def plausible_kwh(self) -> tuple[float, float]:
        """The lowest and the highest reading of its level that can be believed."""
        return -LEVEL_SLACK * self.size_kwh, (1 + LEVEL_SLACK) * self.size_kwh

    def for_share(self, share: float) -> "Store":
        """The same store over a share of a step, in which it leaks that much less."""
        return replace(self, retention=self.retention**share)

    def deliverable_kwh(self, level_kwh: Value) -> Value:
        """The energy that would reach the bus if the store were emptied from a level."""
        return (level_kwh - self.floor_kwh) * self.discharge_efficiency

    def level_after(self, level_kwh: float, kw: float, step_hours: float) -> float:
        """The level at the end of a step at a given power."""
        return self._idle_kwh(level_kwh) - step_hours * kw / self._bus_share(kw)

    def kw_between(self, level_kwh: float, next_kwh: float, step_hours: float) -> float:
        """The power that takes it from one level to another in a step."""
        drop_kw = (self._idle_kwh(level_kwh) - next_kwh) / step_hours
        return drop_kw * self._bus_share(drop_kw)

    def _idle_kwh(self, level_kwh: float) -> float:
        return self.floor_kwh + self.retention * (level_kwh - self.floor_kwh)

    def _bus_share(self, kw: float) -> float:
        return self.discharge_efficiency if kw > 0 else 1 / self.charge_efficiency


@dataclass(frozen=True, kw_only=True)
class Converter(Role):
    """Makes up to `kw` of its carrier from the `source` carrier. Setpoint: `kw`, its output."""

    kw: Value
    rated_kw: float
    source: str
    # kWh out for each kWh in. Above 1 for a heat pump.
    efficiency: Value
    # For each kWh of output, besides the energy that it draws.
    cost_per_kwh: float = 0.0
    # By further carrier: the kWh that it gives with each kWh of output, negative where it draws.
    side_flows: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class SharedLimit(Role):
    """An inverter between the bus and some variable supplies, with at most one store.

    Their setpoints are on its far side. It passes up to `kw` either way, as measured at the bus.
    """

    kw: Value
    rated_kw: float
    supplies: tuple[str, ...]
    store: str = ""
    efficiency: float = 1.0
    # The least and the most that its supplies may be rated at, for each kW of its own rating.
    ratio: tuple[float, float] = (0.0, inf)

    @property
    def members(self) -> tuple[str, ...]:
        return (*self.supplies, self.store) if self.store else self.supplies

    def behind(self, bus_kw: Value) -> Value:
        """What the members give together when the bus gets so much. Either may be negative."""
        return np.maximum(bus_kw * self.efficiency, bus_kw / self.efficiency)

    def loss_kw(self, members_kw: float) -> float:
        return members_kw - min(members_kw * self.efficiency, members_kw / self.efficiency)


@dataclass(frozen=True)
class Roles:
    """The roles of a site's assets, or of those on one bus, each list in the study's order."""

    demands: list[Demand]
    supplies: list[Supply]
    stores: list[Store]
    converters: list[Converter]
    shared_limits: list[SharedLimit] = field(default_factory=list)

    @staticmethod
    def of(roles: Iterable[Role]) -> "Roles":
        listed = list(roles)
        return Roles(
            [role for role in listed if isinstance(role, Demand)],
            [role for role in listed if isinstance(role, Supply)],
            [role for role in listed if isinstance(role, Store)],
            [role for role in listed if isinstance(role, Converter)],
            [role for role in listed if isinstance(role, SharedLimit)],
        )

    @property
    def all(self) -> list[Role]:
        return [*self.demands, *self.supplies, *self.converters, *self.stores, *self.shared_limits]

    def on(self, carrier: str) -> "Roles":
        """Those whose own carrier this is. A converter counts where its output goes."""
        every = self.all
        if all(role.carrier == carrier for role in every):
            return self
        return Roles.of(role for role in every if role.carrier == carrier)

    @property
    def variable(self) -> list[Supply]:
        return [supply for supply in self.supplies if supply.is_variable]

    @property
    def dispatchable(self) -> list[Supply]:
        """The supplies that give what is asked of them, a connection to a grid among them."""
        return [supply for supply in self.supplies if not supply.is_variable]

    @property
    def grid(self) -> Supply:
        """The connection to a grid, which there must be."""
        return next(supply for supply in self.supplies if supply.export)

    @property
    def demand_kw(self) -> Value:
        return sum((demand.connected_kw for demand in self.demands), 0.0)

    @property
    def variable_kw(self) -> Value:
        return sum((supply.kw for supply in self.variable), 0.0)

    @property
    def net_load_kw(self) -> Value:
        """Demand less variable supply."""
        return np.subtract(self.demand_kw, self.variable_kw)
