"""The distribution company's prices, through the real planner and EMS."""

import csv
from pathlib import Path

import numpy as np
import pytest

from gridloop.model.problems import StudyError
from gridloop.planner.pricing.distribution.limits import dynamic_limits
from gridloop.v1.distribution_pb2 import PRICING_METHOD_EXACT

EXAMPLES = Path(__file__).parents[2] / "examples" / "feeder"
BATTERY = {"name": "battery", "size_kwh": 60, "power_per_kwh": 0.5, "charge_efficiency": 0.9}


def site(demand_kw=100, cost=0.1, **more):
    """A 300 kW turbine behind a coupling that takes 80 kW in and 50 kW out."""
    return {
        "fuels": [{"name": "gas", "price": cost}],
        "loads": [{"name": "homes", "demand_kw": demand_kw, "unserved_cost_per_kwh": 2}],
        "generators": [{"name": "turbine", "size_kw": 300, "fuel": "gas", "fuel_per_kwh": 1}],
        "grid": {"import_limit_kw": 80, "export_limit_kw": 50, "import_price_per_kwh": 9},
        "ems": {"forecast": "perfect"},
        **more,
    }


@pytest.fixture
def tiny():
    return {
        "time": {"start": "2026-01-01T00:00"},
        "wholesale_price_per_kwh": [0.06, 0.2],
        "demand_kw": 1000,
        "distribution_cost_per_kwh": 0.05,
        "price_limits": {"min_per_kwh": 0.05, "max_per_kwh": 0.3},
        "microgrids": [{"name": "A", "study": site()}],
        "swarm": {"particles": 8, "iterations": 6},
    }


@pytest.mark.parametrize("minutes", [60, 15])
def test_a_tiny_case_matches_arithmetic(planner, tiny, minutes):
    """It sells 80 kW at just under the turbine's cost, and then buys 50 kW at just over."""
    tiny["time"]["step_minutes"], hours = minutes, minutes / 60
    result = planner.plan_distribution(tiny).result
    passed, exact = result.pricings
    assert passed.company_cost == pytest.approx(hours * 1000 * (0.11 + 0.25))
    assert passed.microgrids[0].cost == pytest.approx(hours * (80 * 0.06 + 2 + 15 - 50 * 0.2))
    margin = 80 * 0.04 + 50 * 0.1
    assert exact.exact.model_cost == pytest.approx(hours * (360 - margin))
    assert 1 - exact.nudge - 1e-9 <= exact.company_saving / (hours * margin) < 1
    assert exact.exact.replayed_cost == exact.company_cost < exact.cost_before_nudge
    assert exact.nudge <= 1e-3
    assert exact.price_per_kwh.values == pytest.approx([0.1, 0.1], rel=2e-3)
    assert exact.microgrids[0].import_kw.values == pytest.approx([80, -50])
    assert exact.microgrids[0].saving == pytest.approx(-exact.company_saving)
    assert (result.best, result.warnings) == (PRICING_METHOD_EXACT, [])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_the_exact_model_is_never_beaten(planner, tiny, seed):
    random = np.random.default_rng(seed)
    stores = {"storage": [BATTERY]} if seed % 2 else {}
    tiny["wholesale_price_per_kwh"] = random.uniform(0.05, 0.25, 4).tolist()
    tiny["demand_kw"] = random.uniform(50, 100, 4).tolist()
    tiny["microgrids"] = [
        {"name": name, "study": site(random.uniform(20, 330, 4).tolist(), cost, **more)}
        for name, cost, more in [("A", 0.1, stores), ("B", random.uniform(0.06, 0.2), {})]
    ]
    if seed < 3:
        del tiny["price_limits"]
    passed, exact, swarm = planner.plan_distribution(
        tiny | {"methods": ["exact", "swarm"]}
    ).result.pricings
    model = exact.exact
    least = model.model_cost - model.gap * abs(model.model_cost)
    assert model.finished
    for other in (passed, swarm, exact):
        assert other.within_limits
        assert least <= other.company_cost + 1e-6
    assert swarm.company_cost <= passed.company_cost + 1e-6
    assert exact.company_cost == pytest.approx(model.model_cost, rel=5e-3)


