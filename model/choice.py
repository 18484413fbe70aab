"""A study's `choice`: the criteria for ranking a Pareto front, and their validation."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations

from gridloop.model.formatting import listed
from gridloop.model.indicators import NAMES, STRATEGIC, name_of
from gridloop.model.problems import Problem, suggest
from gridloop.v1.choice_pb2 import Choice, Rating, Weighting
from gridloop.v1.indicator_pb2 import Indicator
from gridloop.v1.study_pb2 import Method, Study

# Saaty's random index, which the consistency ratio needs, is tabled this far.
MOST_JUDGED = 10


def objectives(study: Study) -> list[str]:
    return [name_of(one) for one in study.search.objectives] or ["annual_cost"]


def is_population_search(study: Study) -> bool:
    """Whether a plan is by NSGA-II, the swarm or the genetic search, which spend every trial."""
    if study.search.method:
        return study.search.method != Method.METHOD_EXACT
    return objectives(study) != ["annual_cost"] or bool(study.search.weights.ListFields())


def judged(choice: Choice) -> list[str]:
    """The indicators that judgments, priorities or else goals weigh, in the contract's order."""
    named = {name_of(side) for one in choice.judgments for side in (one.prefer, one.over)}
    named = named.union(choice.priorities) or set(served(choice))
    return [name for name in NAMES if name in named]


def served(choice: Choice) -> list[str]:
    """The strategic objectives that serve any of the goals."""
    return [name for name in STRATEGIC if any(getattr(goal, name) for goal in choice.goals)]


def ratings_of(choice: Choice, objective: str) -> list[Mapping[str, int]]:
    """Each rater's ratings for one strategic objective."""
    return [getattr(rater, objective) for rater in choice.ratings]


def choice_problems(study: Study) -> Iterator[Problem]:
    choice = study.choice
    yield from _rating_problems(choice)
    yield from _priority_problems(choice)
    yield from _goal_problems(choice)
    yield from _unrated_problems(study)
    sides = [side for one in choice.judgments for side in (one.prefer, one.over)]
    if all(side and side in Indicator.values() for side in sides):  # the rules report the rest
        yield from _judgment_problems(choice)
        yield from _method_problems(study)


def _unknown(names: Iterable[str], known: Sequence[str], path: str) -> Iterator[Problem]:
    for name in sorted(set(names) - set(known)):
        if name in STRATEGIC:
            yield Problem(f"{path}.{name}", "is a strategic objective; rate its indicators instead")
        else:
            yield Problem(f"{path}.{name}", f"is not an indicator; {suggest(name.lower(), known)}")


def _rating_problems(choice: Choice) -> Iterator[Problem]:
    measured = [name for name in NAMES if name not in STRATEGIC]
    for objective in sorted(STRATEGIC):
        for index, ratings in enumerate(ratings_of(choice, objective)):
            path = f"choice.ratings[{index}].{objective}"
            yield from _unknown(ratings, measured, path)
            for name in sorted(ratings):
                if not ratings[name] or ratings[name] not in Rating.values():
                    words = "very_low, low, medium, high or very_high"
                    yield Problem(f"{path}.{name}", f"must be {words}")


def _priority_problems(choice: Choice) -> Iterator[Problem]:
    yield from _unknown(choice.priorities, NAMES, "choice.priorities")
    if choice.priorities and choice.judgments:
        yield Problem("choice.priorities", "cannot be given with judgments; keep one of the two")
    elif choice.priorities and not any(choice.priorities.values()):
        yield Problem("choice.priorities", "are all 0; give at least one a weight")


def _goal_problems(choice: Choice) -> Iterator[Problem]:
    for index, goal in enumerate(choice.goals):
        if not any(getattr(goal, name) for name in STRATEGIC):
            message = f"no objective serves it; rate one or more of {', '.join(STRATEGIC)}"
            yield Problem(f"choice.goals[{index}]", message)
    if choice.baseline and not choice.ratings:
        yield Problem("choice.baseline", "is what rated indicators gain on; add choice.ratings")


def _unrated_problems(study: Study) -> Iterator[Problem]:
    choice = study.choice
    values = {f"search.objectives[{i}]": one for i, one in enumerate(study.search.objectives)}
    for index, one in enumerate(choice.judgments):
        values[f"choice.judgments[{index}].prefer"] = one.prefer
        values[f"choice.judgments[{index}].over"] = one.over
    uses = {path: name_of(value) for path, value in values.items() if value in Indicator.values()}
    uses |= {f"choice.priorities.{name}": name for name in sorted(choice.priorities)}
    for index, goal in enumerate(choice.goals):
        uses |= {f"choice.goals[{index}].{one}": one for one in STRATEGIC if getattr(goal, one)}
    unrated = {name for name in STRATEGIC if not any(ratings_of(choice, name))}
    for path, name in uses.items():
        if name in unrated:
            unrated.remove(name)
            example = f"choice: {{ratings: [{{{name}: {{lcoe: high}}}}]}}"
            yield Problem(path, f"{name} is made of rated indicators; rate some, as in {example}")


def _judgment_problems(choice: Choice) -> Iterator[Problem]:
    for index, one in enumerate(choice.judgments):
        if one.prefer == one.over:
            yield Problem(f"choice.judgments[{index}].over", "is the same as prefer; name another")
    names = judged(choice) if choice.judgments and not choice.priorities else []
    given = {frozenset((name_of(one.prefer), name_of(one.over))) for one in choice.judgments}
    missing = [" with ".join(two) for two in combinations(names, 2) if frozenset(two) not in given]
    if len(names) > MOST_JUDGED:
        message = f"compare {len(names)} indicators; keep to {MOST_JUDGED}, or give priorities"
        yield Problem("choice.judgments", message)
    elif missing:
        yield Problem("choice.judgments", f"must compare every pair; add {listed(missing, 5)}")


def _method_problems(study: Study) -> Iterator[Problem]:
    choice, is_genetic = study.choice, study.search.method == Method.METHOD_GENETIC
    if choice.method == Weighting.WEIGHTING_FUZZY_AHP:
        if is_genetic:
            yield Problem("choice.method", "must be hybrid, or left out, for the genetic search")
        elif not choice.judgments:
            yield Problem("choice.method", "fuzzy_ahp needs choice.judgments; add them")
    is_known = all(value in Indicator.values() for value in study.search.objectives)
    if is_genetic and is_known and set(judged(choice)) not in (set(), set(objectives(study))):
        key = next(key for key in ("judgments", "priorities", "goals") if getattr(choice, key))
        path = f"choice.{key}"
        wanted = ", ".join(objectives(study))
        yield Problem(path, f"must weigh just the genetic search's objectives: {wanted}")
