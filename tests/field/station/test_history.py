"""What the gateway records, and the way back into a study."""

import csv
import os
import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from typer.testing import CliRunner

from gridloop.cli.main import app
from gridloop.client import read_study
from gridloop.field.history.costs import running_cost
from gridloop.field.history.database import (
    HistoryDatabase,
    HistoryError,
    IntervalMean,
    LoggedEvent,
)
from gridloop.field.scada.commands import CommandSource, SetGrid
from gridloop.inputs.studies.study import Reading
from gridloop.model.site import Site
from tests.ems.support import battery, diesel, site, solar
from tests.field.scada.bench import GRID, RULE, SUNNY
from tests.field.station.support import START, every
from tests.server.support import wait_until

DAY = 86_400
NEW_YEAR = int(START.timestamp())


@pytest.fixture
def file(tmp_path):
    return tmp_path / "history.db"


def export(file, *options, code=0):
    out = file.with_name("history.csv")
    result = CliRunner().invoke(app, ["history", str(file), "--out", str(out), *options])
    assert result.exit_code == code, result.output
    if code:
        return result.output
    with out.open(newline="") as opened:
        return list(csv.DictReader(opened))


def column(file, name, **keys):
    return {"file": str(file.with_name("history.csv")), "column": name, **keys}


def store(file, minutes, zone="UTC", events=()):
    with closing(HistoryDatabase(file, writable=True)) as database:
        database.add(
            (IntervalMean(at, "town.demand_kw", kw, 60) for at, kw in minutes), events, zone
        )


@pytest.mark.parametrize("start", ["2026-03-29T00:00", "2026-10-25T00:00"])
def test_a_night_when_the_clocks_change_comes_back_in_a_study(bench, file, start):
    time = {"start": start, "zone": "Europe/Berlin", "step_minutes": 30}
    demand, sun = 20.0 + 7 * np.arange(10) % 23, np.linspace(0.1, 0.9, 10)
    # The sun is curtailed, which must not pass for less sun.
    study = site(
        demand, time=time, renewables=[solar(sun)], grid={"import_price_per_kwh": 0.2}, ems=RULE
    )
    recorded = bench(study, history={"file": str(file)}, **every(900)).run(21)
    recorded.stop()
    rows = export(file)
    assert len({row["interval_start"][-6:] for row in rows}) == 2
    again = study | {"time": {"zone": "Europe/Berlin", "step_minutes": 30}}
    again["loads"] = site(column(file, "town.demand_kw"))["loads"]
    again["renewables"] = [solar(column(file, "solar.output_per_kw"))]
    reading = Reading(again)
    read = Site.from_study(reading.study)
    assert (reading.warnings, read.calendar.start) == ([], recorded.plant.site.calendar.start)
    assert read.series["town.demand_kw"] == pytest.approx(demand)
    assert read.series["solar.output_per_kw"] == pytest.approx(sun, abs=1e-5)
    imported_kwh = sum(moment["grid.kw"] for moment in recorded.done[:20]) / 4
    assert sum(float(row["grid.kw"]) for row in rows) / 4 == pytest.approx(imported_kwh, abs=0.1)
    cost = sum(float(row["site.cost_per_hour"]) for row in rows) / 4
    assert cost == pytest.approx(0.2 * imported_kwh, abs=0.02)


def test_a_lost_meter_and_a_restart_leave_gaps_and_not_old_values(bench, file):
    faults = [f"disconnect {name} at 10m for 10m" for name in ("town", "grid")]
    recorded = bench(SUNNY, *faults, history={"file": str(file)}, **every(300)).run(6)
    recorded.stop()
    recorded.second += 600
    recorded.plant.run_until(recorded.second)
    recorded.restart()
    recorded.run(3).stop()
    known = [bool(row["town.demand_kw"]) for row in export(file, "--step-minutes", "5")]
    assert known == [True, True, False, False, True, False, False, False, True, True]


def test_a_gateway_that_watches_beside_one_that_writes_records_nothing(bench, file):
    """It would take the curtailed sun for all that there is."""
    study = site(20, renewables=[solar(0.9)], grid={"import_price_per_kwh": 0.2}, ems=RULE)
    keys = {"history": {"file": str(file)}, **every(900)}
    writing = bench(study, **keys).run(3)
    wait_until(lambda: writing.station.historian.revision == 3)
    watching = bench(study | {"renewables": [solar(0.2)]}, write=False, **keys)
    watching.run(3).stop()
    writing.stop()
    assert [row["solar.output_per_kw"] for row in export(file)] == ["0.9"] * 2
    assert len(export(file, "--events")) == 1
    watching.restart()
    watching.run(2).stop()
    assert export(file)[-1]["solar.output_per_kw"] == "0.2"


