import csv
import json
import signal
import subprocess
import sys
from contextlib import ExitStack

import psutil
import pytest
from typer.testing import CliRunner

from gridloop.cli.main import app
from gridloop.client.sweep.grid import list_cases
from tests.server.relay import relaying
from tests.server.support import FREE, GRIDLOOP, PATIENCE_SECONDS, dead_address, serve, wait_until

STUDY = """
time: {start: "2026-01-01T00:00"}
finance: {years: 10, discount_rate: 0, currency: USD}
fuels: [{name: diesel, price: 1}]
loads: [{name: town, demand_kw: {file: load.csv}, unserved_cost_per_kwh: 9}]
generators:
  - {name: set, size_kw: 40, fuel: diesel, fuel_per_kwh: 0.3, cost: &cost {capital: 0}}
  - {name: set 2, size_kw: 0, fuel: diesel, fuel_per_kwh: 0.4, cost: *cost}
"""
PRICE = "fuels.diesel.price"


def fuel_bill(price, kw=10):
    return pytest.approx(8760 * kw * 0.3 * price)


@pytest.fixture
def study(tmp_path):
    (tmp_path / "load.csv").write_text("kw\n" + "10\n" * 24)
    (tmp_path / "town.yaml").write_text(STUDY)
    return tmp_path / "town.yaml"


@pytest.fixture
def sweep(tmp_path, planner_address):
    def run(*arguments, planner=planner_address):
        options = ["--out", tmp_path / "out", "--planner", planner]
        return CliRunner().invoke(app, ["sweep", *map(str, (*arguments, *options))])

    return run


