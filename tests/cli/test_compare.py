import csv
import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from gridloop.cli.main import app
from gridloop.client import read_study

MINE = Path(__file__).parents[2] / "examples" / "mine"

BASE = """\
time: {start: 2026-06-01T11:00}
finance: {years: 1, discount_rate: 0, currency: EUR}
loads: [{name: town, demand_kw: [10, 20], unserved_cost_per_kwh: 5}]
grid: {import_price_per_kwh: 0.1}
"""
SOLAR = """\
extends: base.yaml
renewables: [{name: "=[b]pv", size_kw: {max: 20}, output_per_kw: [0, 1], cost: {capital: 100}}]
"""


@pytest.fixture
def compare(tmp_path, monkeypatch, planner_address):
    monkeypatch.chdir(tmp_path)
    Path("base.yaml").write_text(BASE)
    Path("solar.yaml").write_text(SOLAR)

    def compare(*sources, out="out"):
        arguments = ["compare", *map(str, sources), "--out", out, "--planner", planner_address]
        return CliRunner().invoke(app, arguments, catch_exceptions=False)

    return compare


def figures(folder="out"):
    with Path(folder, "comparison.csv").open() as file:
        _, *rows = csv.reader(file)
    return {row[1]: [float(cell) if cell else None for cell in row[3:]] for row in rows}


def test_the_table_is_the_one_worked_by_hand(compare):
    done = compare("base.yaml", "solar.yaml")
    assert (done.exit_code, done.stderr) == (0, "")
    assert "=[b]pv" in done.stdout
    # The bill is 15 kW * 8760 h * 0.1 = 13,140. For 2,000 of PV, two thirds of it go.
    expected = {
        "'=[b]pv": [None, 20],
        "Grid energy": [1, 1 / 3],
        "Total": [1, 6380 / 13140],
        "Saving": [0, 6760 / 13140],
        "Present value ratio": [None, 8760 / 2000],
        "IRR": [None, 8760 / 2000 - 1],
        "Payback": [None, 2000 / 8760],
        "Promised cost": [None, 6380],
    }
    found = figures()
    for label, values in expected.items():
        assert found[label] == pytest.approx(values), label
    compare("out/base", "out/solar/result.json", out="again")
    assert Path("again/comparison.csv").read_text() == Path("out/comparison.csv").read_text()


def test_a_zero_that_rests_on_no_data_is_empty(compare):
    Path("clean.yaml").write_text("""\
extends: base.yaml
grid: {co2_kg_per_kwh: 0.5}
renewables: [{name: wind, size_kw: 20, output_per_kw: 1}]
""")
    assert compare("base.yaml", "clean.yaml", "--indicators", "sox_kg,saidi_hours").exit_code == 0
    found = figures()
    assert (found["CO2"], found["Renewable share"]) == ([None, 0], [0, 1])
    assert "Indicators" not in Path("out/comparison.csv").read_text()
    compare("out/base", "out/clean", out="again")
    assert figures("again") == found


def test_a_co2_figure_says_what_it_leaves_out(compare):
    Path("part.yaml").write_text("""\
extends: base.yaml
fuels: [{name: gas, price: 0.01, co2_kg: 2}]
generators: [{name: set, size_kw: 5, fuel: gas, fuel_per_kwh: 1}]
""")
    Path("whole.yaml").write_text("extends: part.yaml\ngrid: {co2_kg_per_kwh: 0.5}")
    note = "part: CO2 is given not counting grid, for want of emission data."
    for sources in (
        ("base.yaml", "part.yaml", "whole.yaml"),
        ("out/base", "out/part", "out/whole"),
    ):
        assert note in " ".join(compare(*sources).output.split())
        assert figures()["CO2"] == pytest.approx([None, 87.6, 131.4])
        assert [label for label in figures() if "counting" in label] == [note]


def test_namesakes_keep_their_own_results_and_baselines(compare):
    Path("dear").mkdir()
    Path("dear/base.yaml").write_text(BASE.replace("0.1", "0.2"))
    assert "base-2: its site as it stands differs" in compare("base.yaml", "dear/base.yaml").stdout
    assert (figures()["Total"], figures()["Saving"]) == ([1, 2], [0, 0])
    assert Path("out/base-2/result.json").exists()


@pytest.mark.parametrize("earlier", ["out/base", "out/base/result.json"])
def test_a_study_is_not_written_over_the_result_that_it_is_compared_with(compare, earlier):
    compare("base.yaml")
    before = Path("out/base/result.json").read_bytes()
    Path("base.yaml").write_text(BASE.replace("0.1", "0.2"))
    assert compare("base.yaml", earlier).exit_code == 0
    assert figures()["Total"] == [1, 0.5]
    assert Path("out/base/result.json").read_bytes() == before
    assert Path("out/base-2/result.json").exists()


@pytest.mark.parametrize(
    ("text", "source", "code", "words"),
    [
        ("finance: {yaers: 2}", "bad.yaml", 3, "bad.yaml:2: finance.yaers"),
        ("finance: {currency: USD}", "bad.yaml", 3, "bad.yaml is in USD"),
        ("grid:\nlimits: {unserved_share: 0}", "bad.yaml", 4, "Stopped at bad.yaml"),
        ("", ".", 3, "result.json is not a result"),
        ("", "base.yaml", 2, "base.yaml is given twice"),
    ],
)
def test_a_bad_source_names_itself(compare, text, source, code, words):
    Path("bad.yaml").write_text(f"extends: solar.yaml\n{text}")
    done = compare("base.yaml", source)
    assert (done.exit_code, done.stdout) == (code, "")
    assert words in done.stderr
    assert Path("out").exists() == (code == 4)


@pytest.mark.slow
def test_each_case_of_the_mine_costs_less_than_the_last(compare):
    cases = ("base", "wind", "storage", "demand-response")
    assert compare(*(MINE / f"{case}.yaml" for case in cases)).exit_code == 0
    assert np.all(np.diff(figures()["Total"]) < 0)
    assert figures()["Unserved"] == [0] * 4


@pytest.mark.slow
def test_the_islands_strategies_differ_only_in_how_it_runs(compare):
    names = ("load-following", "cycle-charging", "predictive")
    for name in names:
        base = json.dumps(str(MINE.with_name("strategies") / f"{name}.yaml"))
        Path(f"{name}.yaml").write_text(f"extends: {base}\ntime: {{steps: 168}}")
    assert compare(*(f"{name}.yaml" for name in names), "--indicators", "all").exit_code == 0
    assert len(set(figures()["Daily fixed cost"])) == 1
    assert len(set(figures()["Running cost"])) == 3


def test_the_mine_series_is_what_its_script_makes(tmp_path):
    weights = runpy.run_path(str(MINE / "make_series.py"))["main"](tmp_path / "series.csv")
    assert read_study(MINE / "base.yaml").time.day_weights == weights
    made, kept = (np.loadtxt(f / "series.csv", delimiter=",", skiprows=1) for f in (tmp_path, MINE))
    np.testing.assert_allclose(made, kept, rtol=1e-3, atol=1.1e-3)
    mean_kw = np.average(kept[:, 0], weights=np.repeat(weights, 24))
    assert (kept[:, 0].max(), mean_kw) == pytest.approx((10_000, 9_500), abs=0.5)
