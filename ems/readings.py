"""Check the state, measurements and forecast that a caller sends with a step."""

from collections.abc import Collection, Iterable, Iterator, Mapping

import numpy as np

from gridloop.model.field_ranges import out_of_range, rule_of, rule_problems, series_problems
from gridloop.model.fuel_tanks import fuel_tanks
from gridloop.model.problems import Problem, raise_any, suggest
from gridloop.model.scenarios import Place, series_places
from gridloop.model.series import Array, to_array
from gridloop.model.site import Site
from gridloop.model.sizing import Design
from gridloop.v1.ems_pb2 import DispatchRequest, State
from gridloop.v1.study_pb2 import Study
from gridloop.v1.values_pb2 import Rule

_MOST_DAYS = 200 * 365


def with_outages(study: Study, keys: Iterable[str]) -> Study:
    """Give a series of availability to each asset whose availability is reported, in place."""
    places = series_places(study)
    for key in keys:
        if key.endswith(".available") and key in places:
            series = getattr(*places[key])
            if not series.values:
                series.values.append(1.0)
    return study


def check_readings(site: Site, design: Design, request: DispatchRequest) -> None:
    measured = {key: np.array([value]) for key, value in request.measurements.items()}
    forecast = {key: to_array(series) for key, series in request.forecast.items()}
    raise_any(
        [
            *reading_problems(site, measured, "measurements"),
            *reading_problems(site, forecast, "forecast"),
            *state_problems(site, design, request.state, "state"),
        ]
    )


def reading_problems(site: Site, readings: Mapping[str, Array], path: str) -> Iterator[Problem]:
    """Hold each series to the rule of the study's field that it stands for."""
    places = series_places(site.study) if readings else {}
    yield from _unknown(readings, site.inputs, path)
    for key in sorted(readings.keys() & site.inputs.keys()):
        if readings[key].size:
            rule = input_rule(places, key)
            yield from series_problems(readings[key], rule, f"{path}.{key}")


def input_rule(places: Mapping[str, Place], key: str) -> Rule:
    """The range of a series. One that its asset works out has no field, and is never negative."""
    if key not in places:
        return Rule(min=0)
    owner, field = places[key]
    return rule_of(owner.DESCRIPTOR.fields_by_name[field])


def step_limit(site: Site) -> int:
    """The first step that cannot be taken."""
    calendar = site.calendar
    return _MOST_DAYS * calendar.steps_per_day if calendar.endless else calendar.steps


def state_problems(site: Site, design: Design, state: State, path: str) -> Iterator[Problem]:
    if state.step >= (end := step_limit(site)):
        yield Problem(f"{path}.step", f"is {state.step}, and the study has only {end} steps")
    charges = [charge.name for charge in site.grid.demand_charges] if site.grid else []
    yield from _unknown(state.peaks, charges, f"{path}.peaks")
    roles = site.nameplate_of(design)
    machines = {supply.name: supply.units.count for supply in roles.supplies if supply.units}
    yield from _unknown(state.stored_kwh, [one.name for one in roles.stores], f"{path}.stored_kwh")
    yield from _unknown(state.banked_kwh, [one.name for one in roles.demands], f"{path}.banked_kwh")
    yield from _unknown(state.generators, machines, f"{path}.generators")
    tanks = [tank.fuel for tank in fuel_tanks(site, design)]
    yield from _unknown(state.fuel_units, tanks, f"{path}.fuel_units")
    for fuel, left in sorted(state.fuel_units.items()):
        if objection := out_of_range(left, Rule(min=0)):
            yield Problem(f"{path}.fuel_units.{fuel}", objection)
    history = {key: to_array(series) for key, series in state.history.items()}
    yield from reading_problems(site, history, f"{path}.history")
    yield from (found for found in rule_problems(state, path) if ".history." not in found.path)
    for name, units in machines.items():
        if (own := state.generators.get(name)) and max(own.units_on, default=0) > units:
            yield Problem(f"{path}.generators.{name}.units_on", f"is above its {units} units")


def _unknown(given: Iterable[str], known: Collection[str], path: str) -> Iterator[Problem]:
    for name in sorted(given):
        if name not in known:
            yield Problem(f"{path}.{name}", f"is not in the study; {suggest(name, known)}")
