"""Exact sizing through gRPC, against enumeration with a linear program written out here."""

from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from gridloop.cli.screens.summary import print_summary
from gridloop.client import read_study
from gridloop.model.problems import LimitError, StudyError
from gridloop.model.site import Site
from gridloop.planner.bilevel import refinement
from gridloop.planner.bilevel.reformulate import GameSolution, OptimalityConditions, solve
from gridloop.planner.economics.cases import ProjectYears
from gridloop.planner.sizing.exact.sizing import formulate
from gridloop.planner.space import DesignSpace
from gridloop.v1.exact_pb2 import REFORMULATION_DUALITY, REFORMULATION_KKT

ROOT = Path(__file__).parents[2]
STEPS, STEP_YEARS = 5, 8760 / 5


@pytest.fixture
def peak():
    """A store of x kWh fills in the cheap hour, so the peak is the larger of x and 150 - x."""
    battery = {"size_kwh": {"max": 140, "unit": 1}, "power_per_kwh": 1, "cost": {"capital": 150}}
    return {
        "time": {"start": "2026-01-01T00:00"},
        "finance": {"years": 1, "discount_rate": 0},
        "loads": [{"name": "kiln", "demand_kw": [0, 0, 150], "unserved_cost_per_kwh": 50}],
        "storage": [{"name": "battery", **battery}],
        "grid": {
            "import_price_per_kwh": [0.2, 0.21, 0.24],
            "demand_charge": {"per_kw": 300, "period": "year"},
        },
        "ems": {"forecast": "perfect", "ignores": ["demand_charge"]},
        "search": {"method": "exact"},
    }


def random_site(seed):
    random = np.random.default_rng(seed)

    def series(low, high):
        return random.uniform(low, high, STEPS).round(3).tolist()

    pv = {"size_kw": {"max": 60, "unit": 20}, "output_per_kw": series(0, 1)}
    battery = {"size_kwh": {"max": 60, "unit": 15}, "power_per_kwh": 1, "charge_efficiency": 0.9}
    return {
        "time": {"start": "2026-01-01T00:00"},
        "finance": {"years": 1, "discount_rate": 0},
        "loads": [{"name": "town", "demand_kw": series(5, 50), "unserved_cost_per_kwh": 5}],
        "renewables": [{"name": "pv", **pv, "cost": {"capital": random.uniform(400, 900)}}],
        "storage": [{"name": "battery", **battery, "cost": {"capital": random.uniform(30, 200)}}],
        "grid": {
            "import_price_per_kwh": series(0.05, 0.4),
            "demand_charge": {"per_kw": random.uniform(100, 500), "period": "year"},
        },
        "ems": {"forecast": "perfect", "ignores": ["demand_charge"]},
    }


def model_cost(study, pv, battery, hourly):
    """Least energy cost for the follower, and among its ties the least peak."""
    prices, plant = np.array(study["grid"]["import_price_per_kwh"]), study["renewables"][0]
    net = np.array(study["loads"][0]["demand_kw"]) - pv * np.array(plant["output_per_kw"])
    per_kw = study["grid"]["demand_charge"]["per_kw"]
    owning = pv * plant["cost"]["capital"] + battery * study["storage"][0]["cost"]["capital"]
    # Columns: imports, charge, discharge, and the peak.
    one, none, total = np.eye(STEPS), np.zeros((STEPS, STEPS)), np.tri(STEPS)
    level, gap = np.hstack([none, 0.9 * total, -total]), np.zeros((STEPS, 1))
    rows = np.block(
        [[-one, one, -one, gap], [level, gap], [-level, gap], [one, none, none, gap - 1]]
    )
    limits = np.concatenate([-net, np.full(STEPS, battery), np.zeros(2 * STEPS)])
    bounds = [(0, None)] * STEPS + [(0, battery)] * 2 * STEPS + [(0, None)]
    energy = np.concatenate([prices, np.zeros(2 * STEPS + 1)])
    if hourly:
        # It never buys to store, and empties the store as soon as that saves anything.
        stored, imports = 0.0, []
        for kw in net:
            imports.append(max(kw - stored, 0))
            stored = (
                max(stored - kw, 0) if kw > 0 else min(stored + 0.9 * min(-kw, battery), battery)
            )
        return owning + STEP_YEARS * prices @ imports + per_kw * max(imports)
    least = linprog(energy, rows, limits, bounds=bounds).fun
    rows, limits = np.vstack([rows, energy]), np.append(limits, least + 1e-9)
    peak_kw = linprog(np.eye(len(energy))[-1], rows, limits, bounds=bounds).fun
    return owning + STEP_YEARS * least + per_kw * peak_kw


