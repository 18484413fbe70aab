"""The month's bill from the history, and what the page tells of costs and prices."""

from contextlib import closing
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from gridloop.client import read_study
from gridloop.field.gateway.journal import summary
from gridloop.field.history.billing import MonthBill, bills_monthly
from gridloop.field.history.database import HistoryDatabase, IntervalMean
from gridloop.model.site import Site
from tests.ems.support import battery, site
from tests.field.scada.bench import ANY_PORT, RULE
from tests.field.station.support import PRICE, QUICK, StationBench, ask, every, is_fed, table, until
from tests.server.support import wait_until

# The clocks change in this month, and its 2nd is a Monday.
MARCH = datetime(2026, 3, 1, tzinfo=ZoneInfo("Europe/Berlin"))
NOON = MARCH + timedelta(days=1, hours=12)
TIERS = [{"tiers": [{"up_to": 50, "price": 0.1}, {"price": 0.3}]}]
QUARTERS = {"demand_interval_minutes": 15}
MORNINGS = [{"days": "weekdays", "hours": ["08:00-12:15"]}]


@pytest.mark.parametrize(
    ("tariff", "actual", "idle"),
    [
        (QUARTERS | {"demand": [{"per_kw": 10}]}, 1200, 2000),
        # Without an interval of its own, a peak is the mean over one of the study's hours.
        ({"demand": [{"per_kw": 10}]}, 800, 1000),
        (QUARTERS | {"demand": [{"per_kw": 10, "when": MORNINGS}]}, 400, 2000),
        (QUARTERS | {"demand": [{"per_kw": 10, "ratchet": {"share": 0.5}}]}, 1500, 2000),
        ({"energy": TIERS}, 30 * 0.2, 50 * 0.2),
        # What is sold comes off what is bought, at the price that it is bought for.
        ({"energy": [{"per_kwh": 0.2}], "metering": "net_metering"}, -10 * 0.2, -20 * 0.2),
    ],
)
def test_the_month_is_billed_as_the_tariff_says(tariff, actual, idle):
    grid = {"tariff": tariff, "export_limit_kw": 100, "import_price_per_kwh": 0.1}
    time = {"start": "2026-01-01T00:00", "zone": "Europe/Berlin"}
    checked = Site.from_study(read_study(site(100, time=time, grid=grid)))
    series = {
        "import_kw": [40, 120, 80, 80],
        "idle_import_kw": [200, 100, 50, 50],
        "export_kw": [0, 0, 0, 0, 40],
        "idle_export_kw": [0, 0, 0, 0, 80],
    }
    noon = int(NOON.timestamp())
    means = [
        IntervalMean(noon + 900 * index, f"site.{name}", kw, 900)
        for name, values in series.items()
        for index, kw in enumerate(values)
    ]
    means.append(IntervalMean(noon - 30 * 86_400, "site.import_kw", 300, 900))
    with closing(HistoryDatabase(None, writable=True)) as database:
        database.add(means, [], "Europe/Berlin")
        bill = MonthBill(checked.grid, checked.design({}), MARCH)
        first, again = bill.charges(database), bill.charges(database)
    with closing(HistoryDatabase(None, writable=True)) as emptied:
        assert bill.charges(emptied).idle == 0
    assert bills_monthly(checked.grid) and first == again
    assert (first.actual, first.idle) == pytest.approx((actual, idle))


def recorded(running):
    """The page's trend, once the history has all the rounds."""
    rounds = running.second // running.config.period_seconds
    wait_until(lambda: running.station.historian.revision >= rounds)
    wait_until(lambda: ask(running, "/state").status == 200)
    wait_until(lambda: ask(running, "/state").data["time"] == running.cycle.time.timestamp())
    return ask(running, "/trend").data


def test_a_shaved_peak_counts_against_doing_nothing(bench):
    grid = {"import_price_per_kwh": 0.2, "import_limit_kw": 200, "demand_charge": {"per_kw": 12}}
    grid["demand_charge"]["period"] = "month"
    store = battery(400, power_per_kwh=0.1, initial_soc=1)
    study = site(100, storage=[store], grid=grid, ems=RULE)
    running = bench(study, serve={"page": ANY_PORT}, **every(900)).run(5)
    costs = recorded(running)["costs"]
    assert running.kw("grid") == [60]
    assert (costs["month"]["actual"], costs["month"]["idle"]) == pytest.approx((12, 20), abs=0.01)
    assert costs["charges"] == pytest.approx({"actual": 720, "idle": 1200}, abs=0.1)


def test_vehicles_that_give_power_back_show_it(bench):
    vans = {"name": "vans", "max_kw": 20, "unserved_cost_per_kwh": 1}
    vans["sessions"] = [{"start": "00:00", "end": "12:00", "kwh": 20}]
    vans["discharge"] = {"max_kw": 15, "below_arrival_kwh": 30}
    grid = {"import_price_per_kwh": {"daily": [0.9] + [0.1] * 23}}
    study = site(50, deferrable_loads=[vans], grid=grid)
    running = bench(study, serve={"page": ANY_PORT}, **every(300)).run(3)
    assert recorded(running)["past"]["kw"]["vans"][-2] == pytest.approx(15)
    shown = {one["name"]: one["gain"] * one["kw"] for one in ask(running, "/state").data["assets"]}
    assert shown == pytest.approx({"town": -50, "vans": 15, "grid": 35})
    assert "vans -15.0 -> -15.0 kW" in summary(running.cycle)


@pytest.mark.slow
def test_a_measured_price_is_recorded_and_shown_before_a_fed_one(bench, tmp_path, monkeypatch):
    monkeypatch.setattr(StationBench, "tells_prices", True)
    (file := tmp_path / "prices.csv").write_text(table([0.5, 0.6]))
    feeds = {PRICE: {"file": str(file), **QUICK}}
    running = bench(
        site(50, storage=[battery()], grid={"import_price_per_kwh": 0.2}),
        serve={"page": ANY_PORT},
        feeds=feeds,
    )
    until(running, is_fed(running)).run(130)
    wait_until(lambda: running.station.historian.revision >= 3)
    assert ask(running, "/trend").data["plan"]["price"][:3] == [0.2, 0.6, 0.2]
    with running.station.historian.database() as database:
        prices = [one.mean for one in database.means(0, 2**40, 60, [PRICE])]
    assert prices[:2] == pytest.approx([0.2, 0.2])


def test_a_history_that_cannot_be_read_does_not_pass_for_an_empty_one(bench, tmp_path):
    (file := tmp_path / "history.db").write_text("time,kW\n" * 100)
    study = site(50, grid={"import_price_per_kwh": 0.2}, ems=RULE)
    running = bench(study, serve={"page": ANY_PORT}, history={"file": str(file)}, **every(900))
    assert "not a database" in recorded(running.run())["fault"]
