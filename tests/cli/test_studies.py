import json
import re
import signal
import socket
import subprocess
import sys
from importlib.metadata import version

import pytest
from typer.testing import CliRunner

from gridloop.cli.main import app
from gridloop.model.formatting import amount, percent

STUDY = """\
name: "[red]Town :smile: \\x9b2J"
time: {start: 2026-06-01T11:00}
finance: {years: 1, discount_rate: 0, currency: EUR}
loads: [{name: town, demand_kw: [10, 20], unserved_cost_per_kwh: 5}]
renewables: [{name: "[b]pv", size_kw: {max: 20}, output_per_kw: [0, 1], cost: {capital: 100}}]
grid: {import_price_per_kwh: 0.1}
"""


@pytest.fixture
def run(tmp_path, monkeypatch, planner_address):
    monkeypatch.chdir(tmp_path)

    def run(command, *options, study=STUDY, out="out", planner=planner_address):
        (tmp_path / "study.yaml").write_text(study)
        arguments = [command, "study.yaml", "--out", out, "--planner", planner, *options]
        return CliRunner().invoke(app, arguments, catch_exceptions=False)

    return run


@pytest.fixture
def silent_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held


def test_plan_then_evaluate_its_design(run, tmp_path):
    planned = run("plan")
    assert (planned.exit_code, planned.stderr) == (0, "")
    summary = re.sub(" +", " ", planned.stdout)
    assert "[red]Town :smile: \\x9b2J" in summary
    assert "[b]pv 20 kW, the most allowed" in summary
    assert "Annual cost 6,380 EUR a year" in summary
    assert "Saving 6,760 EUR a year" in summary
    assert "Lower bound" in summary
    evaluated = run("evaluate", "--design", "out/result.json", out="again")
    assert "Lower bound" not in evaluated.stdout
    result = json.loads((tmp_path / "again" / "result.json").read_text())
    assert result["annual_cost"] == pytest.approx(6380)


def test_mistakes_are_listed_and_leave_no_folder(run, tmp_path):
    done = run("plan", study=STUDY.replace("years", "yaers").replace("max: 20", "max: big"))
    assert (done.exit_code, done.stdout) == (3, "")
    assert done.stderr.splitlines() == [
        "Found 2 mistakes:",
        "  study.yaml:3: finance.yaers: unknown key; did you mean 'years'?",
        "  study.yaml:5: renewables[0].size_kw.max: must be a number, not 'big'",
    ]
    assert [file.name for file in tmp_path.iterdir()] == ["study.yaml"]


@pytest.mark.parametrize("command", ["hil", "control"])
def test_the_form_of_an_ems_address_is_checked_first(command):
    done = CliRunner().invoke(app, [command, "unread.yaml", "--ems", "nonsense"])
    assert done.exit_code == 2
    assert "--ems" in done.stderr
    assert "HOST:PORT" in done.stderr


def test_each_failure_has_its_exit_code(run, ems_address, silent_port):
    unmet = STUDY.replace("grid: {import_price_per_kwh: 0.1}", "limits: {unserved_share: 0}")
    nobody = f"127.0.0.1:{silent_port.getsockname()[1]}"
    for done, code, words in [
        (run("plan", "--ems", ems_address), 2, "not both"),
        (run("plan", planner="nonsense"), 2, "HOST:PORT"),
        (run("evaluate", "--design", "study.yaml"), 3, "holds no design"),
        (run("plan", study=unmet), 4, "study.yaml:6: limits"),
        (run("plan", planner=nobody), 5, "cannot reach the planner"),
        (run("plan", out="study.yaml/out", planner=nobody), 6, "study.yaml is not a folder"),
    ]:
        assert (done.exit_code, done.stdout) == (code, "")
        assert words in done.stderr


def test_ctrl_c_is_clean(tmp_path, silent_port):
    (tmp_path / "study.yaml").write_text(STUDY)
    silent_port.listen()
    silent_port.settimeout(60)
    address = f"127.0.0.1:{silent_port.getsockname()[1]}"
    arguments = ["plan", "study.yaml", "--out", "out", "--planner", address]
    # A test run in the background would hand down its habit of ignoring Ctrl-C.
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from gridloop.cli.main import main; main()"
    )
    command = [sys.executable, "-c", script, *arguments]
    with (
        subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE) as process,
        silent_port.accept()[0],
    ):
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[1] == b"Interrupted.\n"
    assert process.returncode == 130


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "gridloop.cli", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "evaluate" in done.stdout
    assert not {"numpy", "grpc", "rich", "google.protobuf"} & set(done.stderr.split())


def test_a_package_that_is_not_installed_is_named(tmp_path):
    script = "import sys; sys.modules['rich'] = None; from gridloop.cli.main import main; main()"
    command = [sys.executable, "-c", script, "compare", "study.yaml", "--out", "out"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 5
    assert done.stderr.startswith("Error: this needs the package rich")


def test_version():
    assert CliRunner().invoke(app, ["--version"]).stdout == f"gridloop {version('gridloop')}\n"


def test_figures_do_not_hide_small_things():
    assert [amount(x) for x in (1234567.8, 99.96, 0.22925, -1e-12)] == [
        "1,234,568",
        "100",
        "0.229",
        "0",
    ]
    assert [percent(x) for x in (0, 1e-6, 0.035, 0.9999)] == [
        "0%",
        "under 0.01%",
        "3.5%",
        "over 99.9%",
    ]


def test_the_terms_of_a_purchase_are_checked_planned_and_reported(run, tmp_path):
    cost = (
        "footprint: {land_m2: 5}, cost: {lump: 900, capital_curve: [{size: 10, capital: 100}], "
        "rebates: [{per_size: 10, max: 50}], macrs: five_year, replacement: {capital: 60}}"
    )
    study = STUDY.replace("cost: {capital: 100}", cost).replace(
        "{max: 20", "{min_if_built: 8, max: 20"
    )
    planned = run("plan", study=study + "limits: {areas: [{name: <i>roof, max_m2: 60}]}")
    assert re.search(r"Area: <i>roof +60 of 60 square metres", planned.stdout)
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    for words in (
        "900 EUR if built",
        "10 EUR per kW, up to 50 EUR",
        "five-year MACRS",
        "&lt;i&gt;",
    ):
        assert words in page
    checked = " ".join(CliRunner().invoke(app, ["check", "study.yaml"]).output.split())
    assert "none or 8 to 20 kW, at 100 EUR per kW, and 900 EUR to build at all" in checked
    assert "saves nothing until finance.tax_rate" in checked
