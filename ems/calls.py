"""The EMS's calls, from request message to response message."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from functools import lru_cache
from itertools import chain

import numpy as np

from gridloop.ems import simulation
from gridloop.ems.controller import Controller
from gridloop.ems.cost_to_go.program import load_kernel
from gridloop.ems.decision import LiveStep
from gridloop.ems.readings import check_readings, with_outages
from gridloop.ems.rules import compiled
from gridloop.ems.stand_in import simulation as stand_in
from gridloop.ems.warnings import warnings_for
from gridloop.ems.work import Work
from gridloop.model import schedule
from gridloop.model.field_ranges import rule_problems
from gridloop.model.fuel_tanks import fuel_tanks
from gridloop.model.problems import raise_any
from gridloop.model.request_limits import MAX_FURTHER_RUNS, excess
from gridloop.model.series import to_array
from gridloop.model.site import Site
from gridloop.model.sizing import Design
from gridloop.model.validation.size_limits import live_problems, window_problems
from gridloop.v1 import ems_pb2
from gridloop.v1.study_pb2 import Study


def simulate(request: ems_pb2.SimulateRequest) -> Iterator[tuple[ems_pb2.SimulateResponse, Work]]:
    site = _site_of(request.study.SerializeToString(deterministic=True))
    raise_any(excess("further", len(request.further), "runs", MAX_FURTHER_RUNS, "send fewer"))
    first, further = site.design(request.design), []
    for index, run in enumerate(request.further):
        path = f"further[{index}]"
        raise_any(rule_problems(run.ems, f"{path}.ems"))
        if run.HasField("ems"):
            raise_any(window_problems(site.study, run.ems, site.calendar, f"{path}.ems"))
        further.append(site.design(run.design, within=path))
    if further or request.stand_in:
        compiled.expect_many_runs()
    if request.stand_in and site.nameplate.stores:
        load_kernel()  # even with no stand-in, since the search will then ask for the controller
    sites = (site.under(run.ems) if run.HasField("ems") else site for run in request.further)
    for index, own in enumerate(chain([(site, first)], zip(sites, further, strict=True))):
        if request.stand_in and not stand_in.is_suited(*own):
            return
        yield from _run(index, *own, request.stand_in)


def _run(
    index: int, site: Site, design: Design, is_stand_in: bool
) -> Iterator[tuple[ems_pb2.SimulateResponse, Work]]:
    step, warnings = 0, list(warnings_for(site, design))
    for table, work in (stand_in if is_stand_in else simulation).simulate(site, design):
        for part in schedule.split(table):
            response = ems_pb2.SimulateResponse(
                run=index,
                first_step=step,
                warnings=warnings,
                fallback_steps=work.fallbacks,
                is_stand_in=is_stand_in,
            )
            schedule.fill_schedule(response.schedule, part)
            yield response, work
            step, warnings, work = step + schedule.length(part), [], Work()


@lru_cache(maxsize=1)
def _site_of(study: bytes) -> Site:
    """Callers send one study again and again, and checking it takes as long as a rule."""
    return Site.from_study(Study.FromString(study), within="study")


def dispatch(request: ems_pb2.DispatchRequest) -> tuple[ems_pb2.DispatchResponse, Work]:
    site = _site_of(request.study.SerializeToString(deterministic=True))
    reported = [*request.measurements, *request.forecast, *request.state.history]
    design = site.design(request.design)
    reported += [key for tank in fuel_tanks(site, design) for key in tank.keys]
    study = with_outages(deepcopy(site.study), reported)
    site = Site.of(study, replace(site.calendar, day_weights=()))
    raise_any(live_problems(study, site.calendar, "study"))
    check_readings(site, design, request)

    response = ems_pb2.DispatchResponse(state=request.state, warnings=warnings_for(site, design))
    measured = site.inputs_at(np.array([request.state.step]))
    measured |= {key: np.array([value]) for key, value in request.measurements.items()}
    given = {key: to_array(series) for key, series in request.forecast.items()}
    decision = Controller(site, design).step(response.state, measured, LiveStep(given))

    schedule.fill_setpoints(response.setpoints, response.dumped_kw, decision.table)
    response.marginal_price_per_kwh.update(decision.marginal_prices)
    if decision.work.fallbacks:
        response.warnings.append("The solver failed, so load following dispatched this step.")
    return response, decision.work
