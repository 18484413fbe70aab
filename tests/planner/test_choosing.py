from itertools import combinations

import numpy as np
import pytest
from pytest import approx
from scipy.stats import variation

from gridloop.client import read_study
from gridloop.model.site import Site
from gridloop.planner.sizing.ranking import indicators_needed, objective_weights, rank, strategic

A, B, C = "annual_cost", "co2_kg", "unserved_kwh"
ROWS = [{A: 100, B: 40, C: 7}, {A: 120, B: 10, C: 7}, {A: 200, B: 0, C: 7}]


def study(objectives=(A, B), method=None, **choice):
    return read_study(
        {
            "time": {"start": "2026-01-01T00:00"},
            "loads": [{"name": "town", "demand_kw": [5, 15], "unserved_cost_per_kwh": 1}],
            "renewables": [{"name": "pv", "size_kw": {"max": 9}, "output_per_kw": 0.5}],
            "search": {"objectives": list(objectives), "method": method},
            "choice": choice or None,
        }
    )


def judge(*triples):
    return [{"prefer": prefer, "over": over, "by": by} for prefer, over, by in triples]


def site(*args, **choice):
    return Site.from_study(study(*args, **choice))


def test_raters_are_averaged_over_those_who_gave_a_rating():
    ratings = [
        {"competitiveness": {A: "very_high", B: "very low"}},
        {"competitiveness": {A: "medium", B: "low", C: "low"}},
    ]
    ranking = rank(site(ratings=ratings), ROWS, ROWS[0]).ranking
    assert list(ranking.strategic) == ["competitiveness"]
    weights = dict(ranking.strategic["competitiveness"].weights)
    assert weights == approx({A: 7 / 12, B: 2 / 12, C: 3 / 12})


@pytest.mark.parametrize(
    ("name", "before", "after", "gain"),
    [
        (A, 200, 150, 0.25),
        (A, -200, -250, 0.25),
        ("renewable_share", 0.2, 0.3, 0.5),
        ("renewable_share", 0, 0.3, 0.3),
        ("lpsp", 1e-12, 0.3, -0.3),
        ("dumped_kwh", 0, 8760, -0.1),
        ("saidi_hours", 0, 87.6, -0.01),
        (B, 0, 5, -1),
        (B, 0, 1e-9, 0),
        ("lcoe", 0.3, None, -1),
        ("lcoe", None, 0.3, 0),
    ],
)
def test_a_gain_is_signed_by_direction_and_survives_zero(name, before, after, gain):
    rated = study(ratings=[{"sustainability": {name: "high"}}])
    design, baseline = ({} if value is None else {name: value} for value in (after, before))
    assert strategic(Site.from_study(rated), design, baseline) == approx({"sustainability": gain})


@pytest.mark.parametrize(("demand_kw", "mean_kw"), [(10, 10), ([4] * 24 + [8] * 24, 5)])
def test_typical_days_weigh_the_demand_that_a_change_from_zero_is_measured_by(demand_kw, mean_kw):
    rated = study(ratings=[{"supply_security": {C: "high"}}])
    rated.time.day_weights[:], rated.time.steps = [273.75, 91.25], 48
    rated.loads[0].demand_kw.values[:] = np.atleast_1d(demand_kw)
    assert strategic(Site.from_study(rated), {C: 876}, {C: 0}) == approx(
        {"supply_security": -0.1 / mean_kw}
    )


def test_a_front_can_be_ranked_by_a_strategic_objective_that_was_not_searched():
    ratings = [{"sustainability": {A: "low", B: "very_high", "lcoe": "low"}}]
    rated = study(ratings=ratings, priorities={"sustainability": 1})
    assert indicators_needed(rated) == {A, B, "lcoe"}
    # 0.2 * -0.2 + 0.6 * 0.75, and 0.2 * -1 + 0.6 * 1
    rows = [row | strategic(Site.from_study(rated), row, ROWS[0]) for row in ROWS]
    assert rows[1]["sustainability"] == approx(0.41)
    scores, _, [warning] = rank(Site.from_study(rated), rows, ROWS[0])
    assert scores == approx([0, 1, 0.40 / 0.41])
    assert "has no lcoe" in warning


