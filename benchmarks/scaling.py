"""Gridloop against itself: the solver's own time, one core, a smaller site."""

import os
import re
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from urllib.request import ProxyHandler, build_opener

import numpy as np

from benchmarks.comparisons import Comparison, in_turns, time_simulation, typical
from benchmarks.processes import Usage, family_peaks_mb, own_peaks_mb, run
from benchmarks.rules import random_designs
from gridloop.client import EmsClient, read_study
from gridloop.model.scenarios import at_steps
from gridloop.model.series import fill, to_array
from gridloop.model.site import Site
from gridloop.planner.economics.design_costs import Candidate
from gridloop.planner.evaluator import Evaluator
from gridloop.server.pool import ems_pool
from gridloop.server.services import Settings, ems_service
from gridloop.v1.ems_pb2 import SimulateRequest
from gridloop.v1.study_pb2 import Study

FACTOR, BATCH = 10, 8


@contextmanager
def _ems(workers: int) -> Iterator[tuple[EmsClient, str]]:
    """A client of a new EMS service, and the address of its metrics."""
    with (
        ems_pool(workers) as pool,
        ems_service(Settings(metrics="127.0.0.1:0"), pool, warm=False) as service,
        EmsClient(service.address) as client,
    ):
        yield client, str(service.metrics_address)


def _usage(seconds: float) -> Usage:
    return Usage(seconds, own_peaks_mb())


def _solver_seconds(address: str) -> float:
    with build_opener(ProxyHandler({})).open(f"http://{address}/metrics") as page:
        return float(re.findall(r"ems_solve_seconds_sum (\S+)", page.read().decode())[0])


def overhead(study_file: Path, repeats: int) -> Comparison:
    request, wholes, solves = SimulateRequest(study=read_study(study_file)), [], []
    with _ems(1) as (ems, metrics):
        time_simulation(ems, request)
        for _ in range(repeats):
            before = _solver_seconds(metrics)
            wholes.append(_usage(time_simulation(ems, request)))
            solves.append(Usage(_solver_seconds(metrics) - before, ()))
    note = "The second is the service's own solve-time metric, for the same calls."
    return Comparison("a year over gRPC", "inside Solve", typical(wholes), typical(solves), note)


def cores(study_file: Path, repeats: int) -> Comparison:
    site = Site.from_study(read_study(study_file))
    candidates = [Candidate.of(design) for design in random_designs(site, BATCH)]
    runs: dict[int, list[Usage]] = {1: [], 2: []}
    with _ems(1) as (one, _), _ems(2) as (two, _), ThreadPoolExecutor(BATCH) as threads:
        for ems in (one, two):
            Evaluator(site, ems, threads).evaluate(candidates[:2])
        for _ in range(repeats):
            for workers, ems in ((1, one), (2, two)):
                start = time.perf_counter()
                Evaluator(site, ems, threads).evaluate(candidates)
                runs[workers].append(_usage(time.perf_counter() - start))
    both, single = typical(runs[2]), typical(runs[1])
    note = f"Two workers are {single.seconds / both.seconds:.2f} times as fast as one."
    return Comparison(f"{BATCH} designs on two workers", "on one", both, single, note)


def steps(study_file: Path, repeats: int) -> Comparison:
    study = read_study(study_file)
    site = Site.from_study(study)
    count = site.calendar.steps
    longer = at_steps(study, np.arange(FACTOR * count) % count)
    longer.time.steps = FACTOR * count
    large, usual = _time_years(longer, study, repeats)
    data_mb = 8e-6 * (FACTOR - 1) * count * (len(site.columns) + len(site.inputs))
    note = (
        f"The worker's peak memory grows by {large.peaks_mb[0] - usual.peaks_mb[0]:.0f} MB, "
        f"and the series and setpoints by {data_mb:.0f} MB."
    )
    return Comparison(f"{FACTOR} times the steps", "the usual size", large, usual, note)


def quarters(study_file: Path, repeats: int) -> Comparison:
    study = read_study(study_file)
    finer = at_steps(study, np.arange(4 * Site.from_study(study).calendar.steps) // 4)
    finer.time.step_minutes = (study.time.step_minutes or 60) // 4
    finer.time.ClearField("steps")
    fine, usual = _time_years(finer, study, repeats)
    note = "Each value of the series holds for four steps."
    return Comparison("steps a quarter as long", "the study's own", fine, usual, note)


def assets(study_file: Path, repeats: int) -> Comparison:
    study = read_study(study_file)
    large, usual = _time_years(_split(study), study, repeats)
    note = "Each asset is split into ten that differ in cost or profile, so none are twins."
    return Comparison(f"{FACTOR} times the assets", "the usual size", large, usual, note)


def help_time(_: Path, repeats: int) -> Comparison:
    commands: list[list[str | Path]] = [
        [Path(sys.executable).with_name("gridloop"), "--help"],
        [sys.executable, "-c", "import numpy"],
    ]
    ours, peer = (
        Usage(statistics.median(run(command).seconds for _ in range(3 * repeats)), ())
        for command in commands
    )
    note = "Both start Python afresh."
    return Comparison("gridloop --help", "importing NumPy", ours, peer, note)


def _time_years(larger: Study, usual: Study, repeats: int) -> tuple[Usage, Usage]:
    """In turns, and each on a worker of its own, so that the peak memory is that study's."""

    def side(stack: ExitStack, study: Study) -> Callable[[], tuple[Usage, dict[str, Any]]]:
        others = family_peaks_mb(os.getpid()).keys()
        ems, _ = stack.enter_context(_ems(1))
        first_day = at_steps(study, np.arange(24))
        first_day.time.ClearField("steps")
        time_simulation(ems, SimulateRequest(study=first_day))
        (worker,) = family_peaks_mb(os.getpid()).keys() - others

        def year() -> tuple[Usage, dict[str, Any]]:
            seconds = time_simulation(ems, SimulateRequest(study=study))
            return Usage(seconds, (family_peaks_mb(os.getpid())[worker],)), {}

        return year

    with ExitStack() as stack:
        first, _, second, _ = in_turns(side(stack, larger), side(stack, usual), repeats)
    return first, second


def _split(study: Study) -> Study:
    parts = Study(time=study.time, fuels=study.fuels, ems=study.ems)
    for part in range(FACTOR):
        for section in ("loads", "renewables", "generators", "storage"):
            for whole in getattr(study, section):
                own = getattr(parts, section).add()
                own.CopyFrom(whole)
                own.name += f"-{part}"
                if section == "loads":
                    fill(own.demand_kw, np.roll(to_array(whole.demand_kw), part) / FACTOR)
                    continue
                (own.size_kwh if section == "storage" else own.size_kw).fixed /= FACTOR
                own.cost.per_kwh += part / 1000
    return parts
