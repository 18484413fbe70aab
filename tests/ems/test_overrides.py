"""The live stream's plan under an operator's overrides."""

import math
import random
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from gridloop.client import read_study
from gridloop.ems.live.session import Stream
from gridloop.model.schedule import from_schedule
from gridloop.v1.control_pb2 import QUALITY_OPTIMAL, ControlRequest, Opening, Reading
from tests.ems.support import STRATEGIES, battery, diesel, site, solar

START = datetime(2026, 1, 1, tzinfo=UTC)
GRID = {"import_price_per_kwh": 0.1, "export_price_per_kwh": 0.05, "export_limit_kw": 100}
each_strategy = pytest.mark.parametrize("strategy", STRATEGIES)


def opened(study):
    stream = Stream()
    stream.answer(ControlRequest(opening=Opening(study=read_study(study), deadline_seconds=600)))
    return closing(stream)


def ask(stream, *overrides, sequence=1, hours=0.0):
    """Each override is an asset, a kind, a value and the hours from the start at which it ends."""
    reading = Reading(sequence=sequence, time=START + timedelta(hours=hours))
    for asset, kind, value, until in overrides:
        end = until and START + timedelta(hours=until)
        reading.overrides.add(asset=asset, kind=f"OVERRIDE_KIND_{kind}", value=value, until=end)
    return stream.answer(ControlRequest(reading=reading))[0]


def plan(study, *overrides):
    with opened(study) as stream:
        response = ask(stream, *overrides)
    assert response.quality == QUALITY_OPTIMAL, response.reason
    return {key: kw.round(3).tolist() for key, kw in from_schedule(response.plan).items()}


@pytest.mark.parametrize("forecast", ["perfect", "learned"])
def test_a_store_is_kept_for_the_hour_in_which_an_import_limit_needs_it(forecast):
    grid = {"import_price_per_kwh": [0.5, 0.1, 0.1] + [0.1] * 21}
    study = site([40, 40, 90] + [40] * 21, storage=[battery(initial_soc=0.5)], grid=grid)
    study["ems"] = {"forecast": forecast}
    assert plan(study)["battery.kw"][0] == 40
    planned = plan(study, ("grid", "IMPORT_LIMIT", 40, 3))
    assert planned["battery.kw"][:3] == [0, 0, 50]
    assert not any(planned["town.unserved_kw"])


def test_room_is_made_for_what_an_export_limit_will_keep_in():
    store = battery(initial_soc=1, cost={"per_kwh": 0.2})
    study = site(0, renewables=[solar([0, 0.8] + [0] * 22)], storage=[store], grid=GRID)
    assert plan(study)["grid.kw"][:2] == [0, -80]
    planned = plan(study | {"storage": [battery(initial_soc=1)]}, ("grid", "EXPORT_LIMIT", 45, 2))
    assert planned["battery.kw"][0] >= 35
    assert (planned["grid.kw"][1], planned["solar.curtailed_kw"][1]) == (-45, 0)


def test_the_plan_returns_to_the_cheapest_when_an_override_ends():
    study = site(60, generators=[diesel(min_load=0.3)], grid=GRID)
    planned = plan(study, ("diesel", "MANUAL", 45, 2))
    assert (planned["diesel.kw"][:3], planned["grid.kw"][:3]) == ([45, 45, 0], [15, 15, 60])
    dear = study | {"grid": {"import_price_per_kwh": 0.9}}
    assert plan(dear, ("diesel", "OFF", 0, 2))["diesel.kw"][:3] == [0, 0, 60]


@pytest.mark.parametrize(("outages", "later_kw"), [("announced", 0), ("surprise", 60)])
def test_turning_a_set_off_changes_nothing_that_is_known_of_its_later_outages(outages, later_kw):
    unit = diesel(available=[1, 1, 0, 1], outages=outages)
    study = site(60, generators=[unit], grid={"import_price_per_kwh": 0.9})
    assert plan(study, ("diesel", "OFF", 0, 1))["diesel.kw"][:4] == [0, 60, later_kw, 60]


def test_an_override_is_not_taken_for_the_one_before_it():
    study = site(60, generators=[diesel(min_load=0.3)], storage=[battery()], grid=GRID)
    orders = [("grid", "TARGET", 20), ("diesel", "MANUAL", 45), ("battery", "MANUAL", -10)]
    with opened(study) as stream:
        for count, (asset, kind, kw) in enumerate(orders):
            response = ask(stream, (asset, kind, kw, 2), sequence=count + 1, hours=count / 1000)
            assert response.setpoints[asset].kw == pytest.approx(kw)
            assert from_schedule(response.plan)[f"{asset}.kw"][1] == pytest.approx(kw)


