"""The dynamic program for one store gives the simplex method's optimum, and cuts that hold."""

import numpy as np
import pytest
from pytest import approx

from gridloop.client import read_study
from gridloop.model.site import Site
from gridloop.planner.bound import one_store, relaxation
from gridloop.planner.bound.relaxation import Relaxation
from gridloop.planner.bound.simplex import Simplex
from gridloop.planner.economics.cases import ProjectYears
from gridloop.planner.space import DesignSpace

STEPS = 72


@pytest.fixture(autouse=True)
def short_series_too(monkeypatch):
    monkeypatch.setattr(one_store, "FEWEST_STEPS", 1)


def random_site(rng):
    def series(low, high):
        return rng.uniform(low, high, STEPS).clip(0).tolist()

    town = {"name": "town", "demand_kw": series(-2, 20), "unserved_cost_per_kwh": 3}
    diesel = {"name": "diesel", "size_kw": {"max": 30}, "fuel": "oil", "fuel_per_kwh": 0.25}
    battery = {"name": "battery", "size_kwh": {"max": 90}, "power_per_kwh": rng.uniform(0.1, 2)}
    study = {
        "time": {"start": "2026-01-31T12:00", "step_minutes": int(rng.choice([15, 60]))},
        "fuels": [{"name": "oil", "price": rng.uniform(0.5, 2), "co2_kg": 2.6}],
        "loads": [town],
        "renewables": [{"name": "pv", "size_kw": {"max": 80}, "output_per_kw": series(-0.6, 0.9)}],
        "generators": [diesel],
        "storage": [battery],
    }
    prices = rng.uniform(0.05, 0.6, STEPS)
    grid = {"import_price_per_kwh": prices.tolist()}
    selling = {"export_limit_kw": 5, "export_price_per_kwh": (0.8 * prices).tolist()}
    features = [
        (battery, {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}),
        (battery, {"self_discharge_per_hour": 0.03}),
        (battery, {"min_soc": 0.2, "max_soc": 0.9}),
        (battery, {"cost": {"per_kwh": 0.04}}),
        (battery, {"available": (rng.random(STEPS) > 0.2).astype(float).tolist()}),
        (diesel, {"no_load_fuel_per_kw_hour": 0.05}),
        (study, {"grid": grid}),
        (grid, {"import_limit_kw": 8}),
        (grid, selling),
        (study, {"limits": {"unserved_share": 0.02}}),
        (study, {"limits": {"co2_tonnes": 8}}),
        (town, {"unserved_cost_per_kwh": 0}),
    ]
    for owner, feature in features:
        if rng.random() < 0.4:
            owner.update(feature)
    return study


def relaxations(study):
    """The relaxation as it is, and one that is left to the simplex method."""
    site = Site.from_study(read_study(study))
    space, (case,) = DesignSpace.of(site), ProjectYears(site).bounding_cases()
    own, plain = Relaxation(case, space.names), Relaxation(case, space.names)
    plain._one_store = None
    return space, own, plain


@pytest.mark.parametrize("seed", range(40))
def test_it_agrees_with_the_simplex_method_and_its_cuts_hold(seed):
    rng = np.random.default_rng(seed)
    space, own, plain = relaxations(random_site(rng))
    designs = space.high * rng.uniform(-0.3, 1, (6, 3)).clip(0)
    cuts, checks = ([one.cut(sizes) for sizes in designs] for one in (own, plain))
    assert own._one_store and not own._simplex
    costs = np.array([check.cost for check in checks])
    for sizes, cut, check in zip(designs, cuts, checks, strict=True):
        assert (cut.cost, cut.penalty) == approx((check.cost, check.penalty), rel=1e-7, abs=1e-3)
        assert (cut.cost + (designs - sizes) @ cut.slope <= costs + 1e-7 * abs(costs) + 1e-3).all()


def test_a_day_worked_by_hand():
    """10 kWh bought at 0.1 give 9 at night, and the last kWh of the night costs 0.5."""
    study = {
        "time": {"start": "2026-01-01T00:00"},
        "loads": [{"name": "town", "demand_kw": [0, 10], "unserved_cost_per_kwh": 3}],
        "storage": [
            {"name": "b", "size_kwh": {"max": 50}, "power_per_kwh": 2, "discharge_efficiency": 0.9}
        ],
        "grid": {"import_price_per_kwh": [0.1, 0.5]},
    }
    _, own, _ = relaxations(study)
    cut = own.cut(np.array([10.0]))
    assert not own._simplex
    assert (cut.cost, *cut.slope) == approx((4380 * 1.5, 4380 * (0.1 - 0.9 * 0.5)))


@pytest.mark.parametrize(
    "change",
    [
        {"grid": {"import_price_per_kwh": [-0.1, 0.3] * (STEPS // 2)}},
        {"grid": {"import_price_per_kwh": 0.1, "demand_charge": {"per_kw": 9, "period": "month"}}},
        {"storage": [{"name": name, "size_kwh": 9, "power_per_kwh": 1} for name in "ab"]},
        {"storage": []},
        {"reserve": {"load_share": 0.1}},
        {"limits": {"unserved_share": 0.02, "co2_tonnes": 8}},
    ],
)
def test_other_sites_are_left_to_the_simplex_method(change):
    assert relaxations(random_site(np.random.default_rng(0)) | change)[1]._one_store is None


@pytest.mark.parametrize("field", ["values", "duals"])
def test_an_answer_that_its_duals_do_not_prove_is_not_used(monkeypatch, field):
    space, own, plain = relaxations(random_site(np.random.default_rng(1)))
    right = own._one_store.solve(sizes := space.high / 3)
    wrong = right._replace(**{field: 0.9 * getattr(right, field)})
    monkeypatch.setattr(own._one_store, "solve", lambda _: wrong)
    assert own.cut(sizes).cost == approx(plain.cut(sizes).cost)
    assert own._simplex


def test_a_cut_from_poor_duals_is_still_below_the_cost(monkeypatch):
    class Careless(Simplex):
        def solutions(self, sizes):
            for one in super().solutions(sizes):
                yield one._replace(duals=one.duals * rng.uniform(0.5, 1.5, len(one.duals)))

    rng = np.random.default_rng(2)
    space, own, plain = relaxations(random_site(rng) | {"grid": None})
    monkeypatch.setattr(relaxation, "Simplex", Careless)
    cut, designs = plain.cut(space.high / 3), space.high * rng.random((5, 3))
    for sizes in [space.high / 3, *designs]:
        assert cut.cost + (sizes - space.high / 3) @ cut.slope < own.cut(sizes).cost
