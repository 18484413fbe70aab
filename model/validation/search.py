"""The mistakes in a study's `search`."""

from collections.abc import Iterator

from gridloop.model.indicators import NAMES, name_of
from gridloop.model.problems import Problem
from gridloop.model.request_limits import MAX_EVALUATIONS, excess
from gridloop.v1.indicator_pb2 import Indicator
from gridloop.v1.study_pb2 import Study


def search_problems(study: Study) -> Iterator[Problem]:
    most = study.search.max_evaluations
    yield from excess("search.max_evaluations", most, "evaluations", MAX_EVALUATIONS, "lower it")
    objectives = list(study.search.objectives)
    for index, objective in enumerate(objectives):
        path = f"search.objectives[{index}]"
        if not objective or objective not in Indicator.values():
            yield Problem(path, f"must be one of {', '.join(NAMES)}")
        elif objectives.index(objective) < index:
            yield Problem(path, f"{name_of(objective)} is listed twice; remove one")
    for field, weights in study.search.weights.ListFields():
        if weights.HasField("max") and weights.min > weights.max:
            message = f"min ({weights.min:g}) is above max ({weights.max:g})"
            yield Problem(f"search.weights.{field.name}", message)
