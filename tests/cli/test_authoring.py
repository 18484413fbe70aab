import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from gridloop.cli.main import app

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*/*.yaml"))
# It takes its time from the game that holds it, and is checked with that.
EXAMPLES = [path for path in EXAMPLES if path.name != "park.yaml"]


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return result.exit_code, " ".join(result.output.split())


@pytest.fixture
def starter(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("init")[0] == 0
    return tmp_path / "study.yaml"


def test_the_starter_checks_and_plans(starter, planner_address):
    code, shown = run("check", starter)
    assert code == 0
    assert shown.count("Warning") == shown.count("battery is sized on") == 2
    assert "168 of 60 min: 7 days, scaled to a year" in shown
    assert "peak 86 kW, mean 52.7 kW, 461,725 kWh a year" in shown  # 1,265 kWh a day
    assert "pv to choose, 0 to 400 kW, at 1,100 USD per kW" in shown
    assert "0.32 per kWh, weekdays 16:00-21:00" in shown
    assert run("plan", starter, "--out", "out", "--planner", planner_address)[0] == 0
    result = json.loads(Path("out/result.json").read_text())
    assert 0 < result["design"]["pv"] < 400
    assert ["repeats the same day" in one for one in result["warnings"]] == [True, True]


def test_a_study_that_leaves_only_weights_open_is_one_to_plan(starter):
    fixed = """\
extends: study.yaml
renewables: [{name: pv, size_kw: 100}]
storage: [{name: battery, size_kwh: 100}]
"""
    Path("fixed.yaml").write_text(fixed)
    Path("open.yaml").write_text(fixed + "search: {weights: {co2_kg: {max: 1}}}")
    assert run("check", "fixed.yaml")[1].endswith("Next: gridloop evaluate.")
    assert run("check", "open.yaml")[1].endswith("Next: gridloop plan.")


def test_the_starter_names_the_schema_beside_it(starter):
    name = re.match(r"# yaml-language-server: \$schema=(.+)", starter.read_text())[1]
    assert CliRunner().invoke(app, ["schema"]).stdout_bytes == Path(name).read_bytes()


def test_init_never_overwrites(starter):
    schema = Path("study.schema.json")
    starter.write_text("mine")
    schema.write_text("mine too")
    assert run("init") == (6, "Error: study.yaml is already there; name another folder")
    assert starter.read_text() == "mine"
    assert "it is not a folder" in run("init", starter)[1]
    starter.unlink()
    assert "Kept study.schema.json" in run("init")[1]
    assert schema.read_text() == "mine too"


def test_init_leaves_no_half_file_on_a_full_disk(tmp_path):
    script = """if True:
        import resource
        from gridloop.cli.main import main
        resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))
        main()"""
    command = [sys.executable, "-B", "-c", script, "init"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert (done.returncode, list(tmp_path.iterdir())) == (6, [])


def test_a_meter_export_goes_in_as_the_comments_say(starter):
    rows = [
        f"2026-01-{day:02} {quarter // 4:02}:{quarter % 4 * 15:02},{'' if gap else 2.5}"
        for day in range(1, 32)
        for quarter in range(96)
        for gap in [(day, quarter) == (6, 40)]
    ]
    Path("meter.csv").write_text("\n".join(["Time,Consumption", *rows]))
    text = re.sub(r"daily: \[22[^]]*]", "", starter.read_text())
    text = re.sub(r"# (file: meter|column:|unit: kWh)", r"\1", text)
    starter.write_text(text)
    assert "22.6% of meter.csv; remove time.steps" in run("check", starter)[1]

    starter.write_text(re.sub(r"(?m)^  (start|steps):.*", "", text))
    code, shown = run("check", starter)
    assert code == 0
    assert "meter.csv: Consumption, in kWh" in shown
    assert "2026-01-01 00:00 to 2026-02-01 00:00, every 15 min, 1 missing step filled" in shown
    assert "10 kW, 87,600 kWh a year" in shown
    assert "3 warnings to look at" in shown  # the gap, the flat load and the one sunny day


def test_check_reports_mistakes(starter):
    starter.write_text(starter.read_text().replace("min_soc", "min_sco").replace("0.57,", "57,"))
    code, shown = run("check", starter)
    assert code == 3
    assert "did you mean 'min_soc'" in shown
    assert "a whole plant's kW" in shown


def test_check_passes_on_the_warnings_of_the_ems_and_keeps_names_as_text(starter):
    text = starter.read_text().replace("export_limit_kw: 100", "")
    starter.write_text(text.replace("name: battery", r'name: "[red]\x9b2J"'))
    code, shown = run("check", starter)
    assert code == 0
    assert "nothing is exported until export_limit_kw is set" in shown
    assert r"[red]\x9b2J to choose" in shown


@pytest.mark.parametrize("study", EXAMPLES, ids=lambda path: f"{path.parent.name}/{path.stem}")
@pytest.mark.slow
def test_the_examples_raise_no_alarm_but_for_what_they_make_up(study):
    code, shown = run("check", study)
    assert code == 0
    assert shown.count("Warning") == shown.count(" sized on ") + shown.count(" is synthetic (")
