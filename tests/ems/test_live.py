"""The control stream, through a real socket."""

import math
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from queue import SimpleQueue

import grpc
import numpy as np
import pytest
from pytest import approx

from gridloop.client import read_study
from gridloop.model.schedule import from_schedule
from gridloop.v1 import control_pb2
from gridloop.v1.control_pb2 import ControlRequest, Opening, Reading
from gridloop.v1.control_pb2_grpc import ControlServiceStub
from tests.ems.patterned_sites import patterned_site
from tests.ems.sites import random_site
from tests.ems.support import STRATEGIES, assert_same, battery, diesel, site, solar, without_series

START = datetime(2026, 1, 1, tzinfo=UTC)
MONTHLY, YEARLY = ({"demand_charge": {"per_kw": 10, "period": one}} for one in ("month", "year"))
RATCHET = {
    "tariff": {"demand": [{"per_kw": 10, "ratchet": {"share": [0.5], "lookback_months": 3}}]}
}


@pytest.fixture
def open_stream(ems_address):
    @contextmanager
    def opened(study, start=START, **terms):
        requests, count = SimpleQueue(), iter(range(1, 10**9))
        terms = {"deadline_seconds": 60, **terms}
        requests.put(ControlRequest(opening=Opening(study=read_study(study), **terms)))
        with grpc.insecure_channel(ems_address) as channel:
            replies = ControlServiceStub(channel).Control(iter(requests.get, None))

            def send(seconds, measurements=None, **more):
                time = start + timedelta(seconds=seconds)
                more = {"sequence": next(count), "measurements": measurements, **more}
                requests.put(ControlRequest(reading=Reading(time=time, **more)))
                return next(replies)

            try:
                next(replies)
                yield send
            finally:
                requests.put(None)

    return opened