def table(folder):
    with (folder / "out/sweep.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def costs(folder):
    return [float(row["annual_cost"]) if row["annual_cost"] else None for row in table(folder)]


def test_a_grid_gives_the_cost_of_each_combination(study, sweep, tmp_path):
    done = sweep(study, "--vary", f"{PRICE}=2,1", "--vary", "loads.town.demand_kw.scale=1,3")
    assert done.exit_code == 0, done.output
    assert costs(tmp_path) == [fuel_bill(price, kw) for price in (2, 1) for kw in (10, 30)]
    assert [row[PRICE] for row in table(tmp_path)] == ["2", "2", "1", "1"]
    kept = json.loads((tmp_path / "out" / table(tmp_path)[0]["result"]).read_text())
    assert kept["annual_cost"] == fuel_bill(2)


def test_a_zero_that_rests_on_no_data_is_empty(study, sweep, tmp_path):
    sweep(study, "--vary", "fuels.diesel.co2_kg=null,2", "--indicators", "sox_kg")
    found = [(row["co2_kg"], row["sox_kg"], row["unserved_kwh"]) for row in table(tmp_path)]
    assert [[float(cell) if cell else None for cell in row] for row in found] == [
        [None, None, 0],
        [fuel_bill(2), None, 0],
    ]


def test_a_co2_figure_says_what_it_leaves_out(study, sweep, tmp_path):
    study.write_text(study.read_text() + "\ngrid: {import_price_per_kwh: 9}\n")
    sweep(study, "--vary", "fuels.diesel.co2_kg=2,3", "--vary", "grid.co2_kg_per_kwh=null,1")
    assert ["not counting grid" in row["notes"] for row in table(tmp_path)] == [True, False] * 2
    assert "In 2 cases, not counting grid" in (tmp_path / "out" / "sweep.html").read_text()


def test_a_rerun_goes_by_content(study, sweep, tmp_path):
    sweep(study, "--vary", f"{PRICE}=1,2")
    first = table(tmp_path)
    study.write_text(STUDY + "# A comment changes nothing.\n")
    with dead_address() as nowhere:
        assert sweep(study, "--vary", f"{PRICE}=1,2", planner=nowhere).exit_code == 0
    assert table(tmp_path) == first
    (tmp_path / "out" / first[0]["result"]).write_text("{")
    assert sweep(study, "--vary", f"{PRICE}=1,2,3").output.count("done before") == 1
    (tmp_path / "load.csv").write_text("kw\n" + "20\n" * 24)
    assert "done before" not in sweep(study, "--vary", f"{PRICE}=1,2").output
    assert costs(tmp_path) == [fuel_bill(1, 20), fuel_bill(2, 20)]


def test_bad_studies_lose_only_themselves_and_names_stay_text(study, sweep, tmp_path):
    files = {
        "=<b>typo": "finance: {yeers: 3}",
        "tight": "limits: {unserved_share: 0}\ngenerators: [{name: set, size_kw: {max: 2}}]",
        "open": "generators: [{name: set, size_kw: {max: 50}, cost: {capital: 100}}]",
        "twin": "",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.yaml").write_text(f"extends: town.yaml\n{text}")
    done = sweep(study, *(tmp_path / f"{name}.yaml" for name in files))
    assert done.exit_code == 3
    rows = table(tmp_path)
    assert [row["status"] for row in rows] == ["done", "invalid", "infeasible", "done", "done"]
    assert rows[1]["study"] == "'=<b>typo"
    assert "did you mean 'years'" in rows[1]["notes"]
    assert float(rows[3]["design.set"]) == pytest.approx(10, rel=1e-3)
    assert rows[4]["result"] == rows[0]["result"]
    page = (tmp_path / "out/sweep.html").read_text()
    assert "&lt;b&gt;typo" in page
    assert "<b>typo" not in page


def test_the_page_charts_no_cost_of_electricity_that_also_buys_heat(study, sweep, tmp_path):
    pool = "{name: pool, carrier: heat, demand_kw: 5, unserved_cost_per_kwh: 9}"
    study.write_text(STUDY.replace("loads: [", f"loads: [{pool}, "))
    assert sweep(study, "--vary", f"{PRICE}=1,2").exit_code == 0
    page = (tmp_path / "out/sweep.html").read_text()
    assert "<h3>Annual cost</h3>" in page
    assert "Cost of electricity" not in page
    assert "Renewable share" not in page


def test_a_failed_case_is_tried_again(study, sweep, tmp_path):
    with dead_address() as nowhere:
        assert sweep(study, planner=nowhere).exit_code == 5
    assert sweep(study).exit_code == 0
    assert costs(tmp_path) == [fuel_bill(1)]


def test_a_value_reaches_only_the_asset_named_and_files_stay_beside_their_base(study, tmp_path):
    (tmp_path / "variants").mkdir()
    (variant := tmp_path / "variants/one.yaml").write_text("extends: ../town.yaml")
    keys = ["generators.set 2.cost.capital=7", "loads[0].demand_kw.scale=2", "limits.budget=5"]
    (case,) = list_cases({"one": variant}, keys)
    read = case.read().study
    assert [unit.cost.capital for unit in read.generators] == [0, 7]
    assert (read.loads[0].demand_kw.values[0], read.limits.budget) == (20, 5)


@pytest.mark.parametrize(
    ("options", "code", "advice"),
    [
        (["--vary", PRICE], 2, "is not KEY=VALUE"),
        (["--vary", f"{PRICE}={{1"], 2, "cannot read"),
        (["--vary", f"{PRICE}=1,1"], 2, "given twice"),
        (["--vary", "finance.years=1", "--vary", "finance={years: 2}"], 2, "the same thing"),
        (["--vary", "fuels.deisel.price=1,2"], 3, "did you mean 'diesel'? (in 2 cases)"),
        (["--vary", "finance.yeers=1"], 3, "did you mean 'years'?"),
        (["--dask", ""], 2, "write tcp://HOST:PORT"),
    ],
)
def test_a_faulty_option_says_how_to_mend_it(study, sweep, options, code, advice):
    done = sweep(study, *options)
    assert (done.exit_code, advice in done.output) == (code, True), done.output


@pytest.mark.slow
def test_ctrl_c_does_not_wait_for_a_running_planners_answer(study, tmp_path, ems_address):
    # A test run in the background would hand down its habit of ignoring Ctrl-C.
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from gridloop.cli.main import main; main()"
    )
    with relaying(ems_address) as relay, serve("planner", "--ems", relay.address) as (planner,):
        relay.allow(0)
        words = ["sweep", study, "--out", "out", "--planner", planner.address]
        command = [sys.executable, "-c", script, *words]
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE) as run:
            try:
                wait_until(lambda: relay.stalled)
                run.send_signal(signal.SIGINT)
                assert run.communicate(timeout=PATIENCE_SECONDS)[1] == b"Interrupted.\n"
            finally:
                run.kill()
        assert run.returncode == 130
        wait_until(lambda: not relay.stalled)


@pytest.mark.slow
def test_a_sweep_on_dask_survives_losing_a_worker(study, tmp_path):
    from distributed import LocalCluster

    (elsewhere := tmp_path / "elsewhere").mkdir()
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": FREE}}
    with ExitStack() as stack:

        def start(*command, **options):
            process = stack.enter_context(subprocess.Popen(command, **options))
            stack.callback(process.kill)
            return process

        cluster = stack.enter_context(LocalCluster(n_workers=0, host="127.0.0.1", **quiet))
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--nthreads", "1"]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", FREE]
        workers = [start(*command, "--no-nanny", cwd=elsewhere) for _ in range(2)]
        options = ["--out", "out", "--vary", f"{PRICE}=1,2", "--dask", address]
        run = start(GRIDLOOP, "sweep", study.name, *options, cwd=tmp_path)
        # A worker has a child only while it plans a case.
        watched = [psutil.Process(worker.pid) for worker in workers]
        (busy, services), *_ = wait_until(
            lambda: [(worker, child) for worker in watched for child in worker.children()]
        )
        busy.kill()
        assert run.wait(PATIENCE_SECONDS) == 0
        wait_until(lambda: not services.is_running() or services.status() == psutil.STATUS_ZOMBIE)
    assert costs(tmp_path) == [fuel_bill(1), fuel_bill(2)]
