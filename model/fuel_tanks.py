"""Fuel tanks: full when the grid goes, and not refilled until it is back."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from gridloop.model.accounts import Account
from gridloop.model.assets.backup import is_islanded
from gridloop.model.assets.roles import Supply
from gridloop.model.lp.expression import Expression
from gridloop.model.lp.program import Program
from gridloop.model.schedule import Table
from gridloop.model.series import Array, Value
from gridloop.model.site import Site
from gridloop.model.sizing import Design

# What a generator's gauge reads: the share of its fuel's tank that is left.
FUEL_LEVEL = "fuel_level"
_OVERDRAFT = 1.01
_TRACE = 1e-12


@dataclass(frozen=True)
class FuelTank:
    """A fuel's tank, with the supplies that burn from it. Amounts are in the fuel's own unit."""

    fuel: str
    units: float
    burners: list[Supply]
    step_hours: float

    @property
    def keys(self) -> list[str]:
        """The inputs by which it holds its burners back."""
        return [supply.key("available") for supply in self.burners]

    def burnt(self, table: Table) -> Array:
        """In each step."""
        per_hour: Array = np.sum([_per_hour(one, table) for one in self.burners], axis=0)
        return self.step_hours * per_hour

    def shares_fuelled(self, left: Value, inputs: Mapping[str, Value]) -> dict[str, Array]:
        """Each burner's `available`, cut to what so much fuel can run for a step.

        Carriers share the fuel by their need. Within one it goes unit by unit, first to those that
        burn least at no load, so that none is set aside for a unit that need not run.
        """
        most_kw = {
            one.name: one.rated_kw * inputs.get(one.key("available"), 1.0) for one in self.burners
        }
        needs: dict[str, Value] = defaultdict(float)
        for one in self.burners:
            needs[one.carrier] += _fuel_per_hour(one, most_kw[one.name])
        covered = np.clip(left / self.step_hours / np.maximum(sum(needs.values()), _TRACE), 0, 1)
        spare, shares = {carrier: covered * need for carrier, need in needs.items()}, {}
        for one in sorted(self.burners, key=lambda one: (_idling(one), one.fuel_per_kwh)):
            kw = np.minimum(_fuelled_kw(one, spare[one.carrier]), most_kw[one.name])
            spare[one.carrier] = spare[one.carrier] - _fuel_per_hour(one, kw)
            key = one.key("available")
            shares[key] = np.where(covered < 1, kw / one.rated_kw, inputs.get(key, 1.0))
        return shares

    def left(self, table: Table, islanded: Array) -> Array:
        """At the start of each step, or infinite outside an outage. It is full for each row."""
        burnt = self.burnt(table).reshape(islanded.shape) * islanded
        before = burnt.cumsum(axis=1) - burnt
        at_onset = np.maximum.accumulate(np.where(islanded, 0.0, before), axis=1)
        return np.where(islanded, self.units - (before - at_onset), np.inf).ravel()


def fuel_tanks(site: Site, design: Design) -> list[FuelTank]:
    """Those that something in the design burns from."""
    tanks = {one.fuel: one.tank for one in site.nameplate.supplies if math.isfinite(one.tank)}
    if not tanks:
        return []
    supplies = site.nameplate_of(design).supplies
    return [
        FuelTank(fuel, units, burners, site.calendar.step_hours)
        for fuel, units in tanks.items()
        if (burners := [one for one in supplies if one.fuel == fuel and one.rated_kw])
    ]


def tanks_in_outages(site: Site, design: Design) -> list[FuelTank]:
    """None where the study's series have no outage."""
    tanks = fuel_tanks(site, design)
    return tanks if tanks and np.any(is_islanded(site.series)) else []


def fuelled_shares(
    tanks: list[FuelTank],
    left: Mapping[str, float],
    inputs: Mapping[str, Value],
    step_share: float = 1.0,
) -> dict[str, Array]:
    """Each burner's `available` in one step's inputs, if its fuel is to last out the step."""
    return {
        key: share
        for tank in tanks
        if tank.fuel in left
        for key, share in tank.shares_fuelled(left[tank.fuel] / step_share, inputs).items()
    }