def test_gaps_are_blank_or_filled_from_the_same_weekday(file):
    minutes = np.arange(NEW_YEAR, NEW_YEAR + 9 * DAY, 60)
    kw = 10.0 + minutes // DAY % 7 + minutes // 3600 % 24
    is_kept = (minutes < NEW_YEAR + 7.25 * DAY) | (minutes >= NEW_YEAR + 8.5 * DAY)
    store(file, zip(minutes[is_kept].tolist(), kw[is_kept].tolist(), strict=True))
    study = site(column(file, "town.demand_kw"), generators=[diesel()])
    assert sum(not row["town.demand_kw"] for row in export(file)) == 4 * 30
    with pytest.raises(Exception, match="missing for up to 30 h"):
        read_study(study)
    export(file, "--fill")
    assert list(read_study(study).loads[0].demand_kw.values) == pytest.approx(kw[::60])


def test_a_gap_after_the_clocks_change_is_filled_with_the_same_hours(file):
    zone = ZoneInfo("Europe/Berlin")
    start = int(datetime(2026, 3, 22, tzinfo=zone).timestamp())
    times = [datetime.fromtimestamp(at, zone) for at in range(start, start + 12 * DAY, 900)]
    kept = [time for time in times if time.day != 31]
    means = [IntervalMean(int(time.timestamp()), "a.kw", time.hour, 900) for time in kept]
    with closing(HistoryDatabase(file, writable=True)) as database:
        database.add(means, [], zone.key)
    assert [int(row["a.kw"]) for row in export(file, "--fill")] == [time.hour for time in times]


def test_a_renamed_load_is_not_counted_twice_by_filling(file):
    quarters = range(NEW_YEAR, NEW_YEAR + 4 * DAY, 900)
    names = ["old.demand_kw"] * 192 + ["new.demand_kw"] * 192
    means = [IntervalMean(at, name, 10, 900) for at, name in zip(quarters, names, strict=True)]
    with closing(HistoryDatabase(file, writable=True)) as database:
        database.add(means[:50] + means[60:], [], "UTC")
    export(file, "--fill")
    both = column(file, ["old.demand_kw", "new.demand_kw"], gaps="zero")
    study = read_study(site(both, generators=[diesel()]))
    assert list(study.loads[0].demand_kw.values) == pytest.approx([10] * 96)


