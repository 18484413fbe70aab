"""Small sites whose right setpoints can be worked out by hand."""

import pytest
from pytest import approx

from tests.ems.support import STRATEGIES, battery, diesel, load, site, solar

every_strategy = pytest.mark.parametrize("strategy", STRATEGIES)
PEAK_TARIFF = {"import_price_per_kwh": 0.1, "demand_charge": {"per_kw": 1e5, "period": "year"}}
PUMP = {"name": "pump", "size_kw": 90, "heat_per_kwh": 3}


@every_strategy
@pytest.mark.parametrize("minutes", [60, 30, 15, 1])
def test_step_length_changes_neither_cost_nor_self_discharge(ems, strategy, minutes):
    hours = minutes / 60
    study = site(
        50,
        time={"step_minutes": minutes, "steps": round(2 / hours)},
        ems={"strategy": strategy, "horizon_hours": 1},
        generators=[diesel(30, no_load_fuel_per_kw_hour=0.05, start_cost=0.1)],
        storage=[
            battery(carrier="heat", min_soc=0.2, initial_soc=1, self_discharge_per_hour=0.1),
        ],
        grid={"import_price_per_kwh": 0.6},
    )
    table = ems.simulate(study)
    fuel = 0.3 * table["diesel.kw"] + 0.05 * 30 * table["diesel.units_on"]
    assert (fuel + 0.6 * table["grid.kw"]).sum() * hours == approx(2 * (30 * 0.35 + 20 * 0.6))
    assert table["battery.kwh"][-1] == approx(20 + 80 * 0.9**2)


@every_strategy
def test_ties_store_surplus_now_and_discharge_now(ems, strategy):
    study = site(
        [0, 0, 50, 50],
        ems={"strategy": strategy, "charge_to_soc": 0},
        renewables=[solar([1, 1, 0, 0])],
        storage=[battery(50)],
        grid={"import_price_per_kwh": 0.2},
    )
    assert ems.simulate(study)["battery.kw"] == approx([-50, 0, 50, 0])


@every_strategy
def test_two_stores_burn_no_energy_through_each_other(ems, strategy):
    lossy = {"charge_efficiency": 0.8, "discharge_efficiency": 0.8, "initial_soc": 0.9}
    study = site(
        [10] * 6,
        ems={"strategy": strategy},
        storage=[battery(name="a", **lossy), battery(name="b", **lossy)],
        grid={"import_price_per_kwh": -0.1},
    )
    table = ems.simulate(study)
    assert (table["a.kw"] * table["b.kw"] >= 0).all()


def test_load_is_never_shed_to_lower_a_demand_charge(ems):
    loads = [load([10, 100, 10]), load([0, 90, 0], "rooms", carrier="heat")]
    heaters = [PUMP | {"heat_per_kwh": 0.5}]
    table = ems.simulate(site(None, loads=loads, heaters=heaters, grid=PEAK_TARIFF))
    assert table["grid.kw"] == approx([10, 280, 10])


def test_nor_is_it_shed_in_an_outage_to_save_a_store_for_the_peak(ems):
    grid = PEAK_TARIFF | {"available": [0, 1]}
    table = ems.simulate(site([50, 50], storage=[battery(50, initial_soc=1)], grid=grid))
    assert table["town.unserved_kw"] == approx([0, 0])


def test_load_is_shed_while_energy_costs_more_than_going_without(ems):
    table = ems.simulate(site([5, 5], grid=PEAK_TARIFF | {"import_price_per_kwh": [1, 11]}))
    assert table["town.unserved_kw"] == approx([0, 5])


def test_flexible_load_is_served_ahead_of_a_dear_hour(ems):
    loads = [load([100, 100], flexible={"share": 0.2, "hours": 1})]
    table = ems.simulate(site(None, loads=loads, grid={"import_price_per_kwh": [0.1, 0.5]}))
    assert table["town.served_kw"] == approx([120, 80])


@every_strategy
def test_heat_comes_from_chp_then_a_cheap_pump_then_the_boiler(ems, strategy):
    study = site(
        None,
        ems={"strategy": strategy},
        loads=[load([40, 40]), load([40, 200], "rooms", carrier="heat")],
        generators=[diesel(40, heat_per_kwh=1), diesel(200, "boiler", carrier="heat")],
        heaters=[PUMP],
        grid={"import_price_per_kwh": 0.6},
    )
    table = ems.simulate(study)
    assert table["pump.kw"] == approx([0, 90])
    assert table["boiler.kw"] == approx([0, 70])


