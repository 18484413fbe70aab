"""What the controller gains from knowing the cost to go, against arithmetic and brute force."""

from itertools import combinations, product

import numpy as np
import pytest
from pytest import approx

from gridloop.ems.cost_to_go import kernel, layout
from gridloop.ems.cost_to_go.program import DynamicProgram
from gridloop.ems.cost_to_go.uncertainty import NetLoadChain
from gridloop.v1.ems_pb2 import State
from tests.ems.patterned_sites import in_quarter_hours, patterned_site, series
from tests.ems.support import assert_same, battery, diesel, load, operating_cost, run, site

JUNE = {"start": "2026-06-01T00:00", "steps": 720}
LOSSY = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}


def monthly(per_kw):
    return {"per_kw": per_kw, "period": "month"}


@pytest.mark.parametrize("seed", range(5))
def test_the_recursion_agrees_with_trying_every_move(seed):
    random, count, levels = np.random.default_rng(seed), 6, 9
    net = np.sort(random.integers(-4, 9, (count, 3))).astype(float)
    moves, prices = random.dirichlet(np.ones(3), (1, 3)), random.uniform(0.1, 0.5, count)
    offers = np.array(
        [[[4, price, layout.PLAIN], [1e9, 2, layout.PLAIN]] for price in prices], float
    )
    stages = np.ones((count, 8))
    stages[:, [layout.CHARGE_KW, layout.DISCHARGE_KW, layout.COST_PER_KWH]] = 3, 3, 0.02
    stages[:, [layout.EXPORT_KW, layout.EXPORT_PRICE]] = 0
    chain = NetLoadChain(net, np.zeros(count), moves)
    program = DynamicProgram(chain, offers, stages, np.array([8.0, 1, 1]), levels, None, 0.0, 1)

    # Whole kWh and no losses put every kink on the grid, so brute force is exact.
    value = np.zeros((3, levels))
    for stage in reversed(range(1, count)):
        expected, value = moves[0] @ value, np.full((3, levels), np.inf)
        for error, level, move in product(range(3), range(levels), range(-3, 4)):
            if 0 <= level + move < levels:
                kw = max(net[stage, error] + move, 0)
                cost = prices[stage] * min(kw, 4) + 2 * max(kw - 4, 0) + 0.02 * max(-move, 0)
                value[error, level] = min(value[error, level], cost + expected[error, level + move])

    slopes = np.zeros(levels - 1)
    marginal_values = program.solve(slopes, np.zeros(1), 1.0, 1.0)
    marginal_values(0, 0, 0.0, False, 0.0, 0.0)
    np.testing.assert_allclose(slopes, np.diff((moves[0] @ value)[1]), atol=1e-9)


def test_the_hull_is_the_lowest_of_all_chords():
    for values in np.random.default_rng(0).normal(size=(200, 9)) + 0.2 * np.arange(-4, 5) ** 2:
        chords = [
            np.interp(range(9), [low, high], values[[low, high]], np.inf, np.inf)
            for low, high in combinations(range(9), 2)
        ]
        kernel._make_convex.py_func(values)
        assert values == approx(np.min(chords, axis=0))


def test_a_two_hour_horizon_still_trades_over_the_day():
    grid = {"import_price_per_kwh": {"daily": [0.1] * 12 + [0.4] * 12}}
    study = site(20, time=JUNE, storage=[battery(200, charge_efficiency=0.9)], grid=grid)
    daily = 0.1 * (240 + 200 / 0.9) + 0.4 * 40
    assert operating_cost(study, horizon_hours=2) == approx(365 * daily, rel=1e-3)


def test_a_generator_shaves_only_the_hours_that_pay():
    # A kW off the peak saves 15. That pays for 60 hours of fuel a month, but not for 180.
    demand = {"daily": [50] * 10 + [70] * 4 + [90] * 2 + [50] * 8}
    grid = {"import_price_per_kwh": 0.1, "demand_charge": monthly(15)}
    _, _, table = run(site(demand, time=JUNE, generators=[diesel()], grid=grid))
    assert table["grid.kw"].max() == approx(70, abs=2)


def test_an_oversized_store_raises_the_peak_no_more_than_pays():
    grid = {"import_price_per_kwh": {"daily": [0.1] * 18 + [0.3] * 6}, "demand_charge": monthly(10)}
    _, _, table = run(site(30, time=JUNE, storage=[battery(2000)], grid=grid))
    assert table["grid.kw"].max() == approx(30 * 24 / 18, rel=0.05)


@pytest.mark.parametrize("forecast", ["learned", "persistence", "profile"])
def test_the_first_day_does_not_set_the_peak(forecast):
    demand = {"daily": [30] * 18 + [90] * 2 + [30] * 4}
    grid = {"import_price_per_kwh": 0.1, "demand_charge": monthly(20)}
    study = site(demand, time=JUNE, ems={"forecast": forecast}, storage=[battery(80)], grid=grid)
    assert run(study)[2]["grid.kw"].max() == approx(50, abs=1)


@pytest.mark.parametrize(
    ("forecast", "least"), [("learned", 0.6), ("persistence", 0.3), ("profile", 0.3)]
)
@pytest.mark.slow
def test_it_earns_much_of_the_saving_under_a_demand_charge_and_noise(forecast, least):
    bare = earned = ideal = 0.0
    for seed in range(3):
        study = patterned_site("peak", seed, days=61)
        study["grid"]["import_price_per_kwh"] = 0.1
        bare += operating_cost(study | {"storage": []})
        earned += operating_cost(study, forecast=forecast)
        ideal += operating_cost(study, forecast="perfect")
    assert (bare - earned) / (bare - ideal) > least


