"""The transmission game at real size, and the limits that its DC model does not have."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from gridloop.client import ServiceError
from gridloop.inputs.networks import read_case, read_matpower
from gridloop.inputs.studies.games import GameReading
from gridloop.model.problems import SolverTimeoutError, StudyError
from gridloop.planner.bilevel.mip import Mip, MipSolution
from gridloop.planner.pricing.transmission import costing
from gridloop.planner.pricing.transmission.leader import OperatorGame
from gridloop.planner.pricing.transmission.microgrid import MicrogridResponse
from gridloop.planner.pricing.transmission.screening import reachable_limits
from gridloop.v1.transmission_pb2 import TransmissionStudy

EXAMPLE = Path(__file__).parents[2] / "examples" / "transmission" / "ieee-118.yaml"
CASE = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 100 60 0 0 1 1 0 230 1 1.05 0.97];
mpc.gen = [1 0 0 50 -50 1 100 1 200 0 0 0 0 0 0 0 0 0 15 0 0];
mpc.branch = [1 2 0.01 0.1 0 120 0 0 1.01 0 1 -5 5];
mpc.gencost = [2 0 0 2 20 0];
"""


@pytest.fixture
def game():
    pumps = {"name": "pumps", "demand_kw": 10_000, "unserved_cost_per_kwh": 0.025}
    return {
        "time": {"start": "2026-01-01T00:00", "steps": 2},
        "network": {
            "buses": [{"number": 1}, {"number": 2, "load_mw": 100}],
            "branches": [{"from_bus": 1, "to_bus": 2, "reactance_pu": 0.1}],
            "stations": [{"name": "coal", "bus": 1, "max_mw": 200, "cost_per_mwh": 20}],
        },
        "microgrid": {
            "bus": 2,
            "dispatchable_load": "pumps",
            "study": {"loads": [pumps], "grid": {"import_price_per_kwh": 0.02}},
        },
        "response_price": {"max_per_mw_hour": 9},
    }


def written(game):
    return OperatorGame(GameReading(TransmissionStudy, game).study)


def test_many_stations_are_no_reason_to_refuse(planner, game, tmp_path):
    """Over 10,000 variables, with the binaries of the smallest case."""
    game["time"]["steps"] = 8
    alone = planner.plan_transmission(game).result
    game["network"]["stations"] = [
        {"bus": 1, "max_mw": 1, "cost_per_mwh": 20 + n} for n in range(320)
    ]
    outcome = planner.plan_transmission(game)
    result = outcome.result
    outcome.write(tmp_path)
    assert "Other stations" in (tmp_path / "report.html").read_text()
    assert result.exact.binaries == alone.exact.binaries
    assert result.with_response.generation_cost == approx(8 * sum(range(20, 130)))


def test_what_is_dear_is_refused_by_its_count(game):
    game["time"]["steps"] = 336
    game["network"]["stations"] = [{"bus": 1, "max_mw": 1}] * 200
    with pytest.raises(StudyError, match="268,800 variables of the operator's dispatch"):
        written(game)


@pytest.mark.parametrize("seed", range(5))
def test_a_limit_is_screened_out_only_if_no_dispatch_reaches_it(seed):
    random = np.random.default_rng(seed)
    factors, room = random.uniform(-1, 1, (12, 5)), random.uniform(0, 120, (1, 12))
    low, high = np.array([5.0, 0, 0, 10, -np.inf]), random.uniform(30, 80, 5)
    bounds, total = list(zip(low, high, strict=True)), np.array([90.0])
    most = [-linprog(-row, A_eq=np.ones((1, 5)), b_eq=total, bounds=bounds).fun for row in factors]
    assert (reachable_limits(factors, low, high, total, room) == (most > room)).all()


def test_a_rating_in_mva_and_a_stations_own_ramp_are_held(planner, game):
    game["load_scale"] = [0.2, 1]
    stations = game["network"]["stations"]
    stations.append({"name": "gas", "bus": 2, "max_mw": 200, "cost_per_mwh": 90})
    game["network"]["branches"][0]["limit_mva"] = 70
    coal = planner.plan_transmission(game).result.with_response.stations[0]
    assert coal.output_mw.values == approx([30, 70])
    stations[0]["ramp_mw_per_hour"] = 25
    coal = planner.plan_transmission(game).result.with_response.stations[0]
    assert coal.output_mw.values == approx([30, 55])


def test_a_shunt_draws_the_same_whatever_the_load(game):
    game["load_scale"] = [0.5, 1]
    game["network"]["buses"][1]["shunt_mw"] = 10
    assert written(game).system.demand_mw == approx([60, 110])


def test_no_limit_of_a_case_file_is_broken_in_silence(planner, game, tmp_path):
    pytest.importorskip("pandapower")
    (path := tmp_path / "two.m").write_text(CASE)
    assert read_matpower(path).stations[0].ramp_mw_per_hour == 30
    result = planner.plan_transmission(game | {"network": {"file": str(path)}}).result
    overload, voltage, angle, reactive = result.warnings
    assert "branch 1-2 carries 137" in overload and "limit_mva of 120" in overload
    assert "bus 2 falls to 0.90" in voltage and "limit of 0.97" in voltage
    assert "range of -5 to 5" in angle
    assert "bus 1 needs 79" in reactive and "range of -50 to 50" in reactive


@pytest.mark.slow
def test_pandapowers_stand_in_for_no_rating_is_not_a_limit():
    pytest.importorskip("pandapower")
    branches = read_case("case_ieee30").branches
    assert any(one.tap_ratio != 1 for one in branches)
    assert not any(one.limit_mw or one.limit_mva for one in branches)


def test_a_dispatch_that_times_out_is_not_called_impossible(game, monkeypatch):
    monkeypatch.setattr(Mip, "solve", lambda *_: MipSolution(None, -np.inf, False))
    none = np.zeros(2)
    response = MicrogridResponse(none, {}, none, none, none, 0, 0, 0, ())
    with pytest.raises(SolverTimeoutError):
        costing.schedule_around(written(game).system, response)


@pytest.mark.slow
def test_the_118_bus_example_is_solved_and_balanced(planner):
    pytest.importorskip("pandapower")
    outcome = planner.plan_transmission(
        {"extends": str(EXAMPLE), "exact": {"time_limit_seconds": 600}}
    )
    study, result = outcome.study, outcome.result
    chosen = result.with_response
    assert result.exact.finished and result.gap < 1e-3
    assert chosen.cost < result.without_response.cost
    made = np.sum([one.output_mw.values for one in chosen.stations], axis=0)
    used = 4242 * np.array(study.load_scale.values) + chosen.import_mw.values
    assert made + study.wind_farms[0].forecast_mw.values == approx(used)


@pytest.mark.slow
def test_a_time_out_reaches_the_caller_as_one(planner, game):
    """Ten days of 54 stations are far more than a solver reads in half a second."""
    pytest.importorskip("pandapower")
    game["time"]["steps"] = 240
    game |= {"network": {"case": "case118"}, "exact": {"time_limit_seconds": 1}}
    with pytest.raises(ServiceError, match="timed out after 1 s") as late:
        planner.plan_transmission(game)
    assert late.value.code == "DEADLINE_EXCEEDED"