@every_strategy
def test_a_heater_takes_electricity_that_would_be_dumped(ems, strategy):
    study = site(
        None,
        ems={"strategy": strategy},
        loads=[load([20, 20]), load(30, "rooms", carrier="heat")],
        generators=[diesel(min_load=0.5), diesel(name="boiler", carrier="heat", fuel_per_kwh=0.1)],
        heaters=[PUMP | {"heat_per_kwh": 1}],
    )
    assert ems.simulate(study)["pump.kw"] == approx([30, 30])


def test_cycle_charging_runs_flat_out_until_the_store_is_charged(ems):
    study = site(
        [20] * 5, ems={"strategy": "cycle_charging"}, generators=[diesel(50)], storage=[battery()]
    )
    assert ems.simulate(study)["diesel.kw"] == approx([50, 50, 50, 0, 0])


@every_strategy
def test_units_start_singly_and_for_reserve(ems, strategy):
    units = diesel({"fixed": 150, "unit": 50}, no_load_fuel_per_kw_hour=0.05)
    study = site([30, 45, 95], ems={"strategy": strategy}, generators=[units])
    assert ems.simulate(study)["diesel.units_on"] == approx([1, 1, 2])
    assert ems.simulate(study | {"reserve": {"load_share": 0.2}})["diesel.units_on"] == approx(
        [1, 2, 3]
    )


@pytest.mark.parametrize(("outages", "unserved_kwh"), [("announced", 0), ("surprise", 50)])
def test_only_an_announced_outage_is_prepared_for(ems, outages, unserved_kwh):
    grid = {"import_price_per_kwh": 0.1, "available": [1, 1, 0], "outages": outages}
    study = site(50, storage=[battery(charge_efficiency=0.9)], grid=grid)
    assert ems.simulate(study)["town.unserved_kw"].sum() == approx(unserved_kwh)


@every_strategy
def test_a_unit_that_trips_owes_no_more_running_time(ems, strategy):
    unit = diesel(min_load=0.3, min_up_hours=4, available=[1, 0, 1, 1], outages="surprise")
    study = site([50, 0, 0, 0], ems={"strategy": strategy}, generators=[unit])
    assert ems.simulate(study)["diesel.units_on"] == approx([1, 0, 0, 0])


@every_strategy
def test_a_typical_day_lives_on_no_stored_energy(ems, strategy):
    sunny, dull = [0] * 8 + [1] * 8 + [0] * 8, [0] * 24
    study = site(
        20,
        time={"day_weights": [200, 165]},
        ems={"strategy": strategy},
        renewables=[solar(sunny + dull)],
        storage=[battery(400, initial_soc=1)],
        grid={"import_price_per_kwh": 0.2},
    )
    imported = ems.simulate(study)["grid.kw"].reshape(2, 24).sum(axis=1)
    assert imported == approx([0, 480])


@every_strategy
@pytest.mark.parametrize(
    ("study", "unserved_kwh"),
    [
        (site(None, loads=[load([5, 5], carrier="heat")], generators=[diesel(carrier="heat")]), 0),
        (site([5, 5], generators=[diesel(0, min_load=0.5)], storage=[battery(0)]), 10),
        (site([5, 5]), 10),
        (site([0, 0], generators=[diesel(min_load=0.5)]), 0),
        (site(5, time={"steps": 1}, generators=[diesel(min_up_hours=5)], storage=[battery()]), 0),
        (site([5, 5], ems={"horizon_hours": 0.1}, generators=[diesel(min_up_hours=5)]), 0),
    ],
    ids=["heat only", "zero sizes", "no plant", "no demand", "one step", "no look-ahead"],
)
def test_odd_sites(ems, strategy, study, unserved_kwh):
    table = ems.simulate(study | {"ems": study["ems"] | {"strategy": strategy}})
    assert table["town.unserved_kw"].sum() == approx(unserved_kwh)


@pytest.mark.parametrize("money", [1e-6, 1, 1e6])
@pytest.mark.parametrize("power", [1e-3, 1, 1e6])
def test_the_scale_of_money_and_power_changes_nothing(ems, money, power):
    study = site(
        None,
        fuels=[{"name": "oil", "price": money}],
        loads=[load([10 * power, 90 * power, 60 * power], unserved_cost_per_kwh=10 * money)],
        generators=[diesel(80 * power, min_load=0.5)],
        storage=[battery(20 * power)],
        grid={"import_price_per_kwh": [0.1 * money, money, money]},
    )
    table = ems.simulate(study)
    assert table["grid.kw"] / power == approx([30, 0, 0])
    assert table["diesel.kw"] / power == approx([0, 70, 60])
