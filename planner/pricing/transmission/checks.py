"""The mistakes in a transmission study that no single field's rule catches."""

from collections.abc import Iterator

from gridloop.model.carriers import ELECTRICITY
from gridloop.model.network import station_names, unknown_bus
from gridloop.model.problems import Problem, suggest
from gridloop.model.request_limits import (
    MAX_STATIONS,
    MAX_TRANSMISSION_STEPS,
    MAX_WIND_FARMS,
    MAX_WIND_VALUES,
    excess,
)
from gridloop.model.series import to_array
from gridloop.model.site import Site
from gridloop.planner.pricing.prices import over_steps
from gridloop.planner.pricing.transmission.wind import fewest_scenarios
from gridloop.v1.transmission_pb2 import TransmissionStudy
from gridloop.v1.values_pb2 import Series

SITE = "study.microgrid.study"


def problems(study: TransmissionStudy, site: Site) -> list[Problem]:
    """The study has its defaults filled in."""
    steps = site.calendar.steps
    found = [*_time(study, site), *_microgrid(study, site), *_stations(study), *_farms(study)]
    for path, series in _series(study):
        if 1 < (count := len(series.values)) < steps or (count > steps and not study.time.steps):
            found.append(Problem(path, f"has {count} values where the microgrid has {steps} steps"))
    return found or [*_prices(study, steps), *_outputs(study), *_scenarios(study, steps)]


def _series(study: TransmissionStudy) -> Iterator[tuple[str, Series]]:
    yield "study.load_scale", study.load_scale
    yield "study.response_price.min_per_mw_hour", study.response_price.min_per_mw_hour
    yield "study.response_price.max_per_mw_hour", study.response_price.max_per_mw_hour
    for path, series, _ in _wind_series(study):
        yield path, series


def _wind_series(study: TransmissionStudy) -> Iterator[tuple[str, Series, float]]:
    for index, farm in enumerate(study.wind_farms):
        yield f"study.wind_farms[{index}].forecast_mw", farm.forecast_mw, farm.size_mw
        for number, series in enumerate(farm.scenarios_mw):
            yield f"study.wind_farms[{index}].scenarios_mw[{number}]", series, farm.size_mw


def _time(study: TransmissionStudy, site: Site) -> Iterator[Problem]:
    if site.study.time != study.time:
        yield Problem(f"{SITE}.time", "differs from the operator's time; leave it out")
    elif site.calendar.day_weights:
        yield Problem("study.time.day_weights", "a schedule is for consecutive steps; remove it")
    elif site.calendar.steps > (most := MAX_TRANSMISSION_STEPS):
        message = f"comes to {site.calendar.steps:,}; set it to at most {most}, such as 24"
        yield Problem("study.time.steps", message)


def _microgrid(study: TransmissionStudy, site: Site) -> Iterator[Problem]:
    yield from unknown_bus(study.network, study.microgrid.bus, "study.microgrid.bus")
    name = study.microgrid.dispatchable_load
    loads = [one.name for one in site.nameplate.on(ELECTRICITY).demands if one.can_respond]
    if name not in loads:
        message = f"no electric load is called {name!r}; {suggest(name, loads)}"
        yield Problem("study.microgrid.dispatchable_load", message)
    if not site.grid:
        yield Problem(f"{SITE}.grid", "is required, to connect the microgrid to the network")
    for size, sizing in site.sizes.items():
        if sizing.is_open:
            yield Problem(SITE, f"leaves the size of {size} open; fix it")
    if site.study.scenarios:
        yield Problem(f"{SITE}.scenarios", "the operator schedules one future; remove them")


def _stations(study: TransmissionStudy) -> Iterator[Problem]:
    known, listed = station_names(study.network), [terms.name for terms in study.stations]
    if not known:
        yield Problem("study.network.stations", "is required: the operator has nothing to dispatch")
    if len(listed) > MAX_STATIONS:
        yield from excess("study.stations", len(listed), "stations", MAX_STATIONS, "list each once")
        return
    for index, terms in enumerate(study.stations):
        path = f"study.stations[{index}]"
        if terms.name not in known:
            hint = suggest(terms.name, known)
            yield Problem(f"{path}.name", f"the network has no station {terms.name!r}; {hint}")
        elif listed.index(terms.name) < index:
            yield Problem(f"{path}.name", f"{terms.name!r} is listed twice; merge the two")
        if terms.reserve_limit_mw and not terms.HasField("reserve_cost_per_mw_hour"):
            yield Problem(f"{path}.reserve_cost_per_mw_hour", "is required with reserve_limit_mw")


def _farms(study: TransmissionStudy) -> Iterator[Problem]:
    farms = study.wind_farms
    if len(farms) > (most := MAX_WIND_FARMS):
        yield Problem("study.wind_farms", f"{most} is the most; merge those near each other")
        return
    for index, farm in enumerate(farms):
        path = f"study.wind_farms[{index}]"
        yield from unknown_bus(study.network, farm.bus, f"{path}.bus")
        if [one.name for one in farms].index(farm.name) < index:
            yield Problem(f"{path}.name", f"{farm.name!r} already names a farm; rename one")
        if (own := len(farm.scenarios_mw)) != (first := len(farms[0].scenarios_mw)):
            message = f"has {own} scenarios where the first farm has {first}; make them equal"
            yield Problem(f"{path}.scenarios_mw", message)


def _prices(study: TransmissionStudy, steps: int) -> Iterator[Problem]:
    price = study.response_price
    crossed = over_steps(price.min_per_mw_hour, steps) > over_steps(price.max_per_mw_hour, steps)
    if crossed.any():
        message = f"value {crossed.argmax() + 1} is above max_per_mw_hour; lower it"
        yield Problem("study.response_price.min_per_mw_hour", message)


def _outputs(study: TransmissionStudy) -> Iterator[Problem]:
    for path, series, size_mw in _wind_series(study):
        if (most := to_array(series).max()) > size_mw:
            yield Problem(path, f"reaches {most:g} MW, but must be at most size_mw ({size_mw:g})")


def _scenarios(study: TransmissionStudy, steps: int) -> Iterator[Problem]:
    if not study.wind_farms:
        return
    risk, given = study.risk, len(study.wind_farms[0].scenarios_mw)
    path = "study.wind_farms[0].scenarios_mw" if given else "study.risk.scenarios"
    if (count := given or risk.scenarios) < (needed := fewest_scenarios(risk)):
        yield Problem(
            path,
            f"{count:,} scenarios cannot prove a risk of {risk.epsilon:g} with confidence "
            f"{risk.confidence:g}; give at least {needed:,}, or raise risk.epsilon",
        )
    elif count > (most := MAX_WIND_VALUES // steps // len(study.wind_farms)):
        yield Problem(path, f"is too many for so many steps and farms; {most:,} is the most")
