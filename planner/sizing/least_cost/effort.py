"""The budget of evaluations, from the effort that one design takes."""

import math

import numpy as np

from gridloop.model.assets.roles import Standby
from gridloop.model.calendar import TYPICAL_DAY_REPEATS
from gridloop.model.carriers import ELECTRICITY
from gridloop.model.site import Site
from gridloop.model.strategy import is_predictive
from gridloop.planner.reliability.island import MOST_STATES
from gridloop.planner.reliability.outage_starts import OutageStarts

# Effort is counted in predictive steps, never in seconds, so any machine gives the same answer.
_EFFORT = 400_000
# The steps of look-ahead times the assets in a window that takes one unit of effort.
_USUAL_WINDOW = 24 * 6
_CALL_EFFORT, _RULE_STEP_EFFORT, _COMMITTED_STEP_EFFORT = 60, 0.01, 20
_OUTAGE_STEP_EFFORT = 5e-4


def most_trials(site: Site, cases: int, dimensions: int) -> int:
    """The budget of evaluations: as stated, or from the effort that one design takes."""
    if site.study.search.HasField("max_evaluations"):
        return site.study.search.max_evaluations
    calendar, per_step = site.calendar, _RULE_STEP_EFFORT
    if is_predictive(site.study.ems):
        per_step = _COMMITTED_STEP_EFFORT if commits_units(site) else 1
        window = min(calendar.steps_in(site.study.ems.horizon_hours), calendar.steps)
        per_step *= max(window * len(site.assets) / _USUAL_WINDOW, 1)
    steps = calendar.steps * (TYPICAL_DAY_REPEATS if calendar.day_weights else 1)
    affordable = _EFFORT / (cases * (_CALL_EFFORT + steps * per_step + _outage_effort(site)))
    return int(np.clip(affordable, 20 + 15 * dimensions, ample_trials(dimensions)))


def ample_trials(dimensions: int) -> int:
    """More than a search for the least cost uses before it stops gaining."""
    return 100 + 300 * dimensions


def _outage_effort(site: Site) -> float:
    """Of following outages for `limits.survive`, where units can fail or run dry."""
    limit, supplies = site.study.limits.survive, site.nameplate.on(ELECTRICITY).supplies
    failing = [one.units for one in supplies if one.units and one.units.standby != Standby()]
    has_tank = any(math.isfinite(one.tank) for one in supplies)
    if not (limit.share and (failing or has_tank)):
        return 0.0
    starts = OutageStarts.of(site)
    states = min(math.prod(units.count + 1 for units in failing), MOST_STATES)
    ways = 2 if has_tank and site.nameplate.stores else 1
    return _OUTAGE_STEP_EFFORT * starts.count * starts.blocks_in(limit.hours) * states * ways


def commits_units(site: Site) -> bool:
    return any(supply.is_committable for supply in site.nameplate.supplies)