@pytest.mark.parametrize(
    ("follower", "most_kwh", "reformulations"),
    [("daily", 60, ["kkt", "duality"]), ("hourly", 60, ["kkt"]), ("hourly", 0, ["duality"])],
)
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_random_sites_match_enumeration(planner, seed, follower, most_kwh, reformulations):
    study, designs = random_site(seed), list(product(range(0, 61, 20), range(0, most_kwh + 1, 15)))
    costs = {one: model_cost(study, *one, follower == "hourly") for one in designs}
    if not most_kwh:
        del study["storage"]
    for reformulation in reformulations:
        exact = {"reformulation": reformulation, "gap": 0}
        study["search"] = {"method": "exact", "follower": follower, "exact": exact}
        result = planner.plan(study).result
        found = result.exact.design
        assert (found["pv"], found.get("battery", 0)) == min(costs, key=costs.get)
        assert result.exact.model_cost == approx(min(costs.values()), rel=1e-5)
        assert result.exact.finished and not result.exact.relaxed
    replayed = planner.evaluate(study, dict(found)).result.annual_cost
    assert result.exact.replayed_cost == approx(replayed)
    assert result.annual_cost == approx(min(replayed, result.foresight.actual_cost))


@pytest.mark.parametrize("seed", [6, 7, 8])
@pytest.mark.slow
def test_random_sites_match_enumeration_through_the_ems(planner, seed):
    study, sizes = random_site(seed), product(range(0, 61, 20), range(0, 61, 15))
    tried = [planner.evaluate(study, {"pv": kw, "battery": kwh}).result for kw, kwh in sizes]
    best = min(tried, key=lambda one: one.annual_cost)
    result = planner.plan(study | {"search": {"method": "exact"}}).result
    assert result.design == best.design
    assert result.exact.model_cost == approx(best.annual_cost)


@pytest.mark.parametrize(("unit", "used"), [(1, REFORMULATION_DUALITY), (0, REFORMULATION_KKT)])
def test_a_blind_controller_needs_a_smaller_store(planner, peak, unit, used):
    peak["storage"][0]["size_kwh"] = {"max": 140} | ({"unit": unit} if unit else {})
    result = planner.plan(peak).result
    cost = 75 * (150 + 300 + 2920 * (0.2 + 0.24))
    assert result.design["battery"] == approx(75)
    assert [result.annual_cost, result.exact.model_cost] == approx([cost, cost])
    assert result.exact.reformulation == used
    assert result.foresight.design["battery"] == 100
    assert result.lower_bound < cost < result.foresight.actual_cost
    assert ["repeats the same day" in one for one in result.warnings] == [True]


def test_the_example_and_its_report(planner, tmp_path, capsys):
    outcome = planner.plan(ROOT / "examples" / "blind-peak" / "study.yaml")
    # Charging at 03:00 on top of 20 kW meets the ovens' 260 kW less the store at 120 kWh.
    assert outcome.result.design["battery"] == 120
    assert outcome.result.exact.model_cost == approx(outcome.result.annual_cost)
    outcome.write(tmp_path)
    print_summary(outcome)
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text("utf-8")):
        assert "The exact model" in text and "Replayed cost" in text


