"""Outage survival, against published figures, arithmetic and a Monte Carlo simulation."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from gridloop.client import StudyError, read_study
from gridloop.model.fuel_tanks import overdrawn_tanks
from gridloop.model.site import Site
from gridloop.planner.reliability import markov, outage_starts
from gridloop.planner.reliability.survival import _by_chain, assess_survival, island_of
from tests.ems.support import STRATEGIES, battery, diesel, load, run, site, solar

GRID = {"import_price_per_kwh": 0.1}
RULE = {"strategy": "load_following"}


def on_grid(demand_kw, **sections):
    return site(demand_kw, **{"grid": GRID, "ems": RULE, **sections})


def island(study):
    return island_of(*run(study))


def curve(study, hours):
    return assess_survival(island(study), hours).curve


def full(size_kwh, **more):
    return battery(size_kwh, backup_soc=1, **more)


def test_two_sets_that_fail_and_a_small_battery():
    # The figures are those of NREL's REopt.jl, test/runtests.jl at 029db01, line 719.
    sets = diesel({"fixed": 2, "unit": 1}, standby={"mean_hours_to_failure": 5})
    store = battery(2, power_per_kwh=0.5, backup_soc=0.5)
    own = island(on_grid([1, 2, 2, 1], generators=[sets], storage=[store]))
    chances = [assess_survival(own, hours).chances[0] for hours in (1, 2, 3)]
    assert chances == approx([1, 0.8704, 0.557056], abs=1e-12)


def test_a_set_that_may_be_out_not_start_or_fail(planner):
    # The same file, line 760: the set must run for the 20 hours that the battery cannot cover.
    standby = {"availability": 0.98, "failure_to_start": 0.1, "mean_hours_to_failure": 100}
    study = on_grid(
        100,
        time={"steps": 2},
        generators=[diesel(standby=standby)],
        storage=[full(400, power_per_kwh=0.25)],
    )
    resilience = planner.evaluate(study).result.resilience
    assert resilience.chance == resilience.curve[23] == approx(0.721394, abs=1e-6)
    assert resilience.curve[:5] == approx([1, 1, 1, 1, 0.882 * 0.99])


@pytest.mark.parametrize("minutes", [60, 15])
def test_failures_do_not_depend_on_the_step(minutes):
    sets = [diesel(standby={"mean_hours_to_failure": 10})]
    study = on_grid(50, time={"steps": 2, "step_minutes": minutes}, generators=sets)
    assert curve(study, 6)[-1] == approx(0.9**6)


def test_yearly_failures_stand_in_for_standby_figures():
    sets = [diesel(failures={"per_year": 78.84, "hours_per_year": 876})]
    assert curve(on_grid([50, 50], generators=sets), 3)[-1] == approx(0.9 * 0.99**3)


def test_a_set_that_is_running_need_not_start():
    sets = [diesel(standby={"failure_to_start": 0.25})]
    study = on_grid(50, grid={"import_price_per_kwh": [0.1, 0.9, 0.1, 0.1]}, generators=sets)
    assert assess_survival(island(study), 2).chances == approx([0.75, 0.75, 1, 0.75])


def test_an_outage_starts_from_the_level_that_the_controller_had_reached():
    study = on_grid([10] * 6, storage=[battery(initial_soc=0.5, backup_soc=0.2)])
    assert assess_survival(island(study), 24).mean_hours == approx([5, 4, 3, 2, 2, 2])


def test_only_the_critical_share_has_to_be_served():
    loads = [load([40, 40], critical_share=0.25), load(500, "shop", critical_share=0)]
    store = full(100, min_soc=0.2, discharge_efficiency=0.9)
    assert curve(on_grid(0, loads=loads, storage=[store]), 24).sum() == approx(7)


def test_a_store_without_the_power_does_not_last():
    study = on_grid([10, 10, 30, 10], storage=[full(1000, discharge_limit_kw=20)])
    assert assess_survival(island(study), 24).mean_hours == approx([2, 1, 0, 3])


def test_a_tank_runs_dry():
    # 50 kW burns 15 + 5 units an hour, which leaves half an hour's worth for the sixth.
    study = on_grid([50, 50], generators=[diesel(no_load_fuel_per_kw_hour=0.05)])
    study["fuels"][0]["tank"] = 110
    assert curve(study, 12).sum() == approx(5)
    assert curve(study | {"storage": [full(125)]}, 12).sum() == approx(8)


def hydrogen(size_kwh, **more):
    return [full(size_kwh, name="cylinders", carrier="hydrogen", **more)]


def reformer(size_kw):
    return [diesel(size_kw, "reformer", carrier="hydrogen")]


@pytest.mark.parametrize(
    ("sections", "hours"),
    [
        ({"storage": hydrogen(100)}, 5),
        ({"storage": hydrogen(100, discharge_limit_kw=19)}, 0),
        ({"storage": hydrogen(100), "loads": [load(10), load(5, "lab", carrier="hydrogen")]}, 4),
        ({"storage": hydrogen(100), "generators": reformer(10)}, 10),
        ({"generators": reformer(19)}, 0),
        ({"generators": reformer(50), "fuels": [{"name": "oil", "price": 1, "tank": 37}]}, 6),
    ],
)
def test_a_fuel_cell_lasts_as_long_as_its_hydrogen(sections, hours):
    # 10 kW of load takes 20 kW of hydrogen, for which a reformer burns 6 units an hour.
    cell = {"input": "hydrogen", "output": "electricity", "size_kw": 20, "efficiency": 0.5}
    study = on_grid(10, time={"steps": 2}, converters=[{"name": "cell", **cell}], **sections)
    assert assess_survival(island(study), 24).mean_hours[0] == approx(hours)


def test_a_boiler_burns_from_the_same_tank():
    loads = [load([50, 50]), load(50, "rooms", carrier="heat")]
    boiler = diesel(name="boiler", carrier="heat", fuel_per_kwh=0.1)
    study = on_grid(0, loads=loads, generators=[diesel(), boiler])
    study["fuels"][0]["tank"] = 100
    assert curve(study, 12).sum() == approx(5)


def test_a_heat_pump_adds_its_critical_heat_to_the_electric_load():
    loads = [load([10, 10]), load(60, "rooms", carrier="heat", critical_share=0.5)]
    pump = {"name": "pump", "size_kw": 100, "heat_per_kwh": 3}
    assert curve(on_grid(0, loads=loads, heaters=[pump], storage=[full(100)]), 9).sum() == approx(5)


def test_with_little_fuel_stores_go_first_and_leave_room_for_the_sun():
    # The battery covers every night, unless the set has filled it and the sun is thrown away.
    study = on_grid(10, renewables=[solar([0, 1])], generators=[diesel()], storage=[full(10)])
    study["fuels"][0]["tank"] = 3
    found = assess_survival(island(study), 24)
    assert found.chances == approx(1)
    study["storage"] = [full(5, power_per_kwh=2)]
    found = assess_survival(island(study), 4)
    assert found.stores_first
    assert found.chances == approx(1)


def test_two_stores_keep_their_power_to_the_end():
    stores = [full(20, power_per_kwh=0.5), full(60, name="other", power_per_kwh=0.25)]
    assert curve(on_grid([20, 20], storage=stores), 9).sum() == approx(4)


def test_typical_days_repeat_themselves_and_are_weighted(planner):
    study = on_grid([10] * 24 + [20] * 24, time={"day_weights": [3, 1]}, storage=[full(300)])
    resilience = planner.evaluate(study).result.resilience
    assert (resilience.chance, resilience.mean_hours) == approx((0.75, 0.75 * 30 + 0.25 * 15))
    assert [list(day.mean_hours) for day in resilience.by_month] == [[30] * 24, [15] * 24]


def test_the_map_goes_by_the_local_month_and_hour(planner):
    time = {"start": "2026-01-31T22:00", "zone": "Asia/Tokyo"}
    study = on_grid([10, 10, 90, 10], time=time, storage=[full(100)])
    found = planner.evaluate(study).result.resilience.by_month
    assert [(one.month, list(one.start_hours), list(one.mean_hours)) for one in found] == [
        (1, [22, 23], [2, 2]),
        (2, [0, 1], [2, 3]),
    ]


def test_very_short_steps_are_joined():
    study = on_grid(10, time={"step_minutes": 1, "steps": 120}, storage=[full(100)])
    found = assess_survival(island(study), 24)
    assert found.island.starts.steps_each == 5
    assert found.mean_hours == approx(10)


def test_too_many_units_fail_in_blocks():
    sets = [diesel({"fixed": 100, "unit": 1}, standby={"failure_to_start": 0.5})]
    own = island(on_grid([50, 50], generators=sets))
    assert own.simplified == ("the 100 units of diesel fail in blocks, 63 in all",)
    assert assess_survival(own, 1).chances == approx(0.5)


def test_an_island_has_no_resilience_and_takes_no_such_limit(planner, flat):
    assert not planner.evaluate(flat).result.HasField("resilience")
    with pytest.raises(StudyError, match=r"limits.survive: is about outages of a grid"):
        planner.plan(flat | {"limits": {"survive": {"hours": 4, "share": 1}}})


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(
    ("curve", "last_kw"), [({}, 20), ({"min_load": 0.3, "min_up_hours": 3, "start_cost": 1}, 0)]
)
def test_a_tank_runs_dry_in_the_series_own_outages(planner, strategy, curve, last_kw):
    grid = GRID | {"available": [1, 0, 0, 0, 1, 1, 1, 0, 1]}
    study = on_grid(50, grid=grid, generators=[diesel(**curve)], ems={"strategy": strategy})
    study["fuels"][0]["tank"] = 21
    outcome = planner.evaluate(study)
    assert list(outcome.dispatch["diesel.kw"][[1, 2, 3, 7]]) == approx([50, last_kw, 0, 50])
    assert last_kw == 0 or any("tank of oil runs dry" in one for one in outcome.result.warnings)


def test_setpoints_that_overdraw_a_tank_are_refused():
    study = on_grid(50, grid=GRID | {"available": [0, 1, 0, 0]}, generators=[diesel()])
    _, design, table = run(study)
    study["fuels"][0]["tank"] = 20
    found = overdrawn_tanks(Site.from_study(read_study(study)), design, table)
    assert list(found) == ["more oil is burnt by step 3 than its tank holds"]


def varied(seed, *, fails=True):
    draw, hours = np.random.default_rng(seed), np.arange(48)
    sun = np.sin((hours % 24 - 6) * np.pi / 12).clip(0) * draw.uniform(0.3, 1, 48)
    losses = {
        "charge_efficiency": 0.9,
        "discharge_efficiency": 0.95,
        "self_discharge_per_hour": 0.01,
    }
    study = on_grid(
        draw.uniform(10, 40, 48).tolist(),
        renewables=[solar(sun.tolist(), draw.uniform(30, 120))],
        storage=[battery(200, power_per_kwh=0.19, min_soc=0.1, backup_soc=0.5, **losses)],
    )
    if fails:
        standby = {"availability": 0.95, "failure_to_start": 0.1, "mean_hours_to_failure": 25}
        curves = {"standby": standby, "no_load_fuel_per_kw_hour": 0.04}
        study["generators"] = [
            diesel({"fixed": 24, "unit": 12}, **curves),
            diesel(8, "small", **curves),
        ]
        study["fuels"][0] |= {"tank": 150} if seed % 2 else {}
    return study


def monte_carlo(study, levels, hours, stores_first, draws=4000):
    """Each outage on its own, written from the study's keys: the share alive, by hour and start."""
    draw, (store,), (pv,) = np.random.default_rng(0), study["storage"], study["renewables"]
    net_kw = np.array(study["loads"][0]["demand_kw"]) - pv["size_kw"] * np.array(
        pv["output_per_kw"]
    )
    shape, sizes = (draws, len(net_kw)), (12, 12, 8)
    up = [(draw.random(shape) < 0.95) & (draw.random(shape) > 0.1) for _ in sizes]
    kwh = np.append(100, levels[:-1]) - 20 + np.zeros(shape)
    fuel, alive, found = np.full(shape, study["fuels"][0].get("tank", math.inf)), True, []
    for hour in range(hours):
        kwh *= 1 - store["self_discharge_per_hour"]
        short = np.roll(net_kw, -hour) + np.zeros(shape)
        give, take = np.minimum(38, kwh * 0.95), np.minimum(38, (180 - kwh) / 0.9)
        for unit, size in zip(up, sizes, strict=True):
            unit &= draw.random(shape) > 1 / 25
            kw = unit * np.clip(short - give if stores_first else short + take, 0, size)
            burnt = (kw > 1e-6) * (0.3 * kw + 0.04 * size) + 1e-30
            share = np.minimum(fuel / burnt, 1)
            short, fuel = short - share * kw, (fuel - share * burnt).clip(0)
        alive = alive & (short <= give + 1e-6)
        kwh = (kwh - np.where(short > 0, short / 0.95, np.maximum(short, -take) * 0.9)).clip(0)
        found.append(alive.mean(axis=0))
    return np.array(found)


