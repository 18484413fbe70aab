"""Size limits: refuse a study or request that is too large, before any work is done on it."""

from collections.abc import Iterator

from google.protobuf.message import Message

from gridloop.model import request_limits
from gridloop.model.assets.kinds import SECTIONS, is_listed, specs
from gridloop.model.calendar import Calendar
from gridloop.model.field_ranges import is_map, rule_of, submessages
from gridloop.model.problems import Problem
from gridloop.model.request_limits import excess
from gridloop.model.strategy import is_predictive
from gridloop.v1.study_pb2 import Ems, Study
from gridloop.v1.values_pb2 import Series

_HORIZON_HOURS = rule_of(Ems.DESCRIPTOR.fields_by_name["horizon_hours"]).fallback
_LOOK_NEARER = "shorten it, or use longer steps"
_SHORTEN = "use longer steps, fewer time.steps or typical days"


def count_assets(study: Study) -> int:
    sections = (value for field, value in study.ListFields() if field.name in SECTIONS)
    return sum(1 if isinstance(section, Message) else len(section) for section in sections)


def count_problems(study: Study) -> list[Problem]:
    longest = max(filter(is_listed, SECTIONS), key=lambda kind: len(getattr(study, kind)))
    merge = "merge those that are alike"
    return [
        *excess(longest, count_assets(study), "assets in all", request_limits.MAX_ASSETS, merge),
        *excess("fuels", len(study.fuels), "fuels", request_limits.MAX_FUELS, merge),
        *excess(
            "scenarios", len(study.scenarios), "scenarios", request_limits.MAX_SCENARIOS, merge
        ),
    ]


def run_problems(study: Study, calendar: Calendar) -> list[Problem]:
    """What a study that is otherwise sound asks of one simulation."""
    steps, assets = calendar.steps, count_assets(study)
    what = f"asset-steps ({assets} assets in {steps:,} steps)"
    return (
        excess("time.steps", steps, "steps", request_limits.MAX_STEPS, _SHORTEN)
        or excess("time.steps", assets * steps, what, request_limits.MAX_RUN_ASSET_STEPS, _SHORTEN)
        or window_problems(study, study.ems, calendar, "ems")
    )


def window_problems(study: Study, ems: Ems, calendar: Calendar, path: str) -> list[Problem]:
    """The size of the program that a predictive controller solves at each step."""
    width, assets = _width(ems, calendar), count_assets(study)
    held = _memory_steps(study, calendar)
    path, mend = f"{path}.horizon_hours", _LOOK_NEARER
    cells = f"asset-steps in the horizon ({assets} assets in {width:,} steps)"
    links = f"links ({width:,} steps of horizon by {held:,} of minimum up and down times)"
    return excess(
        path, assets * width, cells, request_limits.MAX_WINDOW_ASSET_STEPS, mend
    ) or excess(path, held * width, links, request_limits.MAX_WINDOW_LINKS, mend)


def live_problems(study: Study, calendar: Calendar, path: str) -> list[Problem]:
    """The same for steps that are taken one call or one reading at a time."""
    width, limit = _width(study.ems, calendar), request_limits.MAX_LIVE_WINDOW_STEPS
    return window_problems(study, study.ems, calendar, f"{path}.ems") or excess(
        f"{path}.ems.horizon_hours", width, "steps of live horizon", limit, _LOOK_NEARER
    )


def is_small_site(study: Study, calendar: Calendar, programs: int) -> bool:
    """Whether a live step is short enough to be taken where it cannot be stopped.

    `programs` is the number of dynamic programs in its cost to go.
    """
    width, assets = _width(study.ems, calendar), count_assets(study)
    held = _memory_steps(study, calendar)
    return (
        assets <= request_limits.MAX_SMALL_SITE_ASSETS
        and assets * calendar.steps <= request_limits.MAX_SMALL_SITE_ASSET_STEPS
        and max(assets * width, held) <= request_limits.MAX_SMALL_SITE_WINDOW
        and programs <= request_limits.MAX_SMALL_SITE_PROGRAMS
        and assets * programs <= request_limits.MAX_SMALL_SITE_ASSET_PROGRAMS
    )


def _memory_steps(study: Study, calendar: Calendar) -> int:
    return sum(kind.memory_steps(spec, calendar) for kind, _, spec, _ in specs(study))


def _width(ems: Ems, calendar: Calendar) -> int:
    if not is_predictive(ems):
        return 0
    width = calendar.steps_in(ems.horizon_hours or _HORIZON_HOURS)
    return width if calendar.endless or calendar.day_weights else min(width, calendar.steps)


def case_problems(study: Study, calendar: Calendar, years: int) -> list[Problem]:
    """What costing one design asks, given how many years are simulated."""
    scenarios, each = len(study.scenarios) or 1, count_assets(study) * calendar.steps
    path = "scenarios" if scenarios >= years else "finance.simulated_years"
    cases, mend = scenarios * years, "use fewer scenarios or finance.simulated_years"
    parts = f"{scenarios} scenarios in {years} simulated years"
    what = f"asset-steps a design ({each:,} for each of {parts})"
    return excess(path, cases, f"cases ({parts})", request_limits.MAX_CASES, mend) or excess(
        path, cases * each, what, request_limits.MAX_DESIGN_ASSET_STEPS, f"{mend}, or longer steps"
    )


def crowding_problems(request: Message) -> list[Problem]:
    """Lists and maps so long that merely checking them would take minutes."""
    total = 0
    for path, count, is_keyed in _collections(request, ""):
        total += count
        found = excess(path, count * is_keyed, "keys", request_limits.MAX_MAP_KEYS, "send fewer")
        found += excess(
            path, total, "items in all lists", request_limits.MAX_LIST_ITEMS, "send fewer"
        )
        if found:
            return found[:1]
    return []


def _collections(message: Message, path: str) -> Iterator[tuple[str, int, bool]]:
    """Each is counted before it is entered. A series is checked whole, so it does not count."""
    for field, value in message.ListFields():
        if field.is_repeated:
            yield f"{path}.{field.name}".lstrip("."), len(value), is_map(field)
    for place, inner in submessages(message, path):
        if not isinstance(inner, Series):
            yield from _collections(inner, place)
