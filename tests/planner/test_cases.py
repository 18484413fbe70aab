"""Years, scenarios and typical days."""

import numpy as np
import pytest
from pytest import approx

FUEL = 21_900
YEARS = np.arange(1, 11)
DISCOUNT = 1.08**-YEARS


@pytest.mark.parametrize(
    ("stated", "simulated"), [([], [1, 5, 10]), ([3], [1, 3, 10]), (YEARS.tolist(), YEARS)]
)
def test_growth_is_interpolated_up_to_the_last_year(planner, flat, stated, simulated):
    flat["loads"][0]["growth_per_year"] = 0.05
    flat["finance"]["simulated_years"] = stated
    result = planner.evaluate(flat).result
    bills = np.interp(YEARS, simulated, FUEL * 1.05 ** (np.array(simulated) - 1))
    assert result.net_present_cost == approx(bills @ DISCOUNT)
    assert result.operating_cost == approx(FUEL)


def test_fade_starts_afresh_with_a_replacement(planner, flat):
    pv = {"name": "pv", "size_kw": 10, "output_per_kw": 0.5, "fade_per_year": 0.02}
    flat["renewables"] = [pv | {"cost": {"life_years": 6}}]
    flows = planner.evaluate(flat).result.business_case.cash_flows
    expected = FUEL * (1 - 0.5 * 0.98 ** ((YEARS - 1) % 6))
    assert [year.cost for year in flows[1:]] == approx(expected, rel=1e-3)


def test_scenarios_give_the_expected_and_the_worst_cost(planner, flat):
    dear = {"name": "dear", "scale": {"oil.price": 2}, "set": {"town.demand_kw": 15}}
    flat["scenarios"] = [{"name": "usual", "weight": 3}, dear]
    result = planner.plan(flat).result
    assert [one.annual_cost for one in result.scenarios] == approx([FUEL, 3 * FUEL])
    assert result.annual_cost == approx(1.5 * FUEL)
    assert result.lower_bound == approx(1.5 * FUEL)
    assert result.worst_annual_cost == approx(3 * FUEL)


@pytest.mark.parametrize("strategy", ["load_following", "predictive"])
def test_typical_days_cost_what_the_days_that_they_stand_for_do(planner, island, strategy):
    design = {"pv": 45, "battery": 80}
    island["ems"] = {"strategy": strategy, "forecast": "perfect"}
    island["time"]["day_weights"] = [3, 1]
    typical = planner.evaluate(island, design).result

    island["time"] = {"start": "2026-01-01T00:00"}
    for owner, key in (island["loads"][0], "demand_kw"), (island["renewables"][0], "output_per_kw"):
        owner[key] = owner[key][:24] * 45 + owner[key][24:] * 15
    full = planner.evaluate(island, design).result
    assert typical.annual_cost == approx(full.annual_cost, rel=0.005)


@pytest.mark.parametrize("limits", [{}, {"unserved_share": 0}])
def test_the_bound_on_a_typical_day_with_units_that_remember(planner, flat, limits):
    flat["time"] |= {"steps": 24, "day_weights": [1]}
    flat["generators"][0] |= {"size_kw": {"max": 40}, "min_up_hours": 3, "cost": {"per_year": 50}}
    result = planner.plan(flat | {"limits": limits}).result
    assert result.lower_bound == approx(FUEL + 500, rel=5e-4)
    assert result.design["diesel"] == approx(10, rel=0.01)
