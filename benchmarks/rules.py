"""Rule-based years and plans, beside Microgrids.py."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.comparisons import Comparison, ask_peer, in_turns, run_plan, typical
from benchmarks.processes import BenchmarkError, Usage, own_peaks_mb
from gridloop.client import EmsClient, read_study
from gridloop.client.services.local import local_services
from gridloop.model.site import Site
from gridloop.planner.economics.design_costs import Candidate
from gridloop.planner.economics.finance import annuity_factor
from gridloop.planner.evaluator import Evaluator
from gridloop.server.memory import keep_freed_memory

BATCH, DIRECT_EVALUATIONS = 200, 1000
_PEER = "microgrids_run"


def random_designs(site: Site, count: int) -> list[dict[str, float]]:
    draw = np.random.default_rng(0).uniform
    return [
        {name: draw(one.low, one.high) for name, one in site.sizes.items()} for _ in range(count)
    ]


def batch(study_file: Path, repeats: int) -> Comparison:
    """A year simulated, checked and costed. The planner's own code drives a warm EMS service."""
    keep_freed_memory()  # as a planner's worker does
    site = Site.from_study(read_study(study_file))
    designs, ours, peers = random_designs(site, BATCH), [], []
    candidates = [Candidate.of(design) for design in designs]
    with (
        local_services() as services,
        EmsClient(services.ems_address) as ems,
        ThreadPoolExecutor(8) as threads,
    ):
        Evaluator(site, ems, threads).evaluate(candidates[:40])
        for _ in range(repeats):
            start = time.perf_counter()
            evaluated = Evaluator(site, ems, threads).evaluate(candidates)
            seconds = (time.perf_counter() - start) / BATCH
            ours.append(Usage(seconds, own_peaks_mb()))
            peer, answer = ask_peer(_PEER, study_file, task="cost", designs=designs)
            peers.append(Usage(peer.seconds / BATCH, peer.peaks_mb))
    for costs, theirs in zip(evaluated, answer["net_present_costs"], strict=True):
        cost = costs.annual_cost * annuity_factor(site.study.finance)
        if not math.isclose(cost, theirs, rel_tol=1e-6):
            raise BenchmarkError(f"{costs.candidate.design} costs {cost:,.0f}, not {theirs:,.0f}")
    return Comparison(
        "a year in a batch over gRPC, costed",
        "a year in Microgrids.py, costed",
        typical(ours),
        typical(peers),
        f"All {BATCH} random designs cost the same on both sides, to one part in a million.",
    )


def sizing(study_file: Path, repeats: int) -> Comparison:
    """The whole `gridloop plan` command, against DIRECT on Microgrids.py."""
    ask = partial(ask_peer, _PEER, study_file, task="size", evaluations=DIRECT_EVALUATIONS)
    ours, result, peer, answer = in_turns(partial(run_plan, study_file), ask, repeats)
    cost, theirs = result["net_present_cost"], answer["net_present_cost"]
    return Comparison(
        "gridloop plan, from a cold start",
        f"Microgrids.py under DIRECT, {DIRECT_EVALUATIONS:,} evaluations",
        ours,
        peer,
        f"Gridloop's design has a net present cost of {cost:,.0f} after {result['evaluations']} "
        f"designs, and the peer's {theirs:,.0f}: {'cheaper' if cost < theirs else 'NOT cheaper'}.",
    )
