import sys

import numpy_financial
import pytest

from benchmarks.__main__ import USUAL_ROWS, choose_rows, find_studies
from benchmarks.comparisons import Comparison, check_bound, in_turns
from benchmarks.peers.money import Money
from benchmarks.processes import BenchmarkError, Usage, run
from benchmarks.report import describe
from gridloop.client import read_study
from gridloop.model.site import Site


def test_the_memory_of_a_grandchild_is_seen():
    hungry = "import time; ballast = b'x' * 200_000_000; time.sleep(1)"
    parent = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {hungry!r}])"
    largest_mb, *others_mb = run([sys.executable, "-c", parent]).peaks_mb
    assert 200 < largest_mb < 260
    assert 0 < max(others_mb) < 60


def test_a_failed_command_is_explained_and_not_timed():
    with pytest.raises(BenchmarkError, match="no such study"):
        run([sys.executable, "-c", "raise SystemExit('no such' + ' study')"])


@pytest.mark.parametrize("bound", [1_000_010, 999_400])
def test_a_bound_above_the_optimum_or_far_below_it_fails_the_row(bound):
    with pytest.raises(BenchmarkError, match="One is wrong"):
        check_bound(bound, optimum=1_000_000, tolerance=5e-4)


def test_a_bound_within_its_tolerance_agrees():
    assert "0.040% below" in check_bound(999_600, optimum=1_000_000, tolerance=5e-4)


def test_sides_take_turns_and_each_gives_its_median_time():
    seconds = iter([1, 10, 9, 30, 2, 20])

    def side():
        return Usage(own := next(seconds), ()), {"seconds": own}

    ours, result, peer, answer = in_turns(side, side, 3)
    assert (ours.seconds, peer.seconds, result, answer) == (2, 20, {"seconds": 2}, {"seconds": 20})


def test_a_row_gives_its_ratio_and_memory():
    comparison = Comparison("ours", "theirs", Usage(30, (600, 80)), Usage(10, (900,)), "")
    text = "\n".join(describe(comparison))
    assert "3.00 times the peer's" in text
    assert "peak MB by process: 600, 80" in text


def test_the_usual_rows_need_only_the_repository():
    studies = find_studies(None)
    assert choose_rows(USUAL_ROWS, studies) == choose_rows([], studies)
    for name in {row.partition(":")[2] for row in USUAL_ROWS}:
        assert Site.from_study(read_study(studies[name])).calendar.steps == 8760


@pytest.mark.parametrize(("row", "help"), [("island", "KIND:STUDY"), ("plan:x", "sand-point")])
def test_an_unknown_row_is_refused_with_the_choices(row, help):
    with pytest.raises(BenchmarkError, match=help):
        choose_rows([row], find_studies(None))


def test_the_peer_pays_for_a_replacement_and_gets_salvage():
    flows = [250, *[0] * 14, 250, *[0] * 9, -250 / 3]
    level = -numpy_financial.pmt(0.05, 25, numpy_financial.npv(0.05, flows))
    money = Money({"years": 25, "discount_rate": 0.05})
    cost = {"capital": 250, "per_year": 5, "life_years": 15}
    assert money.per_size(cost) == pytest.approx(level + 5)
