"""Fronts and the searches for them, against enumeration and through the real services."""

from concurrent.futures import ThreadPoolExecutor
from statistics import median

import numpy as np
import pytest

from benchmarks.fronts import Enumeration, front_of, hypervolume_share, village
from gridloop.client import EmsClient, StudyError, read_study
from gridloop.model.site import Site
from gridloop.planner.sizing.planning import choose_design
from gridloop.v1.study_pb2 import METHOD_GENETIC, METHOD_UNSPECIFIED

TWO, THREE = ("annual_cost", "co2_kg"), ("annual_cost", "capital_cost", "co2_kg")
METHODS = ["nsga2", "swarm", "genetic"]


@pytest.fixture(scope="module")
def enumerated(ems_address):
    with EmsClient(ems_address) as ems:
        return Enumeration.of(village(), {*TWO, *THREE}, ems)


def searching(study, objectives=TWO, **search):
    return study | {"search": {"objectives": list(objectives), "max_evaluations": 48, **search}}


def not_dominated(rows):
    rows = np.unique(np.array(rows), axis=0)
    return np.array([row for row in rows if (rows <= row).all(axis=1).sum() == 1])


def test_hypervolume_by_arithmetic():
    true = np.array([[0, 10], [1, 5], [2, 0]])
    assert hypervolume_share(true[[0, 2]], true) == pytest.approx(0.21 / 0.46)


@pytest.mark.parametrize("objectives", [TWO, THREE])
@pytest.mark.slow
def test_a_fifth_of_the_designs_give_99_percent_of_the_hypervolume(enumerated, objectives):
    true = not_dominated([[row[k] for k in objectives] for row in enumerated.indicators.values()])
    runs = [enumerated.replay(objectives, METHOD_UNSPECIFIED, seed)[0] for seed in range(5)]
    assert all(len(run.tried) <= len(enumerated.evaluated) / 5 for run in runs)
    assert median(hypervolume_share(front_of(run), true) for run in runs) >= 0.99


@pytest.mark.parametrize("objectives", [TWO, THREE])
@pytest.mark.slow
def test_the_genetic_search_finds_the_weighted_optimum(enumerated, objectives):
    values = np.array([[row[k] for k in objectives] for row in enumerated.indicators.values()])
    for seed in range(10):
        found, weighting = enumerated.replay(objectives, METHOD_GENETIC, seed)
        sums = values / weighting.spans @ weighting.weights
        best = min(found.designs, key=weighting.order)
        assert weighting.loss(best) == pytest.approx(sums.min(), rel=1e-9), seed


@pytest.mark.parametrize("method", METHODS)
def test_the_front_is_what_no_trial_within_the_limits_beats(planner, island, method):
    island["limits"] = {"budget": 70_000, "renewable_share": 0.2}
    island["storage"][0]["size_kwh"]["unit"] = 10
    updates = []
    result = planner.plan(searching(island, method=method), progress=updates.append).result
    assert result.evaluations == updates[-1].evaluations == 48
    assert len({tuple(sorted(one.design.items())) for one in result.trials}) == 48
    allowed = [[one.objectives[k] for k in TWO] for one in result.trials if one.within_limits]
    front = [[one.indicators[k] for k in TWO] for one in result.front]
    assert len(front) > 2
    np.testing.assert_allclose(front, not_dominated(np.round(allowed, 5)), atol=1e-4)
    for one in result.front:
        assert one.design["battery"] % 10 == 0
        assert one.indicators["capital_cost"] <= 70_000.001
        assert one.indicators["renewable_share"] >= 0.2 - 1e-6
    (chosen,) = (one for one in result.front if one.chosen)
    assert chosen.score == max(one.score for one in result.front)
    assert result.lower_bound <= front[0][0]
    evaluated = planner.evaluate(island, dict(chosen.design)).result
    assert dict(evaluated.indicators) == pytest.approx(dict(result.indicators))
    assert dict(chosen.indicators) == pytest.approx(dict(result.indicators))
    assert evaluated.baseline_indicators["co2_kg"] == pytest.approx(43_800)


@pytest.mark.parametrize("method", METHODS)
def test_the_seed_decides_the_answer_and_the_workers_do_not(ems_address, island, method):
    def plan(seed, workers):
        study = searching(island, method=method, seed=seed, max_evaluations=24)
        with EmsClient(ems_address) as ems, ThreadPoolExecutor(workers) as threads:
            site = Site.from_study(read_study(study))
            return choose_design(site, ems, threads, lambda _: None)[0]

    assert plan(1, workers=2) == plan(1, workers=8) != plan(2, workers=8)


