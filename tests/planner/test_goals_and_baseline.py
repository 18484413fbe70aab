"""The first stage of QFD, and gains on a given design."""

from pathlib import Path

import pytest
from pytest import approx

from gridloop.client import read_study
from gridloop.model.problems import StudyError
from gridloop.model.site import Site
from gridloop.planner.sizing.ranking import rank, strategic

EXAMPLES = Path(__file__).parents[2] / "examples"
RATINGS = [
    {
        "competitiveness": {"annual_cost": "high"},
        "sustainability": {"co2_kg": "very_high", "annual_cost": "very_low"},
    }
]
GOALS = [
    {"name": "cheap", "importance": "high", "competitiveness": "medium"},
    {"name": "clean", "importance": "very_low", "sustainability": "very_high"},
    {"name": "clean", "sustainability": "high", "competitiveness": "very_low"},
]
ROWS = [{"annual_cost": 100, "co2_kg": 40}, {"annual_cost": 150, "co2_kg": 4}]


@pytest.fixture
def rated(flat):
    pv = {"size_kw": {"max": 10, "unit": 5}, "output_per_kw": 0.5, "cost": {"capital": 9000}}
    search = {"objectives": ["competitiveness", "sustainability"]}
    choice = {"ratings": RATINGS}
    return flat | {"renewables": [{"name": "pv", **pv}], "search": search, "choice": choice}


def site(study, **choice):
    return Site.from_study(read_study(study | {"choice": study["choice"] | choice}))


def test_goals_weigh_the_objectives_and_through_them_the_indicators(rated):
    """Competitiveness has (6, 7, 8) (4, 5, 6) + (1, 1, 1), and sustainability has (7, 8, 9)."""
    own = site(rated, goals=GOALS)
    ranked = rank(own, [row | strategic(own, row, ROWS[0]) for row in ROWS], ROWS[0])
    cheap = 110 / (110 + 24)
    weights = {"competitiveness": cheap, "sustainability": 1 - cheap}
    assert ranked.ranking.method == "fuzzy_qfd"
    assert dict(ranked.ranking.weights) == approx(weights) == dict(ranked.ranking.goal_weights)
    assert ranked.ranking.indicator_weights["co2_kg"] == approx(0.9 * (1 - cheap))
    assert sum(ranked.ranking.indicator_weights.values()) == approx(1)
    assert ranked.scores == approx([cheap, 1 - cheap])


def test_priorities_choose_where_both_are_given(rated):
    ranking = rank(site(rated, goals=GOALS, priorities={"co2_kg": 1}), ROWS, ROWS[0]).ranking
    assert (ranking.method, dict(ranking.weights)) == ("priorities", {"co2_kg": 1})
    assert len(ranking.goal_weights) == 2


def test_a_loss_can_be_limited(rated):
    for most, gain in ((None, -0.5), (0.2, -0.2)):
        assert strategic(site(rated, max_loss=most), *ROWS[::-1])["competitiveness"] == approx(gain)


@pytest.mark.parametrize(
    ("name", "baseline", "value", "gain"),
    [
        ("saidi_hours", 4e-6, 1e-8, 0),
        ("saidi_hours", 4e-6, 87.6, -0.01),
        ("saidi_hours", 0.1, 0.05, 0.5),
        ("energy_not_supplied_kwh", 1e-5, 876, -0.01),
        ("saifi", 2e-6, 5e-6, 0),
        ("saifi", 2e-6, 3, -1),
    ],
)
def test_a_baseline_too_small_to_notice_counts_as_zero(rated, name, baseline, value, gain):
    own = site(
        rated, ratings=[{"competitiveness": {name: "high"}}, {"sustainability": {name: "low"}}]
    )
    found = strategic(own, {name: value}, {name: baseline})
    assert found["competitiveness"] == approx(gain, abs=1e-8)


def test_gains_are_on_the_given_design_and_the_business_case_is_not(planner, rated, tmp_path):
    """15 kW of PV, more than the search may build, leaves a quarter of the diesel's work."""
    usual = planner.evaluate(rated, {"pv": 10}).result
    ratings = [RATINGS[0] | {"sustainability": {"co2_kg": "high"}}]
    rated["choice"] = {"ratings": ratings, "baseline": {"pv": 15}}
    result = planner.evaluate(rated, {"pv": 10}).result
    assert result.indicators["sustainability"] == approx(-1)
    assert result.baseline_indicators["sustainability"] == approx(-3)
    assert result.business_case == usual.business_case
    outcome = planner.plan(rated)
    gains = {row.design["pv"]: row.indicators["sustainability"] for row in outcome.result.front}
    assert gains[10] == approx(-1)
    assert outcome.result.ranking.baseline_indicators["co2_kg"] == approx(43_800 / 4)
    outcome.write(tmp_path)
    assert "gains on a given design: pv 15 kW" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("choice", "said"),
    [
        ({"baseline": {"pvs": 5}}, "choice.baseline.pvs: no size has this name"),
        ({"baseline": {"pv": 7}}, "choice.baseline.pv: .* not a whole number of 5s"),
        ({"goals": [{"name": "x"}]}, r"goals\[0\]: no objective serves it"),
        ({"goals": [{"name": "x", "supply_security": "low"}]}, "made of rated indicators"),
    ],
)
def test_mistakes_are_named(planner, rated, choice, said):
    with pytest.raises(StudyError, match=said):
        planner.plan(rated | {"choice": rated["choice"] | choice})


@pytest.mark.slow
def test_miramar_by_the_swarm_chooses_a_design_without_diesel(planner):
    swarm = {"extends": str(EXAMPLES / "miramar" / "swarm.yaml"), "ems": {"score": "skip"}}
    result = planner.plan(swarm).result
    assert result.ranking.method == "fuzzy_ahp"
    assert min(result.ranking.weights.values()) > 0
    assert result.design["first-set"] == result.design["more-sets"] == 0


@pytest.mark.slow
def test_the_island_by_the_genetic_search_blends_its_weights(planner):
    genetic = {"extends": str(EXAMPLES / "strategies" / "genetic.yaml")}
    brief = {"time": {"steps": 336}, "ems": {"score": "skip"}, "search": {"max_evaluations": 40}}
    result = planner.plan(genetic | brief).result
    judged, varied = result.ranking.judgment_weights, result.ranking.variation_weights
    blend = {name: (judged[name] + varied[name]) / 2 for name in result.objectives}
    assert dict(result.objective_weights) == approx(blend)
