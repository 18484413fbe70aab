"""The feeder's limits in the distribution game, through the real planner and EMS."""

import csv

import numpy as np
import pytest
from pytest import approx

from gridloop.inputs.studies.games import GameReading
from gridloop.model.problems import StudyError
from gridloop.planner.pricing.distribution.envelopes import max_min_shares
from gridloop.planner.pricing.distribution.market import Market
from gridloop.planner.pricing.network import ac, limits
from gridloop.v1.distribution_pb2 import DistributionStudy

pytest.importorskip("pandapower")


def microgrid(name, bus, demand_kw=400, **grid):
    """It would buy all of its load in the first hour, and sell all that it may in the second."""
    study = {
        "fuels": [{"name": "gas", "price": 0.1}],
        "loads": [{"name": "homes", "demand_kw": demand_kw, "unserved_cost_per_kwh": 2}],
        "generators": [{"name": "turbine", "size_kw": 900, "fuel": "gas", "fuel_per_kwh": 1}],
        "grid": {"export_limit_kw": 400, "import_price_per_kwh": 0.1, **grid},
    }
    return {"name": name, "bus": bus, "study": study}


def line(start, end, **more):
    return {"from_bus": start, "to_bus": end, "reactance_pu": 1e-4, **more}


@pytest.fixture
def game():
    return {
        "time": {"start": "2026-01-15T00:00"},
        "wholesale_price_per_kwh": [0.06, 0.2],
        "network": {
            "base_mva": 1,
            "buses": [{"number": 1}, {"number": 2, "load_mw": 1}, {"number": 3}],
            "branches": [line(1, 2), line(2, 3)],
        },
        "microgrids": [microgrid("A", 3)],
        "swarm": {"particles": 4, "iterations": 2},
    }


def market_of(game):
    return Market.from_study(GameReading(DistributionStudy, game).study)


def caps_kw(game, way="import"):
    envelopes = [one.envelope for one in market_of(game).members]
    return np.array([getattr(one, f"{way}_limit_kw").values for one in envelopes if one])


def test_every_method_keeps_a_branch_limit_both_ways(planner, game, tmp_path):
    game["network"]["branches"][1]["limit_mw"] = 0.05
    outcome = planner.plan_distribution(game | {"methods": ["exact", "swarm"]})
    passed, exact, _ = outcome.result.pricings
    for pricing in outcome.result.pricings:
        assert np.abs(pricing.microgrids[0].import_kw.values).max() <= 50 + 1e-3
        assert max(pricing.feeder.max_loading.values) <= 1 + 1e-5
    assert passed.microgrids[0].import_kw.values == approx([50, -50], abs=1e-3)
    assert passed.company_cost - exact.exact.model_cost == approx(50 * (0.04 + 0.1), abs=1e-3)
    (warning,) = outcome.result.warnings
    assert "branch limits, the exchange of A is capped" in warning
    outcome.write(tmp_path)
    with (tmp_path / "exchange.csv").open() as file:
        assert float(next(csv.DictReader(file))["A.import_limit_kw"]) == approx(50, abs=1e-3)
    assert "Highest branch loading" in (tmp_path / "report.html").read_text()


def test_a_transformers_room_is_shared_and_a_small_site_leaves_its_rest(game):
    game["network"]["branches"][0] |= {"limit_mw": 1.3, "tap_ratio": 0.98}
    game["microgrids"] += [microgrid("B", 2), microgrid("small", 2, 40), microgrid("above", 1)]
    assert caps_kw(game) == approx(np.full((2, 2), (300 - 40) / 2), abs=1e-2)
    assert not caps_kw(game, "export").size


def test_losses_and_reactive_power_count_against_a_rating(game):
    first = game["network"]["branches"][0]
    first |= {"limit_mw": 1.2, "resistance_pu": 0.05}
    # 1.2 MW leaves a bus at 1 per unit, so the line loses 0.05 * 1.2².
    assert caps_kw(game) == approx(np.full((1, 2), 200 - 72), rel=2e-3)
    assert caps_kw(game).max() <= 200 - 72
    first |= {"limit_mw": 0, "limit_mva": 1.3, "resistance_pu": 0}
    game["network"]["buses"][1]["load_mvar"] = 0.5
    assert caps_kw(game) == approx(np.full((1, 2), 200), abs=0.2)


def test_the_substations_supply_and_a_weak_connection_count(game):
    game["network"]["stations"] = [{"bus": 1, "max_mw": 1.1}]
    game["microgrids"] = [microgrid("A", 3, import_limit_kw=400, available=[0.5, 0.2])]
    (member,) = market_of(game).members
    assert member.site.grid.import_limit_kw(member.site.series) == approx([100, 80], abs=1e-3)


def test_loads_and_generation_that_cancel_still_fill_the_line_between_them(game):
    game["network"]["buses"][0]["load_mw"] = -1
    game["network"]["branches"][0]["limit_mw"] = 1.2
    assert caps_kw(game) == approx(np.full((1, 2), 200), abs=1e-2)


