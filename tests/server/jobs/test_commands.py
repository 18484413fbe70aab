"""The commands that start, stop and fetch plans."""

import json
import math
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from gridloop.cli.main import app
from tests.server.jobs.support import village
from tests.server.support import dead_address


def test_the_commands(desk, tmp_path, planner_address):
    served, _, relay, _ = desk
    (study := tmp_path / "study.json").write_text(json.dumps(village("[bold]{x}")))

    def run(*words, code=0):
        done = CliRunner().invoke(app, map(str, words), env={"GRIDLOOP_PLANNER": served.address})
        assert done.exit_code == code, done.output
        return done.stderr if code else done.stdout

    relay.allow(0)
    job = run("plan", study, "--detach").strip()
    assert "wait for it first" in run("jobs", "fetch", job, "--out", tmp_path / "out", code=5)
    assert run("jobs", "cancel", job) == f"{job}: cancelled\n"
    assert "Resume it" in run("jobs", "show", job)
    relay.allow(math.inf)
    run("jobs", "resume", job)
    assert "What to build" in run("jobs", "wait", job, "--out", tmp_path / "out")
    assert json.loads((tmp_path / "out/result.json").read_text())["evaluations"] > 1
    assert run("jobs").splitlines()[1].split()[:2] == [job, "succeeded"]
    assert "[bold]{x}" in run("jobs", "list")
    run("jobs", "delete", job)
    assert "there is no job" in run("jobs", "show", job, code=5)
    assert "--jobs FILE" in run("jobs", "list", "--planner", planner_address, code=5)
    assert "Missing option '--out'" in run("plan", study, code=2)


def test_an_option_typed_before_the_command_wins_over_its_variable(desk):
    def run(*words):
        variables = {"GRIDLOOP_PLANNER": nowhere, "GRIDLOOP_TIMEOUT_SECONDS": "1e-9"}
        return CliRunner().invoke(app, ["jobs", *words], env=variables).output

    typed = ("--planner", desk[0].address, "--timeout-seconds", "60")
    with dead_address() as nowhere:
        assert "No jobs" in run(*typed, "list")
        assert "No jobs" in run("--planner", nowhere, "--timeout-seconds", "1e-9", "list", *typed)


def test_ctrl_c_keeps_the_best_so_far(desk, tmp_path):
    served = desk[0]
    (tmp_path / "study.json").write_text(json.dumps(village()))
    (tmp_path / "out").mkdir()
    (tmp_path / "out/result.json").write_text("earlier")
    # Ctrl-C comes with the first news of a third design, however slow the machine.
    script = """if True:
        import contextlib, signal
        from gridloop.cli import main
        from gridloop.cli.commands import studies
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def watch(progress):
            if progress.evaluations >= 3:
                print(progress.best_cost)
                signal.raise_signal(signal.SIGINT)
        studies.showing_progress = lambda _: contextlib.nullcontext(watch)
        main.main()"""
    words = ["plan", "study.json", "--out", "out", "--planner", served.address]
    command = [sys.executable, "-c", script, *words]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 130, done.stderr
    result = json.loads((tmp_path / "out/unfinished/result.json").read_text())
    assert result["unfinished"] is True
    assert result["annual_cost"] == pytest.approx(float(done.stdout.split()[0]), rel=1e-12)
    assert "Unfinished" in done.stdout
    assert "Unfinished" in (tmp_path / "out/unfinished/report.html").read_text()
    assert (tmp_path / "out/result.json").read_text() == "earlier"