def ration_fuel(program: Program, tanks: list[FuelTank], dearest_per_kwh: float) -> None:
    """Hold a window to the fuel in its state, for as long as the grid is expected to be gone.

    left[t] <= left[t-1] - hours * burnt + overdrawn

    A set's minimum time may overdraw the tank in a later step, at more than any load would pay.
    """
    for tank in (one for one in tanks if one.fuel in program.state.fuel_units):
        names, name = {one.name for one in tank.burners}, f"{tank.fuel}.tank"
        own = (one for one in program.entries if one.asset in names)
        burnt = sum((one.rate for one in own if one.account is Account.FUEL_UNITS), Expression())
        left = program.column(name, past=[program.state.fuel_units[tank.fuel]])
        overdrawn = program.column(f"{name}_overdrawn")
        drawn = program.hours * (is_islanded(program.inputs) * burnt - overdrawn)
        program.at_most(name, left + drawn, left.before())
        least = min(one.fuel_per_kwh or one.no_load_fuel_per_kw_hour for one in tank.burners)
        price = _OVERDRAFT * dearest_per_kwh / max(least, 1e-6)
        program.count(tank.burners[0].name, Account.GUIDANCE, price * overdrawn)


def series_as_fuelled(site: Site, design: Design, table: Table) -> Table:
    """The site's series, with generators out as far as these setpoints left them without fuel."""
    series = dict(site.series)
    for tank in tanks_in_outages(site, design):
        shares = tank.shares_fuelled(tank.left(table, _islanded(site)), site.series)
        for key, supply in zip(tank.keys, tank.burners, strict=True):
            # Another controller may give the last of the fuel to just one of them.
            own = np.maximum(shares[key], table[supply.key("kw")] / supply.rated_kw)
            series[key] = np.minimum(series.get(key, 1.0), own)
    return series


def overdrawn_tanks(site: Site, design: Design, table: Table) -> Iterator[str]:
    """Their part of the check of a whole series of setpoints."""
    for tank in tanks_in_outages(site, design):
        over = tank.burnt(table) - tank.left(table, _islanded(site))
        if (is_over := over > 1e-4 + 1e-6 * tank.units).any():
            yield f"more {tank.fuel} is burnt by step {is_over.argmax()} than its tank holds"


def dry_tanks(site: Site, design: Design, table: Table) -> Iterator[tuple[str, int]]:
    """Each fuel that runs out in an outage, and the first step after which it has."""
    for tank in tanks_in_outages(site, design):
        after = tank.left(table, _islanded(site)) - tank.burnt(table)
        if (is_dry := np.equal(sum(tank.shares_fuelled(after, {}).values()), 0)).any():
            yield tank.fuel, int(is_dry.argmax())


def _islanded(site: Site) -> Array:
    """With a row for each typical day, or else just one."""
    calendar = site.calendar
    return (is_islanded(site.series) + np.zeros(calendar.steps)).reshape(
        len(calendar.day_weights) or 1, -1
    )


def _per_hour(supply: Supply, table: Table) -> Array:
    kw, units = table[supply.key("kw")], supply.units
    running_kw = table[supply.key("units_on")] * units.unit_kw if units else kw
    return supply.fuel_per_kwh * kw + supply.no_load_fuel_per_kw_hour * running_kw


def _unit_kw(supply: Supply) -> float:
    return supply.units.unit_kw if supply.units else supply.rated_kw


def _idling(supply: Supply) -> float:
    """What one running unit burns in an hour at no load."""
    return supply.no_load_fuel_per_kw_hour * _unit_kw(supply)


def _fuel_per_hour(supply: Supply, kw: Value) -> Array:
    """With as few units as can give this power."""
    running = np.ceil(kw / _unit_kw(supply) - 1e-6)
    return np.asarray(supply.fuel_per_kwh * kw + _idling(supply) * running)


def _fuelled_kw(supply: Supply, per_hour: Value) -> Array:
    """The most power from so much fuel: whole units, and one more if all keep their least load."""
    unit_kw, per_kwh = _unit_kw(supply), max(supply.fuel_per_kwh, _TRACE)
    whole, rest = np.divmod(np.maximum(per_hour, 0), _idling(supply) + per_kwh * unit_kw)
    part_kw = (rest - _idling(supply)) / per_kwh
    least_kw = (whole + 1) * unit_kw * (supply.units.min_load if supply.units else 0.0)
    can_run = (part_kw > 1e-6) & (whole * unit_kw + part_kw >= least_kw - 1e-6)
    return np.asarray(whole * unit_kw + np.where(can_run, part_kw, 0.0))