def test_a_hybrid_inverters_loss_counts_in_what_a_site_can_draw(game):
    """Charging at 100 kW takes 125 from the bus, which is more than the line has room for."""
    study = game["microgrids"][0]["study"]
    study["storage"] = [{"name": "battery", "size_kwh": 200, "power_per_kwh": 0.5}]
    study["renewables"] = [{"name": "pv", "size_kw": 10, "output_per_kw": 0}]
    hybrid = {"name": "hybrid", "size_kw": 200, "efficiency": 0.8}
    study["hybrid_inverters"] = [hybrid | {"renewables": ["pv"], "storage": "battery"}]
    game["network"]["branches"][1]["limit_mw"] = 0.51
    assert caps_kw(game) == approx(np.full((1, 2), 510), abs=1e-2)


def test_voltage_is_held_when_asked(game):
    game["network"]["branches"][0]["resistance_pu"] = 0.04
    game["network"]["buses"][2]["min_voltage_pu"] = 0.95
    assert not caps_kw(game).size
    # V (1 - V) = r P gives 1,187.5 kW at 0.95 per unit.
    held = caps_kw(game | {"hold_voltage": True})
    assert 0.998 * 187.5 < held.min() <= held.max() <= 187.5
    with pytest.raises(StudyError, match="hold_voltage: needs a network"):
        market_of(game | {"hold_voltage": True, "network": None})


@pytest.mark.parametrize(
    ("r", "x", "wanted_kw"), [(0, 0.5, 800), (0.01, 0.5, 800), (0.01, 0.5, 1500), (0.03, 0.2, 3000)]
)
@pytest.mark.slow
def test_voltage_is_held_behind_a_reactance_with_no_room_wasted(game, r, x, wanted_kw):
    game["network"]["buses"] = [{"number": 1}, {"number": 2, "min_voltage_pu": 0.95}]
    game["network"]["branches"] = [line(1, 2, resistance_pu=r, reactance_pu=x)]
    game["microgrids"] = [microgrid("A", 2, wanted_kw, export_limit_kw=wanted_kw)]
    game["microgrids"][0]["study"]["generators"][0]["size_kw"] = wanted_kw
    game["hold_voltage"] = True
    # Two buses at unity power factor: V⁴ + (2 r P - 1) V² + (r² + x²) P² = 0.
    most_out, most_in = np.sort(np.roots([r**2 + x**2, 2 * r * 0.95**2, 0.95**4 - 0.95**2]))
    for way, exact_kw in (("import", 1000 * most_in), ("export", -1000 * most_out)):
        assert 0.998 * exact_kw < caps_kw(game, way).min() <= exact_kw + 0.01


def test_a_cap_that_sheds_load_is_warned_of(planner, game):
    game["network"]["branches"][1]["limit_mw"] = 0.2
    game["microgrids"][0]["study"]["generators"][0]["size_kw"] = 100
    assert "A sheds 200 kWh" in planner.plan_distribution(game).result.warnings[-1]


def test_limits_are_held_without_pandapower_too(game, monkeypatch):
    monkeypatch.setattr(ac, "find_spec", lambda _: None)
    game["network"]["branches"][0]["limit_mw"] = 1.2
    assert caps_kw(game) == approx(np.full((1, 2), 200))
    with pytest.raises(StudyError, match=r"pip install 'gridloop\[network\]'"):
        market_of(game | {"hold_voltage": True})


def test_an_overload_by_the_other_customers_is_named(planner, game):
    game["network"]["branches"][0]["limit_mw"] = 0.9
    result = planner.plan_distribution(game).result
    assert "branch 1-2 carries 1 MW at 2026-01-15 00:00, over its limit_mw" in result.warnings[0]
    assert max(result.pricings[1].microgrids[0].import_kw.values) <= 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_any_exchange_within_the_envelopes_keeps_a_random_feeders_limits(game, seed):
    random = np.random.default_rng(seed)
    buses = [{"number": n, "load_mw": 0.05, "load_mvar": 0.02} for n in range(1, 9)]
    branches = [
        line(int(random.integers(1, n)), n, resistance_pu=0.02, reactance_pu=0.02)
        | {"limit_mva": random.uniform(0.45, 0.6)}
        for n in range(2, 9)
    ]
    game["network"] |= {"buses": buses, "branches": branches}
    game["microgrids"] = [microgrid(name, int(random.integers(2, 9)), 700) for name in "ABCD"]
    market = market_of(game)
    grids = [(one.site.grid, one.site.series) for one in market.members]
    most = np.array([np.min(grid.import_limit_kw(series)) for grid, series in grids])
    least = np.array([-np.min(grid.export_limit_kw(series)) for grid, series in grids])
    corners = np.where(np.arange(16)[:, None] >> np.arange(4) & 1, most.clip(max=700), least)
    loading = limits.loading(market.feeder.network, market.feeder.flows(corners, [0] * 16))
    assert 0.97 < loading.max() <= 1 + 1e-6


def test_shares_rise_together_until_their_own_limit_stops_them():
    uses = np.array([[1.0, 1, 1, 0], [0, 0, 1, 0]])
    shares = max_min_shares(uses, np.array([10.0, 1]), np.array([9.0, 3, 9, 7]))
    assert shares == approx([6, 3, 1, 7])
