"""The kinds of row. Each takes a study file and times the same work on both sides."""

import json
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from google.protobuf.json_format import MessageToDict

from benchmarks.processes import ROOT, BenchmarkError, Usage, own_peaks_mb, run
from gridloop.client import EmsClient, read_study
from gridloop.client.services.local import local_services
from gridloop.model.site import Site
from gridloop.v1.ems_pb2 import SimulateRequest

PEER_PYTHON = ROOT / "build" / "peers" / "bin" / "python"
SAMPLE_STEPS = 48
# HiGHS's own tolerances leave its optimum uncertain by less than this share.
PEER_TOLERANCE = 1e-6

# One side of a row: it does the work, and gives what that took and its answer.
_Side = Callable[[], tuple[Usage, dict[str, Any]]]


@dataclass(frozen=True)
class Comparison:
    """One row of the benchmarks: the same work, measured in Gridloop and in a peer."""

    work: str
    peer_work: str
    ours: Usage
    peer: Usage
    note: str

    @property
    def time_ratio(self) -> float:
        return self.ours.seconds / self.peer.seconds


def dispatch(study_file: Path, repeats: int) -> Comparison:
    """A step of a whole simulation on a warm EMS service, against one of a rolling horizon."""
    study = read_study(study_file)
    site = Site.from_study(study)
    is_open = any(size.is_open for size in site.sizes.values())
    design = run_plan(study_file)[1]["design"] if is_open else {}
    request = SimulateRequest(study=study, design=design)
    with local_services() as services, EmsClient(services.ems_address) as ems:
        # Calls may go to any worker, and each has to load the solver once.
        for _ in range(os.cpu_count() or 1):
            time_simulation(ems, request)
        seconds = statistics.median(time_simulation(ems, request) for _ in range(repeats))
        peaks_mb = own_peaks_mb()
    peer, answer = ask_peer(
        "pypsa_run", study_file, task="roll", sample_steps=SAMPLE_STEPS, design=design
    )
    steps = site.calendar.steps
    return Comparison(
        "a step over gRPC, service warm",
        "a step of PyPSA's rolling horizon",
        Usage(seconds / steps, peaks_mb),
        Usage(peer.seconds / answer["steps"], peer.peaks_mb),
        f"Gridloop took {seconds:.3g} s for {steps:,} steps, "
        f"and PyPSA {peer.seconds:.3g} s for {answer['steps']}.",
    )


def plan(study_file: Path, repeats: int) -> Comparison:
    """The whole `gridloop plan` command, against one perfect-foresight sizing LP."""
    ask = partial(ask_peer, "pypsa_run", study_file, task="size")
    ours, result, peer, answer = in_turns(partial(run_plan, study_file), ask, repeats)
    tolerance = Site.from_study(read_study(study_file)).study.search.tolerance
    agreement = check_bound(result["lower_bound"], answer["annual_cost"], tolerance)
    return Comparison(
        "gridloop plan, from a cold start",
        "PyPSA's sizing LP",
        ours,
        peer,
        f"{agreement} The design costs {result['annual_cost']:,.0f} a year. "
        f"Designs tried: {result['evaluations']}.",
    )


def evaluate(study_file: Path, repeats: int) -> Comparison:
    """The whole `gridloop evaluate` command, against one perfect-foresight LP of the same year."""
    ask = partial(ask_peer, "pypsa_run", study_file, task="size")
    ours, result, peer, answer = in_turns(partial(run_plan, study_file, "evaluate"), ask, repeats)
    if "share" not in (score := result.get("controller_score", {})):
        raise BenchmarkError("the controller has no score; the study needs storage that can save")
    ideal = result["annual_cost"] - score["unearned_saving"]
    agreement = check_bound(ideal, answer["annual_cost"], tolerance=0)
    return Comparison(
        "gridloop evaluate, from a cold start",
        "PyPSA's LP of the same year",
        ours,
        peer,
        f"{agreement} The controller earns {score['share']:.1%} of the ideal saving.",
    )


def in_turns(
    ours: _Side, peer: _Side, repeats: int
) -> tuple[Usage, dict[str, Any], Usage, dict[str, Any]]:
    """Each side's typical usage and last answer. Any drift in the machine's speed falls on both."""
    own, theirs = zip(*((ours(), peer()) for _ in range(repeats)), strict=True)
    return (
        typical([usage for usage, _ in own]),
        own[-1][1],
        typical([usage for usage, _ in theirs]),
        theirs[-1][1],
    )


def check_bound(bound: float, optimum: float, tolerance: float) -> str:
    """Say how the bound lies to PyPSA's optimum. It may be below by `tolerance`, never above."""
    below = (optimum - bound) / max(abs(optimum), 1)
    finding = (
        f"The lower bound, {bound:,.0f}, is {abs(below):.3%} {'below' if below >= 0 else 'above'} "
        f"PyPSA's optimum, {optimum:,.0f}."
    )
    if not -PEER_TOLERANCE <= below <= tolerance + PEER_TOLERANCE:
        raise BenchmarkError(
            f"{finding} One is wrong, or the study uses what the PyPSA model leaves out."
        )
    return finding


def time_simulation(ems: EmsClient, request: SimulateRequest) -> float:
    start = time.perf_counter()
    fallbacks = sum(response.fallback_steps for response in ems.simulate(request))
    if fallbacks:
        raise BenchmarkError(f"{fallbacks} steps fell back to a rule, so were not solved")
    return time.perf_counter() - start


def run_plan(study_file: Path, command: str = "plan") -> tuple[Usage, dict[str, Any]]:
    with tempfile.TemporaryDirectory() as out:
        usage = run([Path(sys.executable).with_name("gridloop"), command, study_file, "--out", out])
        return usage, json.loads(Path(out, "result.json").read_text())


def ask_peer(script: str, study_file: Path, **question: object) -> tuple[Usage, dict[str, Any]]:
    if not PEER_PYTHON.exists():
        raise BenchmarkError("the peers' environment is missing; `make bench` makes it")
    study = read_study(study_file)
    question["study"] = MessageToDict(study, preserving_proto_field_name=True)
    question["timestamps"] = Site.from_study(study).calendar.timestamps()
    with tempfile.TemporaryDirectory() as folder:
        question_file, answer_file = Path(folder, "question.json"), Path(folder, "answer.json")
        question_file.write_text(json.dumps(question))
        usage = run([PEER_PYTHON, "-m", f"benchmarks.peers.{script}", question_file, answer_file])
        answer = json.loads(answer_file.read_text())
    return Usage(answer["seconds"], usage.peaks_mb), answer


def typical(runs: list[Usage]) -> Usage:
    """The median time, with the memory of the hungriest run."""
    return Usage(statistics.median(run.seconds for run in runs), max(run.peaks_mb for run in runs))