def test_a_target_is_planned_for_though_it_sets_a_billing_peak():
    grid = GRID | {"demand_charge": {"per_kw": 100, "period": "month"}}
    planned = plan(site(60, renewables=[solar(0.9)], grid=grid), ("grid", "TARGET", 50, 2))
    assert planned["grid.kw"][:3] == [50, 50, -30]


@each_strategy
@pytest.mark.parametrize(
    ("override", "wanted"),
    [
        (("grid", "EXPORT_LIMIT", 10), {"grid.kw": -10, "solar.curtailed_kw": 30}),
        (("grid", "TARGET", 5), {"grid.kw": 5, "solar.kw": 15}),
        (("grid", "TARGET", -70), {"grid.kw": -70, "diesel.kw": 30}),
        (("solar", "MANUAL", 25), {"grid.kw": -5}),
        (("solar", "OFF", 0), {"grid.kw": 20, "solar.curtailed_kw": 60}),
        (("diesel", "MANUAL", 35), {"grid.kw": -75, "diesel.units_on": 1}),
    ],
)
def test_every_strategy_follows_each_kind(strategy, override, wanted):
    study = site(20, renewables=[solar(0.6)], generators=[diesel(min_load=0.2)], grid=GRID)
    planned = plan(study | {"ems": {"strategy": strategy}}, (*override, 5))
    assert {key: planned[key][0] for key in wanted} == wanted


@each_strategy
def test_only_a_limit_that_lasts_out_the_step_sheds_load(strategy):
    study = site(60, grid=GRID, ems={"strategy": strategy})
    for override, shed_kw in [
        (("grid", "IMPORT_LIMIT", 25, 1), 35),
        (("grid", "IMPORT_LIMIT", 25, 0.1), 0),
        (("grid", "TARGET", 25, 1), 0),
    ]:
        assert plan(study, override)["town.unserved_kw"][0] == shed_kw


@each_strategy
@pytest.mark.parametrize(("stated", "kwh"), [({}, 80), ({"backup_soc": 0.5}, 20)])
def test_a_store_goes_to_its_commanded_backup_level(strategy, stated, kwh):
    grid = {"import_price_per_kwh": [0.3] + [0.1] * 23}
    study = site(60, storage=[battery(initial_soc=0.5, **stated)], grid=grid)
    planned = plan(study | {"ems": {"strategy": strategy}}, ("battery", "BACKUP", kwh / 100, 2))
    assert planned["battery.kwh"][0] == kwh
    assert min(planned["battery.kwh"][2:], default=100) >= 100 * stated.get("backup_soc", 0)


def test_a_bad_override_is_named_and_ignored():
    with opened(site(60, generators=[diesel()], grid=GRID)) as stream:
        response = ask(
            stream,
            ("deisel", "OFF", 0, 1),
            ("diesel", "MANUAL", math.nan, 1),
            ("diesel", "BACKUP", 0.5, 1),
            ("grid", "IMPORT_LIMIT", 0, None),
            ("grid", "IMPORT_LIMIT", 0, -1),
        )
    said = [one for one in response.warnings if "override" in one]
    for warning, words in zip(said, ["'diesel'?", "not nan", "kind", "until"], strict=True):
        assert words in warning
    assert response.setpoints["grid"].kw == 60


def test_the_billing_peak_is_that_of_the_finished_steps():
    study = site(
        [30, 70, 50] + [10] * 21, grid=GRID | {"demand_charge": {"per_kw": 10, "period": "month"}}
    )
    with opened(study) as stream:
        peaks = [ask(stream, sequence=hour + 1, hours=hour).billing_peak_kw for hour in range(4)]
    assert [one["grid.demand_charge"] for one in peaks] == pytest.approx([0, 30, 70, 70])