def test_extent_analysis_matches_arithmetic():
    # Rows add up to (2, 3, 4) and (4/3, 3/2, 2), and all to (10/3, 9/2, 6). So the extents are
    # (1/3, 2/3, 6/5) and (2/9, 1/3, 3/5), whose sides cross at (4/15) / (4/15 + 1/3) = 4/9.
    scores, ranking, warnings = rank(site(judgments=judge((A, B, 2))), ROWS, {})
    assert (ranking.method, warnings) == ("fuzzy_ahp", [])
    assert dict(ranking.weights) == approx({A: 9 / 13, B: 4 / 13})
    assert scores == approx([9 / 13, (9 * 0.8 + 4 * 0.75) / 13, 4 / 13])


def test_a_zero_weight_is_warned_of():
    _, ranking, [warning] = rank(site(judgments=judge((A, B, 3))), ROWS, {})
    assert dict(ranking.weights) == {A: 1, B: 0}
    assert "no weight to co2_kg (25% by the eigenvector)" in warning


@pytest.mark.parametrize("triples", [[(A, B, 1)], [(A, B, 5), (B, A, 5)]])
def test_equal_or_opposed_judgments_give_equal_weights(triples):
    ranking = rank(site(judgments=judge(*triples)), ROWS, {}).ranking
    assert dict(ranking.weights) == approx({A: 0.5, B: 0.5})


@pytest.mark.parametrize(("ab", "ac", "bc"), [(2, 4, 2), (3, 5, 3), (5, 1, 5)])
def test_the_eigenvector_matches_the_closed_form_for_three(ab, ac, bc):
    judged = study([A, B, C], judgments=judge((A, B, ab), (A, C, ac), (B, C, bc)))
    _, ranking, warnings = rank(Site.from_study(judged), ROWS, {})
    means = np.cbrt([ab * ac, bc / ab, 1 / ac / bc])
    cycle = np.cbrt(ab * bc / ac)
    ratio = (cycle + 1 / cycle - 2) / 2 / 0.58
    assert [ranking.judgment_weights[name] for name in (A, B, C)] == approx(means / means.sum())
    assert ranking.consistency_ratio == approx(ratio, abs=1e-9)
    assert any(one.endswith("all three pairs") for one in warnings) == (ratio > 0.1)


def test_the_judgment_at_odds_with_the_rest_is_named():
    names = [A, B, C, "saifi", "lcoe"]
    triples = [(*pair, 9 if pair == (B, "saifi") else 1) for pair in combinations(names, 2)]
    warnings = rank(site(names, judgments=judge(*triples)), ROWS, {}).warnings
    assert warnings[0].endswith("look first at saifi against co2_kg")


@pytest.mark.parametrize("share", [None, 0, 0.8])
def test_hybrid_weights_blend_judgments_with_scipys_variation(share):
    hybrid = site(method="genetic", judgments=judge((A, B, 3)), judgment_share=share)
    varied = variation([[row[A], row[B]] for row in ROWS])
    share = 0.5 if share is None else share
    cost, co2 = share * np.array([0.75, 0.25]) + (1 - share) * varied / varied.sum()
    assert objective_weights(hybrid.study, ROWS) == approx({A: cost, B: co2})
    assert dict(rank(hybrid, ROWS, {}).ranking.weights) == approx({A: cost, B: co2})


def test_hybrid_weights_are_the_judged_ones_where_nothing_varies():
    hybrid = study(method="genetic", priorities={A: 3, B: 1})
    assert objective_weights(hybrid, ROWS[:1]) == approx({A: 0.75, B: 0.25})
    assert rank(Site.from_study(hybrid), ROWS[:1], {}).scores == [1]


def test_with_no_choice_the_nearest_to_the_ideal_point_wins():
    scores, ranking, _ = rank(site(), ROWS, {})
    assert ranking.method == "ideal_point"
    assert scores == approx(1 - np.array([1, np.hypot(0.2, 0.25), 1]) / np.sqrt(2))
    assert objective_weights(study(), ROWS) == {A: 0.5, B: 0.5}


def test_more_is_better_for_a_share_and_a_missing_figure_is_the_worst():
    rows = [{"renewable_share": 0.1}, {"renewable_share": 0.9, "lcoe": 2}]
    assert rank(site(["renewable_share", "lcoe"]), rows, {}).scores == approx([0, 1])


def test_an_objective_that_nothing_weighs_is_warned_of():
    [warning] = rank(site(priorities={A: 1}), ROWS, {}).warnings
    assert "nothing weighs co2_kg" in warning