def kw(reply, name):
    return reply.setpoints[name].kw


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("seed", range(8))
def test_a_reading_a_step_reproduces_the_simulation(ems, open_stream, seed, strategy):
    study = random_site(seed, strategy)
    series, start = without_series(study)[1], datetime(2026, 1, 31, 20, tzinfo=UTC)
    with open_stream(study, start, ends_with_series=True) as send:
        replies = [
            send(60 * study["time"]["step_minutes"] * step, {k: v[step] for k, v in series.items()})
            for step in range(12)
        ]
    assert {(one.quality, one.reason) for one in replies} == {(control_pb2.QUALITY_OPTIMAL, "")}
    plans = [from_schedule(reply.plan) for reply in replies]
    assert_same(
        {key: np.array([one[key][0] for one in plans]) for key in plans[0]}, ems.simulate(study)
    )


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("seed", range(8, 14))
def test_readings_inside_a_step_never_need_the_fallback(open_stream, seed, strategy):
    study = random_site(seed, strategy)
    series, start = without_series(study)[1], datetime(2026, 1, 31, 20, tzinfo=UTC)
    with open_stream(study, start, valid_seconds=700) as send:
        for index in range(24):
            reply = send(500 * index, {key: values[index // 2] for key, values in series.items()})
            assert (reply.quality, reply.reason) == (control_pb2.QUALITY_OPTIMAL, "")


def test_a_reply_has_its_sequence_expiry_plan_and_price(open_stream):
    with open_stream(site(40, generators=[diesel()]), valid_seconds=5) as send:
        reply = send(10, {"town.demand_kw": 55}, sequence=7)
    assert reply.sequence == 7
    assert reply.expires.ToDatetime(UTC) == START + timedelta(seconds=15)
    assert list(reply.plan.assets["diesel"].kw.values) == approx([55] + [40] * 23)
    assert reply.marginal_price_per_kwh["electricity"] == approx(0.3)


def test_the_rest_of_a_cheap_hour_fills_the_store(open_stream):
    grid = {"import_price_per_kwh": [0.1] + [0.5] * 23}
    with open_stream(site(20, grid=grid, storage=[battery()]), valid_seconds=60) as send:
        reply = send(2700, {"town.demand_kw": 20, "battery.kwh": 80})
    assert kw(reply, "battery") == approx(-80)  # 20 kWh in a quarter of an hour


def test_a_unit_once_started_stays_on_for_the_step(open_stream):
    study = site(0, generators=[diesel(min_load=0.3)], ems={"forecast": "persistence"})
    with open_stream(study, valid_seconds=5) as send:
        readings = [(0, 50), (1, 0), (3600, 0)]
        on = [
            send(at, {"town.demand_kw": load}).setpoints["diesel"].units_on for at, load in readings
        ]
    assert on == [1, 1, 0]


@pytest.mark.parametrize("strategy", STRATEGIES[:2])
def test_a_level_below_its_band_is_steered_back_but_not_by_shedding(open_stream, strategy):
    study = site(
        50, generators=[diesel()], storage=[battery(min_soc=0.2)], ems={"strategy": strategy}
    )
    with open_stream(study) as send:
        spare = send(0, {"town.demand_kw": 50, "battery.kwh": 5})
        tight = send(3600, {"town.demand_kw": 96, "battery.kwh": 5})
    assert (kw(spare, "battery"), spare.setpoints["battery"].kwh) == approx((-15, 20))
    assert (kw(tight, "battery"), tight.setpoints["town"].unserved_kw) == approx((-4, 0))


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("leak", [0, 0.02])
def test_an_overfull_battery_is_no_fault(open_stream, strategy, leak):
    store = battery(self_discharge_per_hour=leak)
    study = site(10, renewables=[solar(1)], storage=[store], ems={"strategy": strategy})
    with open_stream(study) as send:
        reply = send(0, {"town.demand_kw": 10, "solar.output_per_kw": 1, "battery.kwh": 100.4})
    assert (reply.quality, list(reply.warnings)) == (control_pb2.QUALITY_OPTIMAL, [])
    assert kw(reply, "battery") >= min(100.4 * (1 - leak) - 100, 0) - 1e-6
    assert reply.setpoints["battery"].kwh <= 100.4


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("tripped", ["cheap", "battery"])
def test_a_tripped_asset_is_dispatched_around(open_stream, strategy, tripped):
    units = [
        diesel(name="cheap", min_load=0.3, min_up_hours=4),
        diesel(name="dear", fuel_per_kwh=0.4),
    ]
    study = site(
        90, generators=units, storage=[battery(10, initial_soc=1)], ems={"strategy": strategy}
    )
    with open_stream(study, valid_seconds=5) as send:
        assert kw(send(0, {"town.demand_kw": 90}), "cheap") > 0
        reply = send(1, {"town.demand_kw": 90, f"{tripped}.available": 0})
    assert (kw(reply, tripped), reply.setpoints["town"].served_kw) == approx((0, 90))
    assert reply.quality == control_pb2.QUALITY_OPTIMAL


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_set_that_is_started_by_hand_within_its_down_time_is_taken_as_running(
    open_stream, strategy
):
    """It runs in the first hour and is off in the second. In the third, someone starts it."""
    unit = diesel(min_load=0.3, min_up_hours=2, min_down_hours=6)
    study = site(50, generators=[unit], grid={"import_price_per_kwh": 0.1})
    with open_stream(study | {"ems": {"strategy": strategy}}) as send:
        readings = [(0, 1), (3600, 1), (7200, 0), (9000, 1), (10_800, 1)]
        replies = [send(at, {"diesel.units_on": on}) for at, on in readings]
    assert {(one.quality, one.reason) for one in replies} == {(control_pb2.QUALITY_OPTIMAL, "")}
    assert kw(replies[-1], "diesel") == approx(30)


@pytest.mark.parametrize("bad", [{"town.demand_kw": math.nan}, {"town.demand_kw": -999}, {}])
def test_a_bad_or_missing_value_holds_the_last_good_one_until_it_is_stale(open_stream, bad):
    with open_stream(site(70, generators=[diesel()]), max_age_seconds=10) as send:
        send(0, {"town.demand_kw": 40})
        held, stale = send(5, bad), send(11, bad)
    assert (kw(held, "diesel"), len(held.warnings)) == (approx(40), len(bad))
    assert kw(stale, "diesel") == approx(70)
    assert "town.demand_kw is stale, so 70 is assumed." in stale.warnings


def test_stale_sun_is_not_counted_on_and_a_stale_store_is_left_idle(open_stream):
    study = site(50, renewables=[solar(0.3)], generators=[diesel()], storage=[battery()])
    measured = {"town.demand_kw": 50, "solar.output_per_kw": 0.3, "battery.kwh": 90}
    with open_stream(study) as send:
        fresh = send(0, measured)
        frozen = send(100, measured, age_seconds={"solar.output_per_kw": 100, "battery.kwh": 100})
    assert [kw(fresh, name) for name in ("solar", "battery", "diesel")] == approx([30, 20, 0])
    assert [kw(frozen, name) for name in ("solar", "battery", "diesel")] == approx([0, 0, 50])


def test_repeated_and_late_readings_change_nothing(open_stream):
    with open_stream(site(40, generators=[diesel()]), valid_seconds=5) as send:
        first = send(10, {"town.demand_kw": 40}, sequence=5)
        ignored = [
            send(11, {"town.demand_kw": 90}, sequence=5),
            send(12, {"town.demand_kw": 90}, sequence=4),
            send(9, {"town.demand_kw": 90}, sequence=6),
            send(-1, {"town.demand_kw": 90}, sequence=7),
        ]
    for reply, why in zip(ignored, ("repeat", "order", "order", "time.start"), strict=True):
        assert why in reply.warnings[0]
        assert (reply.sequence, reply.expires, kw(reply, "diesel")) == (
            5,
            first.expires,
            approx(40),
        )


def test_new_prices_stand_until_they_run_out(open_stream):
    study = site(20, grid={"import_price_per_kwh": 0.1}, storage=[battery(20)])
    spike = {"start": START + timedelta(hours=2), "series": {"values": [0.9]}}
    with open_stream(study) as send:
        replies = [send(0, forecast={"grid.import_price_per_kwh": spike})]
        replies += [send(3600 * hour) for hour in (1, 2, 3)]
    assert [kw(reply, "grid") for reply in replies] == approx([20, 40, 0, 20])
    assert not replies[-1].checkpoint.forecast


def test_the_billing_peak_is_the_measured_mean_of_a_step(open_stream):
    grid = {"import_price_per_kwh": 0.1, "demand_charge": {"per_kw": 10, "period": "month"}}
    with open_stream(site(20, grid=grid)) as send:
        send(0, {"town.demand_kw": 20})
        send(900, {"town.demand_kw": 20, "grid.kw": 100})
        reply = send(3600, {"town.demand_kw": 20, "grid.kw": 20})
    assert reply.checkpoint.state.peaks["grid.demand_charge"].peak_kw == approx(40)


def test_a_stream_resumes_where_another_left_off_even_after_a_long_gap(open_stream):
    study = site([30, 60] * 12, generators=[diesel(min_load=0.5)], storage=[battery()])
    with open_stream(study, valid_seconds=600) as send:
        checkpoint = [send(600 * index) for index in range(9)][-1].checkpoint
        unbroken = send(5400)
    with open_stream(study, valid_seconds=600, resume=checkpoint) as send:
        resumed, years_on = send(5400, sequence=10), send(3600 * 20_000, sequence=11)
    assert_same(from_schedule(resumed.plan), from_schedule(unbroken.plan), steps=1)
    assert years_on.checkpoint.state.step == 20_000
    assert years_on.quality == control_pb2.QUALITY_OPTIMAL


@pytest.mark.parametrize(
    ("charge", "minutes", "days", "billed_kw"),
    [
        (MONTHLY, 5, 25, 90),
        (MONTHLY, 5, 55, 0),
        (YEARLY, 60, 300, 90),
        (YEARLY, 60, 420, 0),
        (YEARLY, 60, 40_000, 0),
        (RATCHET, 60, 100, 45),
        (RATCHET, 60, 130, 0),
    ],
)
def test_a_billing_peak_lasts_through_a_gap_until_its_period_ends(
    open_stream, charge, minutes, days, billed_kw
):
    grid = {"import_price_per_kwh": 0.1, **charge}
    study = site(90, time={"step_minutes": minutes}, grid=grid, ems={"strategy": "load_following"})
    with open_stream(study) as send:
        send(0)
        assert list(send(86_400 * days).billing_peak_kw.values()) == approx([billed_kw])


@pytest.mark.parametrize(("days", "kwh"), [(30.5, 100), (89.5, 0)])
def test_so_does_the_months_energy(open_stream, days, kwh):
    tiers = [{"up_to": 5000, "price": 0.1}, {"price": 0.6}]
    study = site(100, grid={"tariff": {"energy": [{"tiers": tiers}]}}, ems={"forecast": "learned"})
    with open_stream(study) as send:
        send(0)
        assert send(86_400 * days).checkpoint.state.usage["grid.energy[0]"].used == approx(kwh)


def test_no_store_wears_in_a_gap(open_stream):
    """It gives 50 kWh in the first hour, and its years allow it 100 a day."""
    cost = {"capital": 100, "life_cycles": 3650, "life_years": 10}
    grid = {"import_price_per_kwh": {"daily": [0.9] + [0.1] * 23}}
    with open_stream(site(50, storage=[battery(initial_soc=1, cost=cost)], grid=grid)) as send:
        assert kw(send(0), "battery") == approx(50)
        assert send(864_000).checkpoint.state.usage["battery.wear"].used == approx(50 - 1000)


def test_no_sun_is_billed_in_a_gap_under_buy_all_sell_all(open_stream):
    tariff = {"metering": "buy_all_sell_all", "energy": [{"per_kwh": 0.1, "export_per_kwh": 0.05}]}
    grid = {"tariff": tariff, "export_limit_kw": 100, **MONTHLY}
    with open_stream(site(20, renewables=[solar(0.8)], grid=grid)) as send:
        assert kw(send(0), "solar") == approx(80)
        assert send(7200).billing_peak_kw["grid.demand_charge"] == approx(20)


@pytest.mark.parametrize(
    "damage",
    [
        {"samples": {"town.demand_kw": {"value": 10, "at_seconds": math.nan}}},
        {"forecast": {"town.demand_kw": {"start": START, "series": {"values": [math.inf]}}}},
        {"forecast": {"town.demand_kw": {"start": START + timedelta(hours=2)}}},
    ],
)
def test_a_damaged_checkpoint_is_refused(open_stream, damage):
    study = site(10, generators=[diesel()])
    with pytest.raises(grpc.RpcError) as refusal, open_stream(study, resume=damage):
        pass
    assert "opening.resume: is damaged" in refusal.value.details()


def test_a_stream_that_reads_a_fuel_gauge_resumes(open_stream):
    study = site(50, generators=[diesel()], fuels=[{"name": "oil", "price": 1, "tank": 60}])
    with open_stream(study) as send:
        checkpoint = [send(at, {"diesel.fuel_level": 0.1}) for at in (0, 1)][-1].checkpoint
    with open_stream(study, resume=checkpoint) as send:
        assert kw(send(2, sequence=3), "diesel") == approx(6 / 0.3, rel=1e-3)


def test_a_checkpoint_of_another_site_is_refused(open_stream):
    with open_stream(site(10, generators=[diesel()])) as send:
        checkpoint = send(0).checkpoint
    other = site(10, generators=[diesel(name="other")])
    with pytest.raises(grpc.RpcError) as refusal, open_stream(other, resume=checkpoint):
        pass
    assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert "opening.resume" in refusal.value.details()


def test_the_plan_covers_the_horizon_though_the_window_is_one_step(ems, open_stream):
    study = patterned_site("peak", 0, days=10)
    with open_stream(study, datetime(2026, 6, 1, tzinfo=UTC), ends_with_series=True) as send:
        demand, sun = study["loads"][0]["demand_kw"], study["renewables"][0]["output_per_kw"]
        readings = (
            {"town.demand_kw": a, "solar.output_per_kw": b}
            for a, b in zip(demand, sun, strict=True)
        )
        replies = [send(3600 * step, next(readings)) for step in range(30)]
    simulated = ems.table(study)["battery.kw"]
    for reply, expected in zip(replies, simulated, strict=False):
        planned = reply.plan.assets["battery"].kw.values
        assert len(planned) == 24
        assert planned[0] == approx(kw(reply, "battery")) == approx(expected, abs=1e-4)
