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


def test_rounding_to_whole_units_keeps_a_limit(planner, flat):
    flat["generators"][0] |= {"size_kw": {"max": 40, "unit": 8}, "cost": {"per_year": 9000}}
    result = planner.plan(flat | {"limits": {"unserved_share": 0}}).result
    assert result.design["diesel"] == result.foresight.design["diesel"] == 16
    assert not result.foresight.broken_limits
    assert result.foresight.promised_cost == approx(result.foresight.actual_cost)


@pytest.mark.parametrize("kw", [10.0000449, 3516.85284, 0.1234564])
def test_rounding_to_six_figures_keeps_a_limit(planner, flat, kw):
    flat["loads"][0] |= {"demand_kw": kw, "unserved_cost_per_kwh": 0.3}
    flat["generators"][0] |= {"size_kw": {"max": 5000}, "cost": {"per_year": 900}}
    foresight = planner.plan(flat | {"limits": {"unserved_share": 0}}).result.foresight
    assert kw <= foresight.design["diesel"] <= kw * 1.0003
    assert not foresight.broken_limits


def test_rounding_does_not_leave_a_cap_to_be_met_by_shedding(planner, two_fuels):
    two_fuels["generators"][1] |= {"size_kw": {"max": 10}, "cost": {"per_year": 20}}
    cap = 4.38 * (10 - 5.000_004)
    foresight = planner.plan(two_fuels | {"limits": {"co2_tonnes": cap}}).result.foresight
    assert not foresight.broken_limits
    assert foresight.actual_cost == approx(21_900 * 1.2 + 100, rel=1e-3)


@pytest.mark.parametrize(
    "yearly", [{"renewable_share": 0.6}, {"co2_tonnes": 15, "unserved_share": 0}]
)
@pytest.mark.parametrize(
    ("scarce", "named"),
    [
        ({"budget": 3000}, "budget"),
        ({"areas": [{"name": "roof", "max_m2": 10}]}, "areas[0].max_m2"),
    ],
)
def test_a_budget_or_area_that_rules_out_a_limit_is_named(planner, island, yearly, scarce, named):
    island["renewables"][0]["footprint"] = {"land_m2": 5}
    with pytest.raises(LimitError) as caught:
        planner.plan(island | {"limits": yearly | scarce, "search": {"max_evaluations": 12}})
    first = caught.value.problems[0]
    assert first.path == f"limits.{named}"
    assert "leaves too little to meet limits." in first.message
    assert "EMS" not in str(caught.value)


def test_an_ample_budget_is_not_blamed_for_a_size_that_is_capped(planner, flat):
    flat["generators"][0] |= {"size_kw": {"max": 8}, "cost": {"capital": 500}}
    with pytest.raises(LimitError, match="raise the max of diesel") as caught:
        planner.plan(flat | {"limits": {"budget": 4000, "unserved_share": 0}})
    assert [one.path for one in caught.value.problems] == ["limits.unserved_share"]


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


def test_a_generator_of_no_size_does_not_hold_the_price_down(planner, two_fuels):
    """Above 95 a tonne the EMS would rather shed load than run it, if it were there."""
    two_fuels["fuels"].append({"name": "peat", "price": 0.1, "co2_kg": 20})
    two_fuels["generators"].append({"name": "old", "size_kw": 0, "fuel": "peat", "fuel_per_kwh": 1})
    result = planner.evaluate(two_fuels | {"limits": {"co2_tonnes": 20}}).result
    assert result.shadow_price_per_tonne == approx(200, rel=0.02)


@pytest.mark.slow
def test_a_cap_is_met_without_switching_every_hour(planner, two_fuels):
    two_fuels["time"] |= {"steps": 168}
    two_fuels["loads"][0]["demand_kw"] = 10
    result = planner.evaluate(two_fuels | {"limits": {"co2_tonnes": 30}}).result
    assert 29_000 < result.co2_kg <= 30_000
    assert result.annual_cost == approx(21_900 + 0.2 * (43_800 - result.co2_kg))


def test_a_cap_that_no_price_meets_is_a_warning(planner, two_fuels):
    result = planner.evaluate(two_fuels | {"limits": {"co2_tonnes": 5}}).result
    assert any("limits.co2_tonnes" in warning for warning in result.warnings)
    assert result.unserved_kwh == 0