def test_what_is_not_linear_is_left_to_a_repeatable_swarm(planner, tiny):
    tiny["microgrids"][0]["study"]["generators"][0]["min_load"] = 0.05
    with pytest.raises(StudyError, match=r"(?s)microgrids\[0\].*turbine.*methods: \[swarm\]"):
        planner.plan_distribution(tiny)
    tiny["methods"] = ["swarm"]
    first, again = (planner.plan_distribution(tiny).result.pricings[1] for _ in range(2))
    assert first.price_per_kwh == again.price_per_kwh
    assert 0 < first.company_saving <= 8.2


def test_pass_through_outside_the_limits_is_not_chosen(planner, tiny):
    tiny["price_limits"] = {"min_per_kwh": [0.01, 0.25], "max_per_kwh": [0.02, 0.3]}
    result = planner.plan_distribution(tiny).result
    passed, exact = result.pricings
    assert (passed.within_limits, exact.within_limits) == (False, True)
    assert exact.company_saving == pytest.approx(-80 * 0.04 - 50 * 0.05)
    assert result.best == PRICING_METHOD_EXACT


def test_a_short_horizon_is_warned_of(planner, tiny):
    tiny["microgrids"][0]["study"] = site(storage=[BATTERY], ems={"horizon_hours": 1})
    assert "ems.horizon_hours to 2" in planner.plan_distribution(tiny).result.warnings[0]


def test_a_backup_that_the_exact_model_does_not_keep_is_warned_of(planner, tiny):
    tiny["microgrids"][0]["study"] = site(storage=[BATTERY | {"backup_soc": 0.5}])
    assert (
        "keeps battery.backup_soc by a rule" in planner.plan_distribution(tiny).result.warnings[0]
    )


def test_a_store_that_may_not_export_does_not_in_the_exact_model_either(planner, tiny):
    """With no generator it has nothing to sell. Only 10 kW of load is left to price."""
    battery = BATTERY | {"initial_soc": 1, "export_to_grid": False}
    tiny["microgrids"][0]["study"] = site(10, storage=[battery], generators=[])
    tiny["wholesale_price_per_kwh"] = [0.2, 0.2]
    exact = planner.plan_distribution(tiny).result.pricings[1]
    assert exact.exact.model_cost == pytest.approx(2 * 250)
    assert exact.company_cost == pytest.approx(2 * 250)


def test_a_tank_that_the_exact_model_does_not_have_is_warned_of(planner, tiny):
    study = tiny["microgrids"][0]["study"] = site(storage=[BATTERY])
    study["fuels"][0]["tank"] = 60
    assert not planner.plan_distribution(tiny).result.warnings
    study["grid"]["available"] = [0, 1]
    assert "tank of gas" in " ".join(planner.plan_distribution(tiny).result.warnings)


def test_a_generator_of_no_size_sets_no_price_limit(planner, tiny):
    del tiny["price_limits"]
    spare = {"name": "spare", "size_kw": 0, "fuel": "gas", "fuel_per_kwh": 5}
    tiny["microgrids"][0]["study"]["generators"].append(spare)
    limits = planner.plan_distribution(tiny).result.price_limits
    assert limits.min_per_kwh.values == pytest.approx([0.06, 0.1])
    assert limits.max_per_kwh.values == pytest.approx([0.1, 0.2])


def test_dynamic_limits_follow_the_three_rules():
    wholesale = np.array([0.2, 0.07, 0.2, 0.07, 0.11, 0.01])
    lowest, highest = dynamic_limits(wholesale, np.array([9, 1, 1, 9, 9, 1]), [0.1, 0.12], 0.05)
    assert lowest.tolist() == [0.12, 0.05, 0.1, 0.07, 0.1, 0.01]
    assert highest.tolist() == [0.2, 0.07, 0.2, 0.12, 0.12, 0.01]