@pytest.mark.parametrize("stores_first", [False, True])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_the_chain_agrees_with_a_monte_carlo_simulation(seed, stores_first):
    plant, design, table = run(study := varied(seed))
    found = _by_chain(island_of(plant, design, table), 12, 36, stores_first, False)
    drawn = monte_carlo(study, table["battery.kwh"], 36, stores_first)
    assert found.curve[0] > 0.8 > 0.6 > found.curve[-1]
    assert found.curve[11] > 0.05
    assert found.curve == approx(drawn.mean(axis=1), abs=0.005)
    assert found.chances == approx(drawn[11], abs=0.035)


@pytest.mark.parametrize("seed", range(4))
def test_the_backward_recursion_agrees_with_stepping_forward(seed, monkeypatch):
    monkeypatch.setattr(outage_starts, "_BATCH", 20)
    own = island(varied(seed, fails=False))
    backward, (whole,) = assess_survival(own, 60), own.stores
    # Two halves of the store, which have no table to look up, are followed step by step.
    sized = ("charge_kw", "discharge_kw", "room_kwh", "stored_kwh")
    half = replace(whole, **{field: getattr(whole, field) / 2 for field in sized})
    forward = assess_survival(replace(own, stores=[half, half]), 60)
    assert np.ptp(backward.mean_hours) > 3
    assert forward.mean_hours == approx(backward.mean_hours)


def test_the_compiled_kernel_agrees_with_its_source(monkeypatch):
    own, found = island(varied(1)), []
    for limit in (math.inf, 0):
        monkeypatch.setattr(markov, "_BLOCKS_BEFORE_COMPILING", limit)
        found.append(assess_survival(own, 6).mean_hours)
    assert found[0] == approx(found[1], rel=1e-9)