def test_hours_follow_a_clock_that_is_half_an_hour_off(file):
    store(file, ((NEW_YEAR + 60 * minute, minute // 30) for minute in range(150)), "Asia/Kolkata")
    rows = export(file, "--step-minutes", "60", "--from", "2026-01-01T06:00")
    assert [tuple(row.values()) for row in rows] == [
        ("2026-01-01T06:00:00+05:30", "1.5"),
        ("2026-01-01T07:00:00+05:30", "3.5"),
    ]


def test_alarms_and_commands_are_kept_with_their_source(bench, file):
    serve = {"modbus": "127.0.0.1:0", "commands": True}
    recorded = bench(
        SUNNY, "trip diesel at 1s for 2s", history={"file": str(file)}, serve=serve
    ).run(5)
    recorded.accept(SetGrid("export_limit", 30, 2))
    recorded.submit(SetGrid("export_limit", 0), CommandSource("", "=1+1\ud800", may_command=False))
    recorded.run(5).stop()
    assert sorted((row["kind"], row["source"]) for row in export(file, "--events")) == [
        ("accepted", "modbus 127.0.0.1"),
        ("alarm", "diesel"),
        ("cleared", "diesel"),
        ("expired", "expiry"),
        ("refused", "'=1+1?"),
        ("state", "site"),
    ]


def test_when_it_is_full_minutes_go_before_quarter_hours_and_alarms_before_commands(file):
    with closing(HistoryDatabase(file, writable=True)) as database:
        database.add([], [LoggedEvent(NEW_YEAR, "accepted", "ann", "a command")], "UTC")
        for start in range(NEW_YEAR, NEW_YEAR + 20 * DAY, DAY):
            minutes = (IntervalMean(at, "a.kw", 1.5, 60) for at in range(start, start + DAY, 60))
            database.add(minutes, [LoggedEvent(start, "alarm", "a", "x" * 99)] * 200, "UTC")
            database.trim(150_000)
        end = NEW_YEAR + 20 * DAY
        assert database.span(900) == (NEW_YEAR, end)
        assert end - 5 * DAY < database.span(60)[0] < end - DAY
        assert database.events(0, end)[-1].text == "a command"
    assert file.stat().st_size <= 150_000


def test_a_full_disk_stops_no_control_and_loses_nothing(bench, file):
    recorded = bench(SUNNY, history={"file": str(file)}, **every(900)).run(2)
    historian = recorded.station.historian
    wait_until(lambda: historian.revision == 2)
    with historian.database() as database:
        # SQLite then answers as it does on a full disk.
        database._sql.execute("PRAGMA max_page_count = 1")
    historian._let_go, let_go = lambda: None, historian._let_go
    wait_until(lambda: "disk is full" in recorded.run().alarm("history"))
    assert (recorded.run().cycle.mode, recorded.kw("grid")) == ("control", [-70])
    historian._let_go = let_go
    wait_until(lambda: not recorded.run().alarm("history"))
    recorded.stop()
    assert [row["town.demand_kw"] for row in export(file)] == ["20"] * int(
        recorded.second / 900 - 1
    )


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("PRAGMA user_version = 99", "version 99.*upgrade"),
        ("PRAGMA application_id = 7", "another program's"),
        (None, "not a database; it is left as it is"),
    ],
)
def test_a_file_that_is_not_ours_to_write_is_left_alone(file, script, reason):
    store(file, [(NEW_YEAR, 1.0)])
    if script:
        with closing(sqlite3.connect(file)) as other:
            other.execute(script)
    else:
        file.write_text("time,kW\n" * 100)
    before = file.read_bytes()
    with pytest.raises(HistoryError, match=reason):
        HistoryDatabase(file, writable=True)
    assert file.read_bytes() == before
    assert "Traceback" not in export(file, code=3)


def test_an_export_that_cannot_be_made_says_why(file):
    assert "no such file" in export(file, code=3)
    store(file, [(NEW_YEAR + 60 * minute, 1.0) for minute in range(30)])
    assert "no whole step" in export(
        file, "--from", datetime(2027, 1, 1, tzinfo=UTC).isoformat(), code=3
    )
    assert "--to must be like" in export(file, "--to", "31/01/2026", code=2)
    assert "must divide 60" in export(file, "--step-minutes", "7", code=2)
    os.mkfifo(pipe := file.with_name("history.csv"))
    assert "must name a CSV file" in export(file, code=2)
    assert pipe.is_fifo()


@pytest.mark.parametrize(
    ("grid", "sun", "given_kw", "actual", "idle"),
    [
        # The battery covers 30 kW that would have been bought.
        (GRID, 0.2, {"solar": 20, "battery": 30, "grid": 50}, 10, 16),
        # It takes 40 kW, of which only 10 could have been sold.
        (GRID | {"export_limit_kw": 10}, 1.4, {"solar": 140, "battery": -40}, 0, -0.5),
        # Without it the import limit would call the set, at its least load.
        (GRID | {"import_limit_kw": 90}, 0, {"battery": 10, "grid": 90}, 18, 18 + 6),
        # An island would burn fuel for all that the sun lacks.
        (None, 0.5, {"solar": 50, "battery": 50}, 0, 15),
    ],
)
def test_doing_nothing_leaves_the_battery_idle(grid, sun, given_kw, actual, idle):
    assets = {
        "renewables": [solar(sun)],
        "generators": [diesel(min_load=0.2)],
        "storage": [battery()],
    }
    checked = Site.from_study(read_study(site(100, **assets, **({"grid": grid} if grid else {}))))
    roles = checked.roles(checked.inputs_at(np.array([0])), checked.design({}))
    cost = running_cost(roles, {one.name: 0 for one in roles.all} | given_kw, {}, {})
    assert (cost.actual, cost.idle) == pytest.approx((actual, idle))


def test_doing_nothing_loses_what_a_shared_inverter_would_clip():
    inverter = {"name": "inverter", "size_kw": 60, "renewables": ["solar"], "storage": "battery"}
    assets = {"renewables": [solar(0.9)], "storage": [battery()], "hybrid_inverters": [inverter]}
    checked = Site.from_study(read_study(site(100, grid=GRID, **assets)))
    roles = checked.roles(checked.inputs_at(np.array([0])), checked.design({}))
    cost = running_cost(roles, {"solar": 90, "battery": -30, "grid": 40}, {}, {})
    assert (cost.actual, cost.idle, cost.idle_kw["grid"]) == pytest.approx((8, 8, 40))
