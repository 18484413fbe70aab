"""Costing and the business case, against arithmetic done here."""

import numpy as np
import numpy_financial as npf
import pytest
from pytest import approx

FUEL = 21_900
YEARS = np.arange(1, 11)
DISCOUNT = 1.08**-YEARS


def worth(result, kind):
    return sum(item.net_present_cost for item in result.costs if item.kind == kind)


def with_cost(planner, study, **cost):
    study["generators"][0]["cost"] = cost
    return planner.evaluate(study).result


def with_pv(planner, study, **cost):
    """PV that saves half of the fuel."""
    study["renewables"] = [{"name": "pv", "size_kw": 10, "output_per_kw": 0.5, "cost": cost}]
    return planner.evaluate(study).result


@pytest.mark.parametrize(
    ("life", "first", "replaced", "unused"),
    [
        ({}, 1, [], 0),
        ({"life_years": 5}, 1, [5], 0),
        ({"life_years": 3.5}, 1, [3.5, 7], 0.5 / 3.5),
        ({"life_years": 25}, 1, [], 0.6),
        ({"life_years": 25, "life_running_hours": 4 * 8760}, 1, [4, 8], 0.5),
        ({"life_years": 6, "remaining_life_years": 1.5}, 0, [1.5, 7.5], 3.5 / 6),
        ({"life_years": 20, "remaining_life_years": 15}, 0, [], 0.25),
    ],
)
def test_purchases_and_salvage(planner, flat, life, first, replaced, unused):
    result = with_cost(planner, flat, capital=500, **life)
    assert result.capital_cost == worth(result, "capital") == 10_000 * first
    assert worth(result, "replacement") == approx(sum(10_000 / 1.08**year for year in replaced))
    assert worth(result, "salvage") == approx(-10_000 * unused / 1.08**10)
    assert result.annual_cost == approx(-npf.pmt(0.08, 10, result.net_present_cost))
    assert result.lcoe == approx(result.annual_cost / 87_600)


def test_cycles_wear_a_store_out(planner, island):
    island["storage"][0]["cost"]["life_cycles"] = 2000
    outcome = planner.evaluate(island, {"pv": 60, "battery": 40})
    life = 2000 / (np.abs(outcome.dispatch["battery.kw"]).mean() * 8760 / 80)
    assert 5 < life < 10
    assert worth(outcome.result, "replacement") == approx(12_000 / 1.08**life)


def test_a_zero_discount_rate_is_plain_addition(planner, flat):
    flat["finance"]["discount_rate"] = 0
    result = with_cost(planner, flat, capital=500, life_years=4)
    assert result.annual_cost == approx(FUEL + 10_000 / 4)


def test_tax_and_escalation_spare_unserved_energy(planner, flat):
    rises = {"fuel": 0.03, "upkeep": 0.01, "carbon": 0.1}
    flat["finance"] |= {"tax_rate": 0.3, "escalation": rises}
    flat["finance"] |= {"carbon_price_per_tonne": 50, "free_permits_tonnes": 40}
    flat["generators"][0]["size_kw"] = 8
    result = with_cost(planner, flat, per_year=10, per_kwh=0.02)
    fuel, use, carbon, unserved = 0.8 * FUEL, 0.02 * 8 * 8760, 50 * (35.04 - 40), 2 * 2 * 8760
    taxed = fuel * 1.03**YEARS + (80 + use) * 1.01**YEARS + carbon * 1.1**YEARS
    assert result.operating_cost == approx(fuel + use + carbon + unserved)
    assert result.net_present_cost == approx((0.7 * taxed + unserved) @ DISCOUNT)
    assert sum(item.annual_cost for item in result.costs) == approx(result.annual_cost)


def test_allowance_declines_and_is_settled_at_the_end(planner, flat):
    flat["finance"]["tax_rate"] = 0.3
    balance, deducted = 10_000, []
    for rate in [0.1, *[0.2] * 8, 1]:
        deducted.append(balance * rate)
        balance -= deducted[-1]
    result = with_cost(planner, flat, capital=500, allowance_rate=0.2)
    assert worth(result, "depreciation") == approx(-0.3 * (deducted @ DISCOUNT))


def test_a_schedule_follows_each_purchase_and_a_credit_only_the_first(planner, flat):
    flat["finance"]["tax_rate"] = 0.3
    terms = {"life_years": 5, "depreciation": [0.6, 0.4], "investment_credit": 0.25}
    result = with_cost(planner, flat, capital=500, **terms)
    assert worth(result, "depreciation") == approx(-3000 * ([0.6, 0.4, 0, 0, 0] * 2 @ DISCOUNT))
    assert worth(result, "investment_credit") == approx(-2500)
    assert result.capital_cost == 10_000


@pytest.mark.parametrize("capital", [4000, 15_000])
def test_the_business_case(planner, flat, capital):
    case = with_pv(planner, flat, capital=capital).business_case
    flows = [-10 * capital, *[FUEL / 2] * 10]
    assert [year.saving for year in case.cash_flows] == approx(flows)
    assert case.baseline_annual_cost == approx(FUEL)
    assert case.net_present_value == approx(npf.npv(0.08, flows))
    assert case.present_value_ratio == approx(FUEL / 2 * DISCOUNT.sum() / (10 * capital))
    assert case.irr == approx(npf.irr(flows))
    assert case.HasField("payback_years") == (sum(flows) > 0)
    assert case.payback_years == approx(10 * capital / (FUEL / 2) if sum(flows) > 0 else 0)


def test_a_plant_that_only_loses_has_no_rate_of_return(planner, flat):
    case = with_pv(planner, flat, capital=100, per_year=2000).business_case
    assert case.net_present_value < 0
    assert not case.HasField("irr")
    assert not case.HasField("payback_years")


def test_building_nothing_has_no_ratios(planner, flat):
    case = planner.evaluate(flat).result.business_case
    assert case.net_present_value == approx(0, abs=1e-6)
    assert not any(map(case.HasField, ["irr", "payback_years", "present_value_ratio"]))