@pytest.mark.parametrize("method", METHODS)
def test_a_named_method_comes_near_the_cheapest_design(planner, island, method):
    cheapest = planner.plan(island).result
    result = planner.plan(searching(island, [], method=method, max_evaluations=80)).result
    assert not result.front
    assert result.annual_cost == pytest.approx(cheapest.annual_cost, rel=0.01)


def test_one_objective_is_raised_if_more_is_better_and_ties_go_to_the_cheaper(planner, island):
    result = planner.plan(searching(island, ["renewable_share"])).result
    best = max(one.objectives["renewable_share"] for one in result.trials)
    equals = [t for t in result.trials if t.objectives["renewable_share"] > best - 1e-10]
    assert result.renewable_share == pytest.approx(best)
    assert result.annual_cost == min(one.annual_cost for one in equals)


@pytest.fixture
def two_fuels(flat):
    """Gas costs 0.05 more a kWh than oil and emits 0.4 kg less: it wins from 0.125 a kg."""
    flat["fuels"].append({"name": "gas", "price": 1.2, "co2_kg": 0.4})
    flat["generators"].append({"name": "gas", "size_kw": 20, "fuel": "gas", "fuel_per_kwh": 0.25})
    return flat | {"ems": {"strategy": "predictive"}}


def test_the_weights_of_the_ems_alone_make_a_front(planner, two_fuels):
    study = searching(two_fuels, weights={"co2_kg": {"max": 1}}, max_evaluations=16)
    oil, gas = planner.plan(study).result.front
    assert (oil.indicators["co2_kg"], gas.indicators["co2_kg"]) == pytest.approx((43_800, 8_760))
    assert oil.ems_weights["co2_kg"] == 0
    assert 0.125 <= gas.ems_weights["co2_kg"] <= 1


def test_a_carbon_cap_is_kept_by_a_shadow_price(planner, two_fuels):
    result = planner.plan(searching(two_fuels | {"limits": {"co2_tonnes": 10}})).result
    (only,) = result.front
    assert only.indicators["co2_kg"] == pytest.approx(8_760)
    assert result.shadow_price_per_tonne == pytest.approx(125, rel=0.02)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("most", [1, 9])
def test_a_tiny_budget_is_kept(planner, island, method, most):
    assert (
        planner.plan(searching(island, method=method, max_evaluations=most)).result.evaluations
        == most
    )


@pytest.mark.parametrize(("size", "designs"), [(20, 1), ({"max": 20, "unit": 5}, 5)])
def test_a_few_designs_are_all_tried(planner, flat, size, designs):
    flat["generators"][0] |= {"size_kw": size, "cost": {"capital": 500}}
    result = planner.plan(searching(flat, ["capital_cost", "unserved_kwh"])).result
    assert result.evaluations == designs
    assert [one.design["diesel"] for one in result.front] == ([0, 5, 10] if designs > 1 else [20])


def test_priorities_steer_the_choice(planner, island):
    def chosen(method, **priorities):
        choice = {"priorities": priorities, "judgment_share": 1}
        return planner.plan(searching(island, method=method) | {"choice": choice}).result

    for method in ("nsga2", "genetic"):
        thrifty, green = (chosen(method, annual_cost=a, co2_kg=100 - a) for a in (99, 1))
        assert thrifty.annual_cost < green.annual_cost
        assert thrifty.co2_kg > green.co2_kg
    assert dict(green.objective_weights) == pytest.approx({"annual_cost": 0.01, "co2_kg": 0.99})


@pytest.mark.parametrize(
    ("search", "message"),
    [
        ({"objectives": ["co2_kg", "co2_kg"]}, r"objectives\[1\].*twice"),
        ({"weights": {"co2_kg": {"min": 2, "max": 1}}}, r"weights.co2_kg.*above max"),
        ({"objectives": ["lcoe", "co2_kg"]}, r"objectives\[0\].*no value"),
    ],
)
def test_a_search_that_makes_no_sense_is_refused(planner, flat, search, message):
    flat["generators"][0]["size_kw"] = 0
    with pytest.raises(StudyError, match=message):
        planner.plan(flat | {"search": search})
