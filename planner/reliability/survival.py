"""Outage survival: the chance of serving the critical load, from every start in a year."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from gridloop.model.clipping import clipped
from gridloop.model.formatting import counted
from gridloop.model.schedule import Table
from gridloop.model.series import Array
from gridloop.model.site import Site
from gridloop.model.sizing import Design
from gridloop.planner.reliability.autonomy import blocks_lasted
from gridloop.planner.reliability.island import Island
from gridloop.planner.reliability.markov import chances_of_ending
from gridloop.planner.reliability.outage_starts import OutageStarts
from gridloop.v1.study_pb2 import Survive

SURVIVE = "survive"
_USUAL_HOURS = 24.0
# Sums of chances are not exact.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Survival:
    """The survival function of an island, and how it varies with the start of the outage."""

    island: Island
    # The chance of lasting 1, 2, ... blocks, as the mean over the starts.
    curve: Array
    # By start: the chance of lasting the target, and the hours expected, as far as was followed.
    chances: Array
    mean_hours: Array
    # Whether stores go before generators, which saves fuel, or are kept full by them.
    stores_first: bool = False

    @property
    def reading(self) -> "SurvivalReading":
        starts = self.island.starts
        followed_share = float(starts.weights @ self.mean_hours) / (len(self.curve) * starts.hours)
        return SurvivalReading(min(float(starts.weights @ self.chances), 1.0), followed_share)


@dataclass(frozen=True, order=True)
class SurvivalReading:
    """What `limits.survive` reads: the chance of lasting, and the mean share of the time lasted."""

    chance: float
    lasted_share: float

    def excess(self, limit: Survive) -> float:
        """How far it is outside the limit. Zero or less is within.

        Where no outage is lasted at all, the share of the time lasted still shows the way.
        """
        short = (limit.share - _ROUNDING - self.chance) / max(1 - limit.share, 0.05)
        return short * (2 - self.lasted_share) if short > 0 else short

    def describe(self, limit: Survive) -> str:
        shown = np.floor(1e4 * self.chance + 1e-6) / 100  # never rounded up to the limit
        return f"lasts {counted(limit.hours, 'hour')} in {shown:g}% of outages"


def target_hours(site: Site) -> float:
    return site.study.limits.survive.hours or _USUAL_HOURS


def island_of(site: Site, design: Design, table: Table) -> Island:
    return Island.of(clipped(site.roles(site.series, design)), table, OutageStarts.of(site))


def assess_survival(island: Island, hours: float, followed_hours: float | None = None) -> Survival:
    """Start an outage in every block, and follow it for `hours`, or for longer.

    Where fuel is limited or vehicles can charge ahead, the island is run in whichever way lasts
    `hours` most often.
    """
    target, blocks = (island.starts.blocks_in(one) for one in (hours, followed_hours or hours))
    if not (island.groups or island.vehicles) and len(island.stores) <= 1:
        lasted = blocks_lasted(island, blocks)
        ends = np.bincount(lasted, island.starts.weights, blocks + 1).astype(float)
        chances = (lasted >= target).astype(float)
        return Survival(island, _curve(ends), chances, lasted.astype(float) * island.starts.hours)
    ways = product(
        (False, True) if island.tanks and island.stores else (False,),
        (False, True) if any(one.critical_share for one in island.vehicles) else (False,),
    )
    return max(
        (_by_chain(island, target, blocks, *way) for way in ways),
        key=lambda one: (round(one.reading.chance, 12), round(one.reading.lasted_share, 12)),
    )


def _by_chain(
    island: Island, target: int, blocks: int, stores_first: bool, charges_ahead: bool
) -> Survival:
    (chances, lasted), total = np.empty((2, island.starts.count)), np.zeros(blocks + 1)
    for starts, ends in chances_of_ending(
        island, blocks, stores_first=stores_first, charges_ahead=charges_ahead
    ):
        total += np.einsum("i,ij", island.starts.weights[starts], ends)
        chances[starts] = ends[:, target:].sum(axis=1)
        lasted[starts] = np.einsum("ij,j", ends, np.arange(blocks + 1.0))
    return Survival(island, _curve(total), chances, lasted * island.starts.hours, stores_first)


def _curve(ends: Array) -> Array:
    return ends[::-1].cumsum()[::-1][1:].clip(0, 1)
