"""Criteria weights: stated, from goals, from pairwise judgments or hybrid, with warnings."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from gridloop.model.choice import judged, objectives
from gridloop.model.series import Array
from gridloop.planner.sizing.ranking import ahp
from gridloop.planner.sizing.ranking.qfd import (
    NEGLIGIBLE,
    Row,
    compositions,
    goal_weights,
    indicator_weights,
)
from gridloop.v1.choice_pb2 import Composition, Ranking, Weighting
from gridloop.v1.study_pb2 import Method, Study

IDEAL_POINT = "ideal_point"
_CONSISTENT_UP_TO = 0.1


def criteria(study: Study) -> list[str]:
    return judged(study.choice) or objectives(study)


def method_of(study: Study) -> str:
    choice = study.choice
    is_genetic = study.search.method == Method.METHOD_GENETIC
    if choice.method == Weighting.WEIGHTING_HYBRID or (is_genetic and study.HasField("choice")):
        return "hybrid"
    if choice.judgments:
        return "fuzzy_ahp"
    if choice.goals and not choice.priorities:
        return "fuzzy_qfd"
    return "priorities" if choice.priorities or is_genetic else IDEAL_POINT


def weigh(study: Study, rows: Sequence[Row], method: str) -> tuple[Ranking, list[str]]:
    choice, names = study.choice, criteria(study)
    ranking = Ranking(
        method=method,
        strategic={name: Composition(weights=one) for name, one in compositions(choice).items()},
        goal_weights=goal_weights(choice),
        indicator_weights=indicator_weights(choice),
    )
    warnings: list[str] = []
    stated = choice.priorities or ranking.goal_weights
    weights = np.array([stated.get(name, 1.0) for name in names])
    weights /= weights.sum()
    if choice.judgments:
        fuzzy = ahp.fuzzy_matrix(choice.judgments, names)
        weights, ranking.consistency_ratio = ahp.eigenvector(fuzzy[..., 1])
        warnings += _inconsistency(names, fuzzy[..., 1], weights, ranking.consistency_ratio)
    if choice.judgments or stated:
        ranking.judgment_weights.update(_named(names, weights))

    if method == "fuzzy_ahp":
        weights = ahp.extent_weights(fuzzy)
        warnings += _zero_weights(_named(names, weights), ranking.judgment_weights)
    elif method == "hybrid" and (variation := _variation(names, rows)).any():
        variation /= variation.sum()
        ranking.variation_weights.update(_named(names, variation))
        weights = choice.judgment_share * weights + (1 - choice.judgment_share) * variation
    ranking.weights.update(_named(names, weights))
    return ranking, warnings


def _named(names: Sequence[str], weights: Array) -> dict[str, float]:
    return dict(zip(names, weights.tolist(), strict=True))


def _variation(names: Sequence[str], rows: Sequence[Row]) -> Array:
    """Coefficients of variation. The mean is of magnitudes, since signed values can cancel."""
    columns = [np.array([row[name] for row in rows if name in row] or [0.0]) for name in names]
    return np.array(
        [one.std() / np.abs(one).mean() if np.ptp(one) > NEGLIGIBLE else 0.0 for one in columns]
    )


def _inconsistency(
    names: Sequence[str], matrix: Array, weights: Array, ratio: float
) -> Iterator[str]:
    if ratio > _CONSISTENT_UP_TO:
        one, other = ahp.most_at_odds(matrix, weights)
        # Of three indicators, every pair is as much at odds as the others.
        mend = "reconsider all three pairs"
        if len(names) > 3:
            mend = f"look first at {names[one]} against {names[other]}"
        yield (
            f"choice.judgments: they contradict each other (consistency ratio {ratio:.3f}, above "
            f"{_CONSISTENT_UP_TO}); {mend}"
        )


def _zero_weights(weights: Mapping[str, float], crisp: Mapping[str, float]) -> Iterator[str]:
    if lost := [name for name, weight in weights.items() if not weight]:
        listed = ", ".join(f"{name} ({crisp[name]:.0%} by the eigenvector)" for name in lost)
        yield (
            f"choice.judgments: extent analysis gives no weight to {listed}; "
            "to make every indicator count, set choice.method to hybrid"
        )
