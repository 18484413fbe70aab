"""Each thing that the controller adds to its window must earn its place."""

import numpy as np

from gridloop.client import read_study
from gridloop.ems import forecast
from gridloop.ems.predictive import guidance, strategy
from gridloop.ems.simulation import simulate
from gridloop.model.schedule import join
from gridloop.model.site import Site
from gridloop.v1.ems_pb2 import State
from tests.ems.support import battery, diesel, load, site, solar


def run(study):
    plant = Site.from_study(read_study(study))
    return join(table for table, _ in simulate(plant, plant.design({})))


def weather(steps):
    """A seeded disturbance that drifts over some hours, with a spread of 1."""
    noise = np.random.default_rng(3).normal(size=steps)
    drift = np.convolve(noise, 0.9 ** np.arange(48))[:steps]
    return drift / drift.std()


def test_valuing_leftover_energy_lets_a_short_horizon_trade(monkeypatch):
    prices = np.tile([0.1] * 12 + [0.4] * 12, 5)
    study = site(
        20,
        ems={"horizon_hours": 2},
        storage=[battery(200, charge_efficiency=0.9)],
        grid={"import_price_per_kwh": prices.tolist()},
    )
    bill = run(study)["grid.kw"] @ prices
    monkeypatch.setattr(guidance, "value_leftover_energy", lambda *_: None)
    assert bill < 0.8 * run(study)["grid.kw"] @ prices


def test_aiming_the_peak_saves_fuel_that_would_be_burnt_in_vain(monkeypatch):
    study = site(
        (70 + 20 * np.sin(np.arange(720) * np.pi / 12)).tolist(),
        generators=[diesel()],
        grid={"import_price_per_kwh": 0.1, "demand_charge": {"per_kw": 15, "period": "month"}},
    )

    def cost():
        table = run(study)
        bought = table["grid.kw"]
        return 0.3 * table["diesel.kw"].sum() + 0.1 * bought.sum() + 15 * bought.max()

    aimed = cost()
    monkeypatch.setattr(strategy, "aims_kw", lambda *given: np.zeros(given[3].count))
    assert aimed < 0.8 * cost()


def test_holding_energy_back_sheds_less(monkeypatch):
    study = site(
        100,
        ems={"forecast": "persistence"},
        renewables=[solar((0.4 + 0.35 * weather(500)).clip(0, 1).tolist(), 150)],
        generators=[diesel(80)],
        storage=[battery(200, charge_efficiency=0.9)],
    )
    unserved = run(study)["town.unserved_kw"].sum()
    monkeypatch.setattr(guidance, "hold_back", lambda *_: None)
    assert unserved < 0.8 * run(study)["town.unserved_kw"].sum()


def test_the_profile_errs_less_than_persistence():
    demand = 100 + 30 * np.sin(np.arange(720) * np.pi / 12) + 12 * weather(720)

    def error(method):
        plant = Site.from_study(read_study(site(demand.tolist(), ems={"forecast": method})))
        outlook = forecast.look_ahead(plant, State(), plant.series, {})
        expected, steps = outlook.values["town.demand_kw"][:-24], outlook.steps[:-24]
        return np.abs(expected - demand[steps]).mean()

    assert error("profile") < 0.9 * error("persistence")


def test_a_provided_forecast_is_acted_on(ems):
    study = site(
        None,
        loads=[load([0, 80], forecast_kw=[0, 30])],
        ems={"forecast": "provided"},
        storage=[battery()],
        grid={"import_price_per_kwh": [0.1, 0.5]},
    )
    np.testing.assert_allclose(ems.simulate(study)["grid.kw"], [30, 50])
