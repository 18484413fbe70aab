"""Validation that the price games share: of their microgrids' studies, and their network."""

from collections.abc import Iterator

from google.protobuf.message import Message

from gridloop.model.calendar import time_problems
from gridloop.model.field_ranges import rule_problems, submessages
from gridloop.model.network import network_problems
from gridloop.model.problems import Problem, nested, one_for_each_path, raise_any
from gridloop.model.request_limits import MAX_MICROGRIDS, excess
from gridloop.model.validation.study import find_problems
from gridloop.v1.network_pb2 import Network
from gridloop.v1.study_pb2 import Study, Time


def check(game: Message) -> None:
    """Refuse the `study` of a request, with paths from the request."""
    raise_any(game_problems(game, "study"))


def game_problems(game: Message, path: str = "") -> list[Problem]:
    """Return the mistakes, at most one for each place."""
    count, place = len(getattr(game, "microgrids", ())), f"{path}.microgrids".lstrip(".")
    if too_many := excess(place, count, "microgrids", MAX_MICROGRIDS, "merge those that are alike"):
        return too_many
    return one_for_each_path([*rule_problems(game, path), *_inner_problems(game, path)])


def _inner_problems(message: Message, path: str) -> Iterator[Problem]:
    for place, inner in submessages(message, path):
        if isinstance(inner, Study):
            found = find_problems(inner)
        elif isinstance(inner, Network):
            found = network_problems(inner)
        elif isinstance(inner, Time):
            found = [Problem(p.path.removeprefix("time."), p.message) for p in time_problems(inner)]
        else:
            yield from _inner_problems(inner, place)
            continue
        yield from nested(place, found)