@pytest.mark.slow
@each_strategy
@pytest.mark.parametrize("seed", range(8))
def test_no_mix_of_overrides_leaves_a_reading_without_checked_setpoints(strategy, seed):
    draw = random.Random(seed)
    study = site(
        [draw.uniform(10, 120) for _ in range(24)],
        renewables=[solar([draw.random() for _ in range(24)])],
        generators=[
            diesel(
                min_load=0.3, min_up_hours=draw.choice([0, 3]), ramp_per_hour=draw.choice([0.4, 1])
            )
        ],
        storage=[
            battery(
                backup_soc=0.3, self_discharge_per_hour=0.01, charge_from_grid=draw.random() < 0.5
            )
        ],
        grid=GRID
        | {
            "import_limit_kw": 80,
            "demand_charge": {"per_kw": 8, "period": "month"},
            "available": [float(draw.random() < 0.8) for _ in range(24)],
        },
        ems={"strategy": strategy, "forecast": "learned"},
    )
    ranges = {
        ("grid", "IMPORT_LIMIT"): (0, 80),
        ("grid", "EXPORT_LIMIT"): (0, 100),
        ("grid", "TARGET"): (-100, 80),
        ("battery", "BACKUP"): (0, 1),
        ("battery", "MANUAL"): (-100, 100),
        **{(name, kind): (0, 100) for name in ("diesel", "solar") for kind in ("MANUAL", "OFF")},
    }
    with opened(study) as stream:
        for count in range(20):
            hours = 0.4 * count
            chosen = draw.sample(sorted(ranges), draw.randint(0, 4))
            overrides = [
                (*key, draw.uniform(*ranges[key]), hours + draw.uniform(0, 4)) for key in chosen
            ]
            response = ask(stream, *overrides, sequence=count + 1, hours=hours)
            assert response.quality == QUALITY_OPTIMAL, (count, overrides, response.reason)


def test_a_leaking_store_is_drawn_down_to_its_backup_within_a_step():
    store = battery(initial_soc=0.4, backup_soc=0.3, self_discharge_per_hour=0.01)
    study = site(60, storage=[store], grid=GRID | {"import_limit_kw": 10})
    with opened(study) as stream:
        response = ask(stream, hours=0.5)
    assert response.quality == QUALITY_OPTIMAL
    assert response.setpoints["battery"].kwh == pytest.approx(30 * 0.99**0.5)


PEAKY = GRID | {"demand_charge": {"per_kw": 100, "period": "month"}}


@pytest.mark.parametrize(
    ("soc", "order", "wanted"),
    [
        (0, ("MANUAL", -40, 2), [-40, -40]),
        (0, ("MANUAL", -40, 5), [-40, -40, -20, 0, 0]),
        (1, ("MANUAL", 0, 3), [0, 0, 0]),
        (1, ("MANUAL", 45, 4), [45, 45, 10, 0]),
        (1, ("OFF", 0, 3), [0, 0, 0]),
    ],
)
def test_a_store_is_planned_as_it_is_held_though_that_sets_a_billing_peak(soc, order, wanted):
    study = site([60, 60, 90, 60, 60, 120] + [60] * 18, storage=[battery(initial_soc=soc)])
    planned = plan(study | {"grid": PEAKY}, ("battery", *order))
    assert planned["battery.kw"][: len(wanted)] == wanted
    assert not any(planned["town.unserved_kw"])


@pytest.mark.parametrize(("grid", "start_cost"), [(PEAKY, 0), (GRID, 100)])
def test_so_is_a_set_whatever_a_peak_or_a_start_costs(grid, start_cost):
    study = site([90, 90] + [20] * 22, generators=[diesel(start_cost=start_cost)], grid=grid)
    assert plan(study, ("diesel", "MANUAL", 5, 2))["diesel.kw"][:2] == [5, 5]


def test_a_manual_charge_is_obeyed_in_the_last_minute_of_a_step():
    with opened(site(60, storage=[battery(initial_soc=0)], grid=PEAKY)) as stream:
        response = ask(stream, ("battery", "MANUAL", -40, 2), hours=59 / 60)
    assert from_schedule(response.plan)["battery.kw"][:2] == pytest.approx([-40, -40])


@pytest.mark.parametrize(
    ("limit", "orders"), [({"import_limit_kw": 85}, []), ({}, [("grid", "IMPORT_LIMIT", 85, 9)])]
)
def test_a_manual_charge_gives_way_to_a_limit_and_the_load_and_then_catches_up(limit, orders):
    with opened(site(60, storage=[battery(initial_soc=0)], grid=PEAKY | limit)) as stream:
        response = ask(stream, ("battery", "MANUAL", -50, 4), *orders)
    planned = from_schedule(response.plan)
    assert planned["battery.kw"][:4] == pytest.approx([-25] * 4)
    assert not planned["town.unserved_kw"].any()
    assert response.marginal_price_per_kwh["electricity"] <= 10
