"""A year of unit commitment, against a SCIP solve of the whole window at every step.

The integer program is written here from the study alone, and shares nothing with Gridloop's model.
"""

import os
import statistics
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.comparisons import Comparison
from benchmarks.processes import BenchmarkError, Usage, family_peaks_mb, own_peaks_mb
from gridloop.client import EmsClient, read_study
from gridloop.client.services.local import local_services
from gridloop.model.schedule import Table, from_schedule, join, length
from gridloop.model.series import to_array
from gridloop.v1.ems_pb2 import SimulateRequest
from gridloop.v1.study_pb2 import Study

SAMPLE_WINDOWS = 48


def commitment(study_file: Path, repeats: int) -> Comparison:
    """A step of the study's whole series on a warm EMS service, against one window in SCIP."""
    study = read_study({"extends": str(study_file), "time": {"steps": None}})
    warm_up = read_study({"extends": str(study_file), "time": {"steps": 24}})
    _check_covered(study)
    with local_services() as services, EmsClient(services.ems_address) as ems:
        for _ in range(os.cpu_count() or 1):
            _simulate(ems, warm_up)
        runs = [_simulate(ems, study) for _ in range(repeats)]
        peaks_mb = own_peaks_mb()
    seconds, table = statistics.median(seconds for seconds, _ in runs), runs[0][1]
    steps, horizon = length(table), round(study.ems.horizon_hours or 24)
    # A stride of whole days plus one hour visits every season and every hour of the day.
    stride = (steps - horizon) // SAMPLE_WINDOWS // 24 * 24 + 1
    firsts = range(1, steps - horizon, stride)[:SAMPLE_WINDOWS]
    solves = [_solve(study, table, range(first, first + horizon)) for first in firsts]
    mean = statistics.mean(solves)
    return Comparison(
        "a step over gRPC, service warm",
        f"a SCIP solve of {horizon} steps, all integer",
        Usage(seconds / steps, peaks_mb),
        Usage(mean, (family_peaks_mb(os.getpid())[os.getpid()],)),
        f"Gridloop took {seconds:.3g} s for {steps:,} steps. SCIP would take {mean * steps:,.0f} "
        f"± {statistics.stdev(solves) / len(solves) ** 0.5 * steps:,.0f} s (standard error), "
        f"judging by {len(solves)} windows.",
    )


def _check_covered(study: Study) -> None:
    sets, stores = study.generators, study.storage
    sizes = [unit.size_kw for unit in sets] + [plant.size_kw for plant in study.renewables]
    if (
        any(size.max or size.unit for size in sizes + [store.size_kwh for store in stores])
        or any(unit.min_up_hours or unit.min_down_hours or unit.ramp_per_hour for unit in sets)
        or any(load.carrier or load.flexible.share for load in study.loads)
        or any(store.HasField("inverter") for store in stores)
        or study.HasField("grid")
        or study.HasField("reserve")
        or study.time.step_minutes not in (0, 60)
    ):
        raise BenchmarkError(
            "the SCIP model covers an hourly electric island of fixed sizes, whose generators "
            "have only a minimum load, no-load fuel and a start cost"
        )


def _simulate(ems: EmsClient, study: Study) -> tuple[float, Table]:
    start = time.perf_counter()
    responses = list(ems.simulate(SimulateRequest(study=study)))
    seconds = time.perf_counter() - start
    if fallbacks := sum(response.fallback_steps for response in responses):
        raise BenchmarkError(f"{fallbacks} steps fell back to a rule, so were not solved")
    return seconds, join(from_schedule(response.schedule) for response in responses)


def _solve(study: Study, table: Table, window: range) -> float:
    """Seconds to solve one window from the state that Gridloop had reached. Building is free."""
    from ortools.linear_solver import pywraplp

    solver = pywraplp.Solver.CreateSolver("SCIP")
    supply: dict[int, list[Any]] = {step: [] for step in window}
    costs = _add_generators(solver, study, table, supply) + _add_stores(
        solver, study, table, supply
    )
    steps = length(table)
    for plant in study.renewables:
        output_kw = plant.size_kw.fixed * np.resize(to_array(plant.output_per_kw), steps)
        for step in window:
            supply[step].append(solver.NumVar(0, output_kw[step], ""))
    for load in study.loads:
        demand_kw = np.resize(to_array(load.demand_kw), steps)
        for step in window:
            unserved = solver.NumVar(0, demand_kw[step], "")
            supply[step].append(unserved - demand_kw[step])
            costs.append(load.unserved_cost_per_kwh * unserved)
    for terms in supply.values():
        solver.Add(solver.Sum(terms) == 0)
    solver.Minimize(solver.Sum(costs))
    start = time.perf_counter()
    if solver.Solve() != solver.OPTIMAL:
        raise BenchmarkError(f"SCIP did not solve the window at step {window.start}")
    return time.perf_counter() - start


def _add_generators(
    solver: Any, study: Study, table: Table, supply: dict[int, list[Any]]
) -> list[Any]:
    costs, prices = [], {fuel.name: fuel.price for fuel in study.fuels}
    for unit in study.generators:
        size_kw, was_on = unit.size_kw.fixed, float(table[f"{unit.name}.units_on"][min(supply) - 1])
        for terms in supply.values():
            # Starts would come out whole anyway, but SCIP is faster when told so.
            on, started = solver.BoolVar(""), solver.BoolVar("")
            kw = solver.NumVar(0, size_kw, "")
            solver.Add(kw <= size_kw * on)
            solver.Add(kw >= unit.min_load * size_kw * on)
            solver.Add(started >= on - was_on)
            burnt = unit.fuel_per_kwh * kw + unit.no_load_fuel_per_kw_hour * size_kw * on
            costs += [prices[unit.fuel] * burnt, unit.cost.per_kwh * kw, unit.start_cost * started]
            terms.append(kw)
            was_on = on
    return costs


def _add_stores(solver: Any, study: Study, table: Table, supply: dict[int, list[Any]]) -> list[Any]:
    costs = []
    for store in study.storage:
        size_kwh, before = store.size_kwh.fixed, float(table[f"{store.name}.kwh"][min(supply) - 1])
        inward, outward = store.charge_efficiency or 1, store.discharge_efficiency or 1
        for terms in supply.values():
            charge = solver.NumVar(0, store.power_per_kwh * size_kwh, "")
            discharge = solver.NumVar(0, store.power_per_kwh * size_kwh, "")
            kwh = solver.NumVar(store.min_soc * size_kwh, size_kwh, "")
            solver.Add(kwh == before + inward * charge - discharge / outward)
            costs.append(store.cost.per_kwh * discharge)
            terms.append(discharge - charge)
            before = kwh
    return costs
