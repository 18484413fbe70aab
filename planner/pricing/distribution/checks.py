"""The mistakes in a distribution study that no single field shows."""

from collections import Counter
from collections.abc import Iterator

from gridloop.model.calendar import Calendar
from gridloop.model.network import unknown_bus
from gridloop.model.problems import Problem, suggest
from gridloop.model.request_limits import MAX_DISTRIBUTION_STEPS
from gridloop.model.site import Site
from gridloop.model.validation.study import series_steps
from gridloop.planner.pricing.network import ac
from gridloop.planner.pricing.prices import over_steps
from gridloop.v1 import distribution_pb2
from gridloop.v1.distribution_pb2 import DistributionStudy, Microgrid, RealTimePricing
from gridloop.v1.values_pb2 import Series

_SEARCHES = (distribution_pb2.PRICING_METHOD_EXACT, distribution_pb2.PRICING_METHOD_SWARM)


def calendar_of(study: DistributionStudy) -> Calendar:
    """As long as the series, or one day where each is a single value."""
    lengths = [len(series.values) for series in _series(study).values()]
    lengths += [one.study.time.steps or series_steps(one.study) or 0 for one in study.microgrids]
    steps = next((length for length in lengths if length > 1), None)
    return Calendar.of(study.time, steps or Calendar.of(study.time, 1).steps_per_day)


def problems(study: DistributionStudy, calendar: Calendar) -> Iterator[Problem]:
    if study.time.day_weights:
        yield Problem("time.day_weights", "prices are set for consecutive steps; remove it")
    if calendar.steps > (most := MAX_DISTRIBUTION_STEPS):
        message = f"there are {calendar.steps:,} steps to price; set this to {most} or fewer"
        yield Problem("time.steps", message)
    if study.HasField("network") and any(study.demand_kw.values):
        total_mw = sum(bus.load_mw for bus in study.network.buses)
        if total_mw <= 0:
            yield Problem("demand_kw", "the network has no loads to share it among; add some")
    if study.hold_voltage and not study.HasField("network"):
        yield Problem("hold_voltage", "needs a network; add one")
    elif study.hold_voltage and not ac.is_available():
        yield Problem("hold_voltage", ac.MISSING)
    lengths = list(_length_problems(study, calendar.steps))
    yield from lengths or _price_problems(study, calendar.steps)
    for index, method in enumerate(study.methods):
        if method not in _SEARCHES:
            message = "must be exact or swarm; pass-through is always costed"
            yield Problem(f"methods[{index}]", message)
    if study.HasField("demand_response"):
        yield from _period_problems(study.demand_response)
        if not any(one.responsive_loads for one in study.microgrids):
            yield Problem("demand_response", "applies to no load; name some in responsive_loads")
    names = [one.name for one in study.microgrids]
    for index, one in enumerate(study.microgrids):
        path = f"microgrids[{index}]"
        if (first := names.index(one.name)) != index:
            message = f"{one.name!r} already names microgrids[{first}]; rename one"
            yield Problem(f"{path}.name", message)
        site = Site.from_study(one.study, within=f"study.{path}.study")
        yield from _link_problems(study, one, site, path)
        yield from _site_problems(study, one, site, calendar, f"{path}.study")


def _series(study: DistributionStudy) -> dict[str, Series]:
    return {
        "wholesale_price_per_kwh": study.wholesale_price_per_kwh,
        "demand_kw": study.demand_kw,
        "price_limits.min_per_kwh": study.price_limits.min_per_kwh,
        "price_limits.max_per_kwh": study.price_limits.max_per_kwh,
    }


def _length_problems(study: DistributionStudy, steps: int) -> Iterator[Problem]:
    for path, series in _series(study).items():
        length = len(series.values)
        if length > 1 and (length < steps if study.time.steps else length != steps):
            yield Problem(path, f"has {length} values for {steps} steps; give one for each")


def _price_problems(study: DistributionStudy, steps: int) -> Iterator[Problem]:
    limits = study.price_limits
    crossed = over_steps(limits.min_per_kwh, steps) > over_steps(limits.max_per_kwh, steps)
    if crossed.any():
        message = f"is above max_per_kwh in step {crossed.argmax() + 1}; lower it"
        yield Problem("price_limits.min_per_kwh", message)
    retail = over_steps(study.wholesale_price_per_kwh, steps) + study.distribution_cost_per_kwh
    if study.HasField("demand_response") and (retail <= 0).any():
        yield Problem(
            "demand_response",
            "needs the wholesale price plus distribution_cost_per_kwh to be above 0, "
            f"and it is not in step {(retail <= 0).argmax() + 1}",
        )


def _period_problems(response: RealTimePricing) -> Iterator[Problem]:
    count = len(response.periods)
    for index, period in enumerate(response.periods):
        if len(period.elasticities) != count:
            message = f"has {len(period.elasticities)} values; give one for each of {count} periods"
            yield Problem(f"demand_response.periods[{index}].elasticities", message)
    uses = Counter(hour for period in response.periods for hour in period.hours)
    if wrong := [hour for hour in range(24) if uses[hour] != 1]:
        message = f"hour {wrong[0]} is listed {uses[wrong[0]]} times; list each of 0 to 23 once"
        yield Problem("demand_response.periods", message)


def _link_problems(
    study: DistributionStudy, one: Microgrid, site: Site, path: str
) -> Iterator[Problem]:
    if study.HasField("network"):
        if one.HasField("bus"):
            yield from unknown_bus(study.network, one.bus, f"{path}.bus")
        else:
            yield Problem(f"{path}.bus", "is required with a network")
    if one.responsive_loads and not study.HasField("demand_response"):
        yield Problem(f"{path}.responsive_loads", "needs a `demand_response` section; add one")
    loads = [demand.name for demand in site.nameplate.demands if demand.can_respond]
    for index, name in enumerate(one.responsive_loads):
        if name not in loads:
            message = f"{name!r} is not a load of this microgrid; {suggest(name, loads)}"
            yield Problem(f"{path}.responsive_loads[{index}]", message)


def _site_problems(
    study: DistributionStudy, one: Microgrid, site: Site, calendar: Calendar, path: str
) -> Iterator[Problem]:
    own = site.calendar
    if own.day_weights or (own.start, own.step_minutes) != (calendar.start, calendar.step_minutes):
        yield Problem(f"{path}.time", "differs from the company's; leave it out to share that")
    elif not own.endless and (
        own.steps < calendar.steps if study.time.steps else own.steps != calendar.steps
    ):
        mend = "make them equal, or set time.steps to use the first so many"
        yield Problem(path, f"has {own.steps} steps where the company has {calendar.steps}; {mend}")
    if not site.grid:
        yield Problem(f"{path}.grid", "is required, with the limits at the point of coupling")
    if one.study.grid.tariff.energy:
        yield Problem(f"{path}.grid.tariff.energy", "the company's price replaces it; remove it")
    if one.study.scenarios:
        yield Problem(f"{path}.scenarios", "prices are set for one future; remove them")
    currency = one.study.finance.currency
    if currency and study.currency and currency != study.currency:
        message = f"is {currency!r} where the company's is {study.currency!r}; use one currency"
        yield Problem(f"{path}.finance.currency", message)
    for name, sizing in site.sizes.items():
        if sizing.is_open:
            yield Problem(path, f"the size of {name} is left open; give it a number")
