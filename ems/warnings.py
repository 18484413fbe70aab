"""Settings that are allowed, but will not do what their author is likely to expect."""

from collections.abc import Iterator

import numpy as np

from gridloop.ems import settings
from gridloop.ems.cost_to_go.reservoirs import reservoirs_of
from gridloop.ems.forecast import history
from gridloop.ems.usage.water_value import seasonal_stores
from gridloop.model.objective import as_weighted
from gridloop.model.site import Site
from gridloop.model.sizing import Design
from gridloop.model.strategy import is_predictive
from gridloop.v1 import study_pb2


def warnings_for(site: Site, design: Design) -> Iterator[str]:
    if site.study.limits.HasField("co2_tonnes") and not site.study.ems.shadow_price_per_tonne:
        yield (
            "The EMS keeps to limits.co2_tonnes only through ems.shadow_price_per_tonne, which is "
            "0. Set it to the price that a plan or an evaluation reports."
        )
    for asset in site.assets:
        yield from asset.warnings()
    if not is_predictive(site.study.ems):
        for load in site.nameplate.demands:
            if load.deadline:
                yield (
                    f"Under a rule, {load.name} takes all that it can on arrival. Only predictive "
                    "dispatch chooses its hours."
                )
            elif load.max_shift_kw:
                yield f"{load.name} is flexible, but only predictive dispatch moves load in time."
        return
    yield from _cheap_shedding(as_weighted(site), design)
    yield from _seen_before(site, design)
    for store in seasonal_stores(site, design):
        yield (
            f"{store.name} is run as a seasonal store. The controller takes the study's series as "
            "a typical year: it knows what the month around each date is like, but not each day."
        )
    has_own = any(series.expected is not None for series in site.inputs.values())
    if has_own and site.study.ems.forecast != study_pb2.FORECAST_PROVIDED:
        yield "The study's own forecasts are not used. Set ems.forecast to provided to use them."


def _cheap_shedding(site: Site, design: Design) -> Iterator[str]:
    highest = {key: series.sample.max(keepdims=True) for key, series in site.inputs.items()}
    roles, carbon = site.roles(highest, design), settings.carbon_price_per_kg(site)
    for load in roles.demands:
        supplies = [
            one for one in roles.on(load.carrier).dispatchable if one.rated_kw or one.export
        ]
        dearest = max(
            (float(np.max(one.cost_with_carbon(carbon))) for one in supplies), default=0.0
        )
        cost = load.unserved_cost_per_kwh
        # A load that sells demand response is meant to give way when supply is dear.
        if (cost < dearest or cost == 0) and not load.sells_response:
            yield (
                f"{load.name} loses {cost:g} per kWh unserved, and supply costs up to "
                f"{dearest:.3g}. Predictive dispatch will shed this load whenever that is cheaper "
                "than serving it. Raise unserved_cost_per_kwh if it should be served."
            )


def _seen_before(site: Site, design: Design) -> Iterator[str]:
    """The series' end stands in for the weeks before its start, which matters if it is short."""
    calendar, day = site.calendar, site.calendar.steps_per_day
    learned = history.learning_days(calendar)
    if calendar.endless or calendar.day_weights or calendar.steps >= 2 * learned * day:
        return
    own = site.study.ems.forecast == study_pb2.FORECAST_PROVIDED
    series = (site.inputs[key] for key in history.learned_keys(site))
    forecast = [one.values[: calendar.steps] for one in series if not own or one.expected is None]
    if any((values != np.resize(values[:day], len(values))).any() for values in forecast):
        roles = site.nameplate_of(design)
        if reservoirs_of(roles) or (settings.visible_charges(site) and len(roles.dispatchable) > 1):
            yield (
                f"The series last {calendar.steps / day:.3g} days, and their end stands in for the "
                f"{learned} days before them. So the forecast has already seen days that it is "
                "tried on, which flatters the controller. Give a year's series for a fair figure."
            )
