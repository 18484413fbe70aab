"""Each limit is met, or named."""

import pytest
from pytest import approx

from gridloop.model.problems import LimitError


@pytest.fixture
def two_fuels(flat):
    """Diesel, and a clean fuel that a price above 200 a tonne makes the cheaper."""
    flat["fuels"].append({"name": "wood", "price": 1.4, "renewable": True})
    flat["generators"].append({"name": "bio", "size_kw": 6, "fuel": "wood", "fuel_per_kwh": 0.25})
    flat["ems"] = {"strategy": "predictive"}
    return flat


@pytest.mark.parametrize(
    ("name", "limit", "field", "most"),
    [("budget", 20_000, "capital_cost", 20_000), ("co2_tonnes", 6, "co2_kg", 6000)],
)
def test_a_ceiling_is_met_and_little_is_left_unused(planner, island, name, limit, field, most):
    result = planner.plan(island | {"limits": {name: limit}}).result
    assert getattr(planner.plan(island).result, field) > 1.1 * most, "the limit must bind"
    assert 0.98 * most <= getattr(result, field) <= most * (1 + 1e-6)
    assert result.lower_bound <= result.annual_cost


def test_the_renewable_share_is_met(planner, island):
    result = planner.plan(island | {"limits": {"renewable_share": 0.8}}).result
    assert 0.8 - 1e-6 <= result.renewable_share < 0.81


def test_a_limit_is_met_however_dear_its_last_kwh(planner, flat):
    flat["time"]["steps"] = 1000
    flat["loads"][0] |= {"demand_kw": [10] * 999 + [30], "unserved_cost_per_kwh": 0.3}
    flat["generators"][0] |= {"size_kw": {"max": 100}, "cost": {"capital": 20_000}}
    result = planner.plan(flat | {"limits": {"unserved_share": 0}}).result
    assert result.design["diesel"] == approx(30, rel=1e-3)
    assert result.unserved_kwh == approx(0, abs=1e-4)


def test_a_rounded_design_is_not_promised_a_penalty(planner, flat):
    flat["generators"][0] |= {"size_kw": {"max": 40, "unit": 8}, "cost": {"per_year": 9000}}
    result = planner.plan(flat | {"limits": {"unserved_share": 0}}).result
    assert result.design["diesel"] == 16
    assert result.foresight.broken_limits == ["unserved_share"]
    assert result.foresight.promised_cost == approx(result.foresight.actual_cost)


@pytest.mark.parametrize(
    ("limits", "named"),
    [
        ({"budget": 100}, "budget"),
        ({"unserved_share": 0.01}, "unserved_share"),
        ({"renewable_share": 0.5}, "renewable_share"),
        ({"co2_tonnes": 1}, "co2_tonnes"),
    ],
)
def test_a_limit_that_cannot_be_met_is_named(planner, flat, limits, named):
    flat["generators"][0] |= {"size_kw": {"min": 2, "max": 8}, "cost": {"capital": 500}}
    with pytest.raises(LimitError) as caught:
        planner.plan(flat | {"limits": limits, "search": {"max_evaluations": 12}})
    assert [problem.path.split(".")[-1] for problem in caught.value.problems] == [named]


@pytest.mark.parametrize("call", ["plan", "evaluate"])
def test_the_ems_follows_a_cap_through_a_price_that_nobody_pays(planner, two_fuels, call):
    result = getattr(planner, call)(two_fuels | {"limits": {"co2_tonnes": 20}}).result
    assert result.shadow_price_per_tonne == approx(200, rel=0.02)
    assert result.co2_kg == approx(0.4 * 43_800)
    assert result.annual_cost == approx(21_900 * (0.4 + 0.6 * 1.4))
    assert result.business_case.baseline_co2_kg == approx(43_800)


def test_a_cap_that_no_price_meets_is_a_warning(planner, two_fuels):
    result = planner.evaluate(two_fuels | {"limits": {"co2_tonnes": 5}}).result
    assert any("limits.co2_tonnes" in warning for warning in result.warnings)
    assert result.unserved_kwh == 0