def test_two_halves_of_a_store_earn_what_the_whole_does():
    study = patterned_site("peak", 0, days=61)
    [whole] = study["storage"]
    halves = [whole | {"name": name, "size_kwh": whole["size_kwh"] / 2} for name in "ab"]
    assert operating_cost(study | {"storage": halves}) == approx(operating_cost(study), rel=2e-3)


def test_it_does_not_shave_what_the_meter_averages_anyway():
    tariff = {
        "energy": [{"per_kwh": 0.1}],
        "demand": [{"per_kw": 15}],
        "demand_interval_minutes": 60,
    }
    time = JUNE | {"step_minutes": 15, "steps": 288}
    study = site(
        {"daily": [10, 90, 30, 70] * 24},
        time=time,
        storage=[battery(**LOSSY)],
        grid={"tariff": tariff},
    )
    assert operating_cost(study) == approx(50 * 8760 * 0.1 + 50 * 15 * 12, rel=1e-3)


@pytest.mark.parametrize(("other_months_kw", "import_kw"), [(40, 50), (80, 80)])
def test_a_ratchet_makes_a_peak_dearer_only_if_later_ones_will_be_lower(
    ems, other_months_kw, import_kw
):
    """A kW off the peak takes 150 hours of fuel, at 30. It saves 15 now, and 12 a month after."""
    rate = {"per_kw": 15, "ratchet": {"share": [0.8], "lookback_months": 11}}
    tariff = {"energy": [{"per_kwh": 0.1}], "demand": [rate]}
    demand = {"daily": [40] * 10 + [80] * 5 + [40] * 9}
    study = site(demand, time=JUNE, generators=[diesel()], grid={"tariff": tariff})
    state = State(step=10, peaks={"grid.demand[0]": {"earlier_kw": [other_months_kw] * 11}})
    assert ems.dispatch(study, state=state).setpoints["grid"].kw == approx(import_kw, abs=2)


@pytest.mark.parametrize("forecast", ["learned", "perfect"])
def test_it_charges_at_a_months_end_for_the_next_months_peak(forecast):
    time = {"start": "2026-06-25T00:00", "steps": 24 * 14}
    grid = {"import_price_per_kwh": 0.1, "demand_charge": monthly(15)}
    demand = {"daily": [100] * 3 + [40] * 21}
    study = site(demand, time=time, ems={"forecast": forecast}, storage=[battery(120)], grid=grid)
    june, july = np.split(run(study)[2]["grid.kw"], [6 * 24])
    assert (june.max(), july.max()) == approx((100, 60), abs=1)


def heated(**grid):
    """A noisy office with a heat pump and a tank, and no battery."""
    power, _ = series(np.random.default_rng(4), 28)
    rooms = load(60, "rooms", carrier="heat", unserved_cost_per_kwh=20)
    return site(
        None,
        time=JUNE | {"steps": len(power)},
        loads=[load(power.tolist()), rooms],
        heaters=[{"name": "pump", "size_kw": 200, "heat_per_kwh": 2}],
        storage=[battery(600, "tank", carrier="heat")],
        grid={"import_price_per_kwh": 0.1, **grid},
    ), power.max()


def test_a_tank_shaves_the_electric_peak():
    study, most_kw = heated(demand_charge=monthly(15))
    assert run(study | {"ems": {"forecast": "learned"}})[2]["grid.kw"].max() < most_kw + 5


def test_a_tank_is_filled_ahead_of_an_import_limit():
    study, _ = heated(import_limit_kw=heated()[1] + 1)
    table = run(study | {"ems": {"forecast": "learned"}})[2]
    assert table["town.unserved_kw"].sum() + table["rooms.unserved_kw"].sum() == approx(0, abs=1e-6)


@pytest.mark.slow
def test_an_hourly_meter_costs_the_same_in_quarter_hours():
    tariff = {
        "energy": [{"per_kwh": 0.1}],
        "demand": [{"per_kw": 15}],
        "demand_interval_minutes": 60,
    }
    studies = [
        patterned_site("peak", seed, days=30) | {"grid": {"tariff": tariff}} for seed in range(3)
    ]
    finer = sum(operating_cost(in_quarter_hours(study)) for study in studies)
    assert finer == approx(sum(map(operating_cost, studies)), rel=0.007)


def test_it_buys_to_sell_where_export_pays_more():
    grid = {"import_price_per_kwh": 0.1, "export_price_per_kwh": 0.2, "export_limit_kw": 50}
    study = site(
        0.001, time=JUNE | {"steps": 48}, storage=[battery(600, power_per_kwh=0.25)], grid=grid
    )
    # One hour of buying 150 kW feeds three of selling 50.
    assert operating_cost(study) == approx(-0.1 * 150 / 4 * 8760, rel=0.1)


@pytest.mark.parametrize("kind", ["rates", "tiers", "two stores", "heat"])
@pytest.mark.slow
def test_stepping_reproduces_the_simulation_across_a_refit(ems, kind):
    study = patterned_site(kind, 2, days=10)
    study["time"]["start"] = "2026-06-30T00:00"
    study["storage"][0]["cost"] = {"capital": 200, "life_cycles": 4000, "life_years": 15}
    study |= {"limits": {"co2_tonnes": 100}, "ems": {"shadow_price_per_tonne": 50}}
    study["fuels"][0]["co2_kg"] = 2.6
    assert_same(ems.step_through(study, 40), ems.table(study), 40)
