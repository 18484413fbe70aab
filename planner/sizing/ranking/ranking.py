"""Score the designs of a front."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gridloop.model.choice import objectives
from gridloop.model.indicators import MORE_IS_BETTER, STRATEGIC
from gridloop.model.series import Array
from gridloop.model.site import Site
from gridloop.planner.sizing.ranking.qfd import NEGLIGIBLE, Row, compositions
from gridloop.planner.sizing.ranking.weights import IDEAL_POINT, criteria, method_of, weigh
from gridloop.v1.choice_pb2 import Ranking
from gridloop.v1.study_pb2 import Study


class RankedFront(NamedTuple):
    """A score for each design, from 0 to 1 with the best highest, and how it came about."""

    scores: list[float]
    ranking: Ranking
    warnings: list[str]


def indicators_needed(study: Study) -> set[str]:
    """The indicators to measure for the objectives and the choice; none of them is strategic."""
    return {*objectives(study), *criteria(study), *_rated(study)} - set(STRATEGIC)


def objective_weights(study: Study, sample_rows: Sequence[Row]) -> dict[str, float]:
    """Hybrid weights of the objectives over a sample of designs, or equal ones with no `choice`."""
    names = objectives(study)
    if not study.HasField("choice"):
        return dict.fromkeys(names, 1 / len(names))
    ranking, _ = weigh(study, sample_rows, "hybrid")
    return {name: ranking.weights.get(name, 0.0) for name in names}


def rank(site: Site, rows: Sequence[Row], baseline_indicators: Row) -> RankedFront:
    """Score each row of indicators, the strategic ones among them, against the others."""
    study = site.study
    ranking, warnings = weigh(study, rows, method_of(study))
    if study.choice.baseline:
        ranking.baseline_indicators.update(baseline_indicators)
    names = criteria(study)
    weights = np.array([ranking.weights[name] for name in names])
    shortfalls = np.column_stack([_shortfalls(name, rows) for name in names])
    if ranking.method == IDEAL_POINT:
        losses = np.sqrt(shortfalls**2 @ weights)
    else:
        losses = shortfalls @ weights
    warnings += _left_out(study, baseline_indicators)
    return RankedFront(np.clip(1 - losses, 0, 1).tolist(), ranking, warnings)


def _rated(study: Study) -> set[str]:
    return {name for weights in compositions(study.choice).values() for name in weights}


def _shortfalls(name: str, rows: Sequence[Row]) -> Array:
    """From 0 for the best row to 1 for the worst, or for one that lacks the indicator."""
    values = np.array([row.get(name, np.nan) for row in rows])
    values = -values if name in MORE_IS_BETTER else values
    known = values[~np.isnan(values)]
    if not known.size:
        return np.zeros(len(rows))
    span = np.ptp(known)
    scaled = (values - known.min()) / span if span > NEGLIGIBLE else values * 0
    return np.asarray(np.nan_to_num(scaled, nan=1.0))


def _left_out(study: Study, baseline: Row) -> Iterator[str]:
    whose = "choice.baseline" if study.choice.baseline else "the site as it stands"
    for name in sorted(_rated(study) - baseline.keys()):
        yield (
            f"choice.ratings: {whose} has no {name} to gain on, so that rating "
            "counts for nothing; rate annual_cost instead, or add the plant that exists"
        )
    names = criteria(study)
    # An objective still counts where it is a part of a strategic one that does.
    parts = [one for name, one in compositions(study.choice).items() if name in names]
    if unused := [name for name in objectives(study) if name not in set(names).union(*parts)]:
        yield f"choice: nothing weighs {', '.join(unused)}, though search.objectives has it"