@pytest.mark.parametrize("limits", [{}, {"budget": 5000}, {"unserved_share": 0.1}])
@pytest.mark.slow
def test_years_scenarios_money_and_limits_count_as_in_an_evaluation(planner, peak, limits):
    peak["finance"] = {"years": 8, "discount_rate": 0.07, "tax_rate": 0.2}
    peak["finance"] |= {"carbon_price_per_tonne": 40, "free_permits_tonnes": 30}
    peak["finance"]["escalation"] = {"grid": 0.03}
    peak["loads"][0] |= {"growth_per_year": 0.02, "unserved_cost_per_kwh": 0.3}
    peak["storage"][0] |= {"size_kwh": {"max": 120, "unit": 20}}
    peak["storage"][0]["cost"] = {"capital": 200 if "budget" in limits else 2500, "life_years": 5}
    roof = {"name": "pv", "size_kw": 5, "output_per_kw": [0, 0, 1], "cost": {"capital": 100}}
    peak["grid"] |= {"co2_kg_per_kwh": 0.4, "import_limit_kw": 90}
    dear = {"name": "dear", "weight": 3, "scale": {"grid.import_price_per_kwh": 1.1}}
    peak |= {"renewables": [roof], "scenarios": [{"name": "usual"}, dear], "limits": limits}
    tried = [planner.evaluate(peak, {"battery": kwh}).result for kwh in range(0, 121, 20)]
    allowed = [one for one in tried if "breaks limits" not in str(one.warnings)]
    best, result = min(allowed, key=lambda one: one.annual_cost), planner.plan(peak).result
    assert result.design == best.design
    assert result.exact.model_cost == approx(best.annual_cost)
    assert (best.annual_cost > min(one.annual_cost for one in tried)) == bool(limits)


@pytest.mark.parametrize(
    ("limits", "pv_kw"), [({}, 0), ({"co2_tonnes": 130}, 60), ({"renewable_share": 0.55}, 90)]
)
def test_a_green_limit_buys_just_enough_sun(planner, peak, limits, pv_kw):
    """Of 150 kWh in three hours, the grid gives all that the sun does not: 1.43 t a year each."""
    pv = {"size_kw": {"max": 150, "unit": 10}, "output_per_kw": [0, 0, 1], "cost": {"capital": 900}}
    peak |= {"renewables": [{"name": "pv", **pv}], "storage": [], "limits": limits}
    peak["grid"] = {"import_price_per_kwh": 0.2, "co2_kg_per_kwh": 0.49}
    result = planner.plan(peak).result
    cost = 900 * pv_kw + 2920 * 0.2 * (150 - pv_kw)
    assert result.design["pv"] == pv_kw
    assert [result.annual_cost, result.exact.model_cost] == approx([cost, cost])


def test_a_replay_that_costs_more_is_pointed_out(planner, peak):
    """At one price the model's follower shaves the peak as a favour. The real one does not."""
    peak["grid"]["import_price_per_kwh"] = 0.2
    result = planner.plan(peak).result
    assert result.exact.replayed_cost > 1.01 * result.exact.model_cost
    assert "a year more than in the exact model" in result.warnings[0]


def test_a_limit_that_only_the_model_meets_is_an_error(planner, peak):
    peak["grid"] = {"import_price_per_kwh": 0.2, "import_limit_kw": 100}
    # The model's follower sees the grid weaken, and the real one does not.
    peak["grid"] |= {"import_limit_kw": 200, "available": [1, 1, 0.5], "outages": "surprise"}
    peak |= {"limits": {"unserved_share": 0}, "ems": {"forecast": "perfect"}}
    with pytest.raises(LimitError, match=r"unserved_share.*under the real EMS"):
        planner.plan(peak)


def test_a_limit_that_the_model_cannot_meet_is_named(planner, peak):
    """Only shedding would meet it, which the follower will not do: the sun gives 30 kWh of 150."""
    pv = {"name": "pv", "size_kw": {"max": 30, "unit": 10}, "output_per_kw": [0, 0, 1]}
    peak |= {"renewables": [pv], "storage": [], "limits": {"renewable_share": 0.9}}
    with pytest.raises(LimitError, match=r"limits.renewable_share: no design .* is 20% renewable"):
        planner.plan(peak)


def test_the_design_of_foresight_is_returned_where_it_replays_cheaper(planner):
    """An hourly follower never buys to store, and the real EMS does."""
    study = random_site(1) | {"search": {"method": "exact", "follower": "hourly"}}
    study["renewables"], study["grid"] = [], {"import_price_per_kwh": [0.05, 0.05, 0.4, 0.4, 0.4]}
    result = planner.plan(study).result
    assert result.exact.design["battery"] == 0 < result.design["battery"]
    assert result.annual_cost == result.foresight.actual_cost < result.exact.replayed_cost
    assert "This is the design of perfect foresight" in str(result.warnings)


