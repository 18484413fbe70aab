"""A plan keeps within its memory budget, gives the same answer there, or is refused up front."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import numpy_financial as npf
import pytest

from gridloop.client import EmsClient, StudyError, connect, read_study
from gridloop.model.resources import MB
from gridloop.model.site import Site
from gridloop.planner.economics.business_case import internal_rate
from gridloop.planner.economics.finance import Payments
from gridloop.planner.memory.allowance import Allowance, Room, allowing
from gridloop.planner.memory.budget import allowance_for
from gridloop.planner.sizing.planning import choose_design
from gridloop.v1.study_pb2 import STRATEGY_LOAD_FOLLOWING
from tests.server.jobs.support import village
from tests.server.support import serve

SAND_POINT = Path(__file__).parents[2] / "examples/sand-point/study.yaml"


def sand_point(scenarios=0, growth=0.0, repeats=1):
    """An hourly year, or one of shorter steps, in which each scenario has a load of its own."""
    study = read_study(SAND_POINT)
    study.ems.strategy, study.loads[0].growth_per_year = STRATEGY_LOAD_FOLLOWING, growth
    study.time.step_minutes //= repeats
    for series in (study.loads[0].demand_kw, *(one.output_per_kw for one in study.renewables)):
        series.values[:] = np.repeat(series.values, repeats)
    demand_kw = np.array(study.loads[0].demand_kw.values)
    for index, scale in enumerate(np.linspace(0.9, 1.1, scenarios)):
        scenario = study.scenarios.add(name=f"s{index}", weight=1)
        scenario.set["town.demand_kw"].values[:] = scale * demand_kw
    return study


def endless(**search):
    return read_study(village(search={"max_evaluations": 1_000_000, **search}))


@pytest.mark.parametrize(
    ("make", "path"),
    [
        (lambda: sand_point(repeats=12), "time.steps"),
        pytest.param(lambda: sand_point(200, repeats=2), "scenarios", marks=pytest.mark.slow),
        (lambda: endless(objectives=["annual_cost", "co2_kg"]), "search.max_evaluations"),
        (lambda: endless(weights={"co2_kg": {"max": 1}}), "search.max_evaluations"),
    ],
)
def test_what_cannot_fit_is_refused_with_a_budget_that_would_do(monkeypatch, make, path):
    site = Site.from_study(make())
    monkeypatch.setenv("GRIDLOOP_MEMORY_MB", "400")
    with pytest.raises(StudyError, match=r"budget is 400 MB.*--memory-mb") as caught:
        allowance_for(site, is_plan=True)
    (problem,) = caught.value.problems
    assert problem.path == f"study.{path}"
    monkeypatch.setenv("GRIDLOOP_MEMORY_MB", problem.message.split()[2].replace(",", ""))
    assert allowance_for(site, is_plan=True).solve_refusal is None


@pytest.mark.parametrize("search", [{}, {"method": "exact"}])
def test_evaluations_that_will_not_be_spent_need_no_room(monkeypatch, search):
    monkeypatch.setenv("GRIDLOOP_MEMORY_MB", "400")
    assert allowance_for(Site.from_study(endless(**search)), is_plan=True).solve_refusal is None


def test_an_evaluation_does_without_a_program_that_cannot_fit(monkeypatch):
    monkeypatch.setenv("GRIDLOOP_MEMORY_MB", "400")
    granted = allowance_for(Site.from_study(sand_point(repeats=12)), is_plan=False)
    with pytest.raises(StudyError, match="MB of memory"):
        granted.solving()


@pytest.mark.parametrize(("budget_mb", "may_compile"), [(400, False), (700, True)])
def test_the_bound_loads_numba_only_where_there_is_room(monkeypatch, budget_mb, may_compile):
    monkeypatch.setenv("GRIDLOOP_MEMORY_MB", str(budget_mb))
    granted = allowance_for(Site.from_study(sand_point(repeats=2)), is_plan=True)
    assert granted.may_compile == may_compile


def test_room_comes_back_when_its_holder_goes():
    room, first, second = Room(10), Allowance(), Allowance()
    assert room.take(first, 6)
    assert not room.take(second, 6)
    del first
    assert room.take(second, 6)


@pytest.mark.parametrize("limits", [{}, pytest.param({"co2_tonnes": 45}, marks=pytest.mark.slow)])
def test_a_plan_with_room_for_nothing_gives_the_same_answer(ems_address, limits):
    scenarios = [
        {"name": name, "weight": 1, "scale": {"town.demand_kw": scale}}
        for name, scale in (("low", 0.8), ("high", 1.2))
    ]
    study = village(
        scenarios=scenarios,
        limits=limits,
        finance={"years": 4},
        ems={"strategy": "load_following"},
        search={"max_evaluations": 2},
    )
    study["loads"][0]["growth_per_year"] = 0.03
    site, answers = Site.from_study(read_study(study)), []
    for granted in (Allowance(), Allowance(Room(0), Room(0), 1, 1, 1)):
        with allowing(granted), EmsClient(ems_address) as ems, ThreadPoolExecutor(16) as threads:
            answers.append(choose_design(site, ems, threads, lambda _: None))
    (roomy, roomy_kw), (tight, tight_kw) = answers
    assert tight.lower_bound == pytest.approx(roomy.lower_bound, rel=4e-4)
    assert tight.annual_cost == pytest.approx(roomy.annual_cost, rel=2e-3)
    assert tight_kw["town.served_kw"] == pytest.approx(roomy_kw["town.served_kw"], rel=1e-2)


class EnoughError(Exception):
    pass


@pytest.mark.slow
def test_a_real_planner_keeps_within_its_budget(ems_address, tmp_path):
    options = ("--ems", ems_address, "--memory-mb", "400", "--jobs", tmp_path / "jobs.db")
    with serve("planner", *options) as (served,), connect(served.address) as client:
        for call in (client.plan, client.jobs.start):
            with pytest.raises(StudyError, match="budget is 400 MB"):
                call(sand_point(repeats=12))
        (worker,) = served.workers("planner")
        peaks = []

        def stop_after_a_round(progress):
            if progress.HasField("lower_bound"):
                status = Path(f"/proc/{worker.pid}/status").read_text()
                peaks.append(int(status.partition("VmHWM:")[2].split()[0]) * 1024)
                raise EnoughError

        # Either would pass the budget if it kept every site and every program.
        design = {"wind": 700, "pv": 700, "battery": 2000}
        assert client.evaluate(sand_point(scenarios=12, growth=0.02), design).result.annual_cost
        with pytest.raises(EnoughError):
            client.plan(sand_point(scenarios=6), progress=stop_after_a_round)
    assert 200 * MB < peaks[0] < 400 * MB


def test_the_rate_of_return_takes_no_memory_for_each_scenario():
    years = np.arange(26.0)
    gains = [Payments("pv", "fuel", years, np.where(years, 10.0, -100.0))] * 2000
    tracemalloc.start()
    try:
        assert internal_rate(gains) == pytest.approx(npf.irr(gains[0].amounts))
        assert tracemalloc.get_traced_memory()[1] < 20 * MB
    finally:
        tracemalloc.stop()