def test_demand_answers_its_own_price_and_the_other_periods(planner, tiny):
    tiny["wholesale_price_per_kwh"] = [0.05, 0.15, 0.35]
    tiny["microgrids"][0]["responsive_loads"] = ["homes"]
    periods = [
        {"hours": [0], "elasticities": [-0.1, 0.05]},
        {"hours": list(range(1, 24)), "elasticities": [0.02, -0.2]},
    ]
    tiny["demand_response"] = {
        "flat_price_per_kwh": 0.2,
        "incentive_per_kwh": 0.01,
        "max_change": 0.12,
        "periods": periods,
    }
    result = planner.plan_distribution(tiny).result
    # Retail prices are 0.1, 0.2 and 0.4, so the changes are +15% (capped), -1% and -10.5%.
    assert result.load_responses[0].after_kw.values == pytest.approx([112, 99, 89.5])
    bought, burnt = 80 * 0.05 - 50 * 0.15 - 50 * 0.35, 0.1 * (32 + 149 + 139.5)
    assert result.pricings[0].microgrids[0].cost == pytest.approx(bought + burnt + 0.115)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"demand_kw": [1, 2, 3]}, "demand_kw"),
        (
            {"price_limits": {"min_per_kwh": [0, 2], "max_per_kwh": 1}},
            "above max_per_kwh in step 2",
        ),
        ({"methods": ["pass_through"]}, "must be exact or swarm"),
        ({"microgrids": [{"name": "A", "study": site()}] * 2}, "already names"),
        ({"microgrids": [{"name": "A", "study": site([1, 2, 3])}]}, "3 (steps|values)"),
        (
            {"microgrids": [{"name": "A", "study": site(), "responsive_loads": ["home"]}]},
            "did you mean 'homes'",
        ),
        (
            {
                "demand_response": {
                    "flat_price_per_kwh": 1,
                    "periods": [{"hours": [0], "elasticities": [0]}],
                }
            },
            "hour 1 is listed 0 times",
        ),
    ],
)
def test_mistakes_are_named(planner, tiny, change, message):
    with pytest.raises(StudyError, match=message):
        planner.plan_distribution(tiny | change)


def test_losses_match_a_line_worked_by_hand_and_are_written_out(planner, tiny, tmp_path):
    pytest.importorskip("pandapower")
    line = {"from_bus": 1, "to_bus": 2, "resistance_pu": 0.02, "reactance_pu": 1e-4}
    buses = [{"number": 1}, {"number": 2, "load_mw": 5, "min_voltage_pu": 0.98}]
    tiny["network"] = {"base_mva": 1, "buses": buses, "branches": [line]}
    tiny["microgrids"][0] |= {"bus": 2, "name": "<b>A"}
    outcome = planner.plan_distribution(tiny)
    load_mw = np.array([1.08, 0.95])
    voltage = (1 + np.sqrt(1 - 4 * 0.02 * load_mw)) / 2
    flow = outcome.result.pricings[1].feeder
    assert flow.min_voltage_pu.values == pytest.approx(voltage, rel=1e-6)
    assert flow.loss_kw.values == pytest.approx(20 * (load_mw / voltage) ** 2, rel=1e-4)
    (warning,) = outcome.result.warnings
    assert "and at the exact prices, bus 2 falls to 0.978 per unit at 2026-01-01 00:00" in warning
    assert "hold_voltage: true" in warning

    outcome.write(tmp_path)
    with (tmp_path / "exchange.csv").open() as file:
        imports = [float(row["exact.<b>A.import_kw"]) for row in csv.DictReader(file)]
    assert imports == pytest.approx([80, -50])
    page = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;A" in page
    assert "<b>A" not in page


def test_the_example_keeps_to_its_couplings_and_saves(planner):
    study = {"extends": str(EXAMPLES / "dynamic.yaml"), "network": None, "hold_voltage": False}
    _, exact, swarm = planner.plan_distribution(
        study | {"swarm": {"iterations": 3}}
    ).result.pricings
    assert exact.exact.bound <= swarm.company_cost
    assert exact.company_saving > 0
    assert exact.company_cost == pytest.approx(exact.exact.model_cost, rel=1e-3)
    assert np.abs([one.import_kw.values for one in exact.microgrids]).max() <= 300 + 1e-6