@pytest.mark.parametrize("follower", ["daily", "hourly"])
def test_refinement_alone_finds_the_optimum_when_the_whole_program_finds_nothing(
    peak, follower, monkeypatch
):
    def too_hard(game, conditions, seconds, gap):
        if conditions is OptimalityConditions.KKT:
            return GameSolution(None, -np.inf, False, True, 0)
        return solve(game, conditions, seconds, gap)

    peak["search"]["follower"] = follower
    peak["storage"][0]["size_kwh"]["unit"] = 5
    site = Site.from_study(read_study(peak))
    years = ProjectYears(site)
    sizing = formulate(site, DesignSpace.of(site), years.cases(years.initial))
    monkeypatch.setattr(refinement, "solve", too_hard)
    game = replace(sizing.game, hint={int(sizing.sizes[0]): 135.0})
    found = refinement.solve_by_refinement(game, OptimalityConditions.KKT, 600, 1e-4)
    assert found.values[sizing.sizes] == approx([75 if follower == "daily" else 0])
    assert found.bound < game.leader_cost(found.values) and not found.is_optimal


@pytest.mark.slow
@pytest.mark.parametrize(("file", "seconds"), [("demand-response", 600), ("exact", 1)])
def test_the_mine_is_never_worse_than_by_foresight_however_short_the_time(planner, file, seconds):
    search = {"method": "exact", "exact": {"time_limit_seconds": seconds}}
    mine = {"extends": str(ROOT / "examples" / "mine" / f"{file}.yaml"), "search": search}
    result = planner.plan(mine | {"ems": {"score": "skip"}}).result
    assert result.lower_bound <= result.annual_cost <= result.foresight.actual_cost * (1 + 1e-9)
    if seconds > 1:
        assert result.exact.finished and result.exact.gap <= 1e-4
        assert result.exact.model_cost == approx(result.annual_cost, rel=1e-4)
    else:
        assert result.exact.finished or "timed out" in str(result.warnings)


def test_settings_without_the_method_are_pointed_out(planner, peak):
    peak["search"] = {"follower": "hourly"}
    assert "need search.method: exact" in str(planner.plan(peak).result.warnings)


STORE = {"name": "battery", "size_kwh": {"max": 9}, "power_per_kwh": 1}
SET = {"name": "set", "size_kw": 9, "fuel": "oil", "fuel_per_kwh": 0.3, "min_load": 0.3}
STEADY = [{"name": "kiln", "demand_kw": 9, "unserved_cost_per_kwh": 5}]
SELLING = {"import_price_per_kwh": 0.1, "export_price_per_kwh": 0.2, "export_limit_kw": 5}
FALLING = {"energy": [{"tiers": [{"up_to": 100, "price": 0.2}, {"price": 0.1}]}]}


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"ems": {"strategy": "load_following"}}, "ems.strategy: is a rule"),
        ({"fuels": [{"name": "oil", "price": 1}], "generators": [SET]}, "generators[0]: is switch"),
        ({"storage": [STORE | {"cost": {"life_cycles": 900}}]}, "storage[0].cost.life_cycles"),
        ({"search": {"objectives": ["annual_cost", "co2_kg"]}}, "search.objectives"),
        ({"search": {"weights": {"co2_kg": {"max": 1}}}}, "search.weights"),
        (
            {"storage": [STORE], "search": {"exact": {"reformulation": "duality"}}},
            "storage[0].size_kwh: strong duality needs whole units",
        ),
        ({"loads": STEADY, "grid": {"import_price_per_kwh": 0.1}}, "time: 8,760 steps"),
        ({"grid": SELLING}, "grid: exports earn more"),
        (
            {
                "storage": [STORE | {"charge_efficiency": 0.9}],
                "grid": {"import_price_per_kwh": -0.1},
            },
            "grid: an import price is negative",
        ),
        (
            {"search": {"follower": "hourly", "exact": {"reformulation": "duality"}}},
            "search.exact.reformulation: strong duality is not exact",
        ),
        ({"grid": {"tariff": FALLING}}, "grid.tariff: a price that falls"),
        ({"ems": {}, "search": {"follower": "hourly"}}, "a billing period is longer"),
    ],
)
def test_what_is_too_large_or_not_linear_is_refused(planner, peak, change, said):
    study = peak | change
    study["search"] = study["search"] | {"method": "exact"}
    with pytest.raises(StudyError) as refusal:
        planner.plan(study)
    assert said in str(refusal.value)
