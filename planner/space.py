"""The design space: the sizes that a study leaves open, as vectors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gridloop.model.problems import LimitError, Problem
from gridloop.model.series import Array
from gridloop.model.site import Site
from gridloop.model.sizing import Design
from gridloop.planner.economics.limits import Resource, resources
from gridloop.planner.economics.ownership import least_annual_cost
from gridloop.planner.economics.segments import Segment, segment_at, segments_of

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class DesignSpace:
    """The feasible sizes: each in one of its segments, and all within the budget and the areas.

    Each array has an entry for each of `names`, in kW or kWh.
    """

    names: list[str]
    low: Array
    high: Array
    # Zero where a size can take any value.
    unit: Array
    segments: Sequence[Sequence[Segment]]
    # The budget, the areas and the ratios of sizes, with what the fixed sizes leave of each.
    resources: Sequence[Resource]
    available: Array
    # The least that the fixed sizes cost a year.
    fixed_owning: float
    smallest: Design

    @staticmethod
    def of(site: Site, *further: Resource) -> "DesignSpace":
        """Raise LimitError where not even the smallest design fits."""
        sizes, terms, limited = (
            site.sizes.values(),
            site.study.finance,
            [*resources(site), *further],
        )
        chosen = [sizing for sizing in sizes if sizing.is_open]
        fixed = [sizing for sizing in sizes if not sizing.is_open]
        smallest = {sizing.name: sizing.low for sizing in sizes}
        if broken := [one for one in limited if one.is_exceeded(one.least_design())]:
            raise LimitError(
                Problem(
                    f"study.limits.{one.name}",
                    f"is {one.allowed:,.10g}, and the smallest design allowed "
                    f"{one.describe(one.used(one.least_design()))}; raise it or lower sizes",
                )
                for one in broken
            )
        settled = {sizing.name: sizing.low for sizing in fixed}
        return DesignSpace(
            names=[sizing.name for sizing in chosen],
            low=np.array([sizing.low for sizing in chosen]),
            high=np.array([sizing.high for sizing in chosen]),
            unit=np.array([sizing.unit or 0.0 for sizing in chosen]),
            segments=[segments_of(sizing, terms, limited) for sizing in chosen],
            resources=limited,
            available=np.array(
                [
                    max(one.allowed, one.used(one.least_design())) - one.used(settled)
                    for one in limited
                ]
            ),
            fixed_owning=sum(least_annual_cost(sizing, terms, sizing.low) for sizing in fixed),
            smallest=smallest,
        )

    @cached_property
    def marginal_owning(self) -> Array:
        """The least annual cost of the last unit of each size."""
        return np.array([own[-1].owning.slope for own in self.segments])

    @cached_property
    def is_optional(self) -> Mask:
        """For each size, whether not building is a segment of its own."""
        return np.array([len(own) > 1 and own[0].high == 0 for own in self.segments], dtype=bool)

    @cached_property
    def least_built(self) -> Array:
        """The lowest value of each size, leaving aside the choice not to build it."""
        choices = zip(self.segments, self.is_optional.tolist(), strict=True)
        return np.array([own[is_optional].low for own, is_optional in choices])

    def split(self, index: int) -> Iterator["DesignSpace"]:
        """The spaces without and with an optional size, as far as they hold a design."""
        for own in (self.segments[index][:1], self.segments[index][1:]):
            low, high = self.low.copy(), self.high.copy()
            low[index], high[index] = own[0].low, own[-1].high
            segments = [*self.segments[:index], own, *self.segments[index + 1 :]]
            if (half := replace(self, low=low, high=high, segments=segments)).fits(
                half.feasible(low)
            ):
                yield half

    def holds(self, design: Design) -> bool:
        """Whether every open size of a design is within its range here."""
        sizes = np.array([design[name] for name in self.names])
        return bool(np.allclose(sizes.clip(self.low, self.high), sizes, rtol=1e-9, atol=0))

    def design(self, sizes: Array) -> dict[str, float]:
        return {**self.smallest, **dict(zip(self.names, sizes.tolist(), strict=True))}

    def owning_cost(self, sizes: Array) -> float:
        """The least annual cost of owning a design, its fixed sizes included."""
        return float(self.owning_costs(sizes[None])[0])

    def owning_costs(self, points: Array) -> Array:
        """The same for each row of sizes."""
        costs = np.full(len(points), self.fixed_owning, float)
        for (highs, lines), sizes in zip(self._owning_lines, points.T, strict=True):
            intercept, slope = lines[np.searchsorted(highs[:-1], sizes)].T
            costs += intercept + slope * sizes
        return costs

    @cached_property
    def _owning_lines(self) -> list[tuple[Array, Array]]:
        """By size: where each of its segments ends, and the line of its cost."""
        return [
            (np.array([one.high for one in own]), np.array([one.owning for one in own]))
            for own in self.segments
        ]

    def uses(self, sizes: Array) -> Array:
        """What each size takes of each resource, with a row for each resource."""
        pairs = zip(self.segments, sizes.tolist(), strict=True)
        taken = [[line.at(size) for line in segment_at(own, size).uses] for own, size in pairs]
        return np.reshape(taken, (len(sizes), len(self.resources))).T

    def marginal_uses(self, sizes: Array) -> Array:
        """The same for one more unit of each size."""
        pairs = zip(self.segments, sizes.tolist(), strict=True)
        slopes = [[line.slope for line in segment_at(own, size).uses] for own, size in pairs]
        return np.reshape(slopes, (len(sizes), len(self.resources))).T

    @cached_property
    def _most(self) -> Array:
        return self.available + 1e-12 * np.abs(self.available)

    def exceeded(self, sizes: Array) -> Mask:
        """For each resource, whether these sizes take more than there is."""
        return np.asarray(self.uses(sizes).sum(axis=1) > self._most)

    def fits(self, sizes: Array) -> bool:
        return not (self.resources and self.exceeded(sizes).any())

    def feasible(self, sizes: Array) -> Array:
        """Move sizes into their segments, and shrink them in proportion to fit every resource."""
        sizes = sizes.clip(self.low, self.high)
        sizes = np.where(
            sizes < self.least_built / 2, self.low, np.maximum(sizes, self.least_built)
        )
        for row in range(len(self.resources)):
            sizes = self._grown(self._shrunk(sizes, row), row)
        return sizes

    def _grown(self, sizes: Array, row: int) -> Array:
        """Where shrinking was not enough, raise the other side of a ratio."""
        slopes = self.marginal_uses(sizes)[row]
        reach = np.where(slopes < 0, self.high - sizes, 0.0)
        if not reach.any() or (over := self.uses(sizes)[row].sum() - self._most[row]) <= 0:
            return sizes
        grown: Array = sizes + reach * min(over / -(slopes @ reach) * (1 + 1e-12), 1.0)
        return np.where(grown > sizes, np.maximum(grown, self.least_built), sizes)

    def _shrunk(self, sizes: Array, row: int) -> Array:
        def over(trial: Array) -> float:
            return float(self.uses(trial)[row].sum() - self._most[row])

        if over(sizes) <= 0:
            return sizes
        takes = self.uses(sizes)[row] > 0
        # Each size keeps the least that leaves it built, and so pays any lump.
        jumps = self.is_optional & takes
        least: Array = np.where(takes, np.maximum(self.least_built, 1e-9 * sizes * jumps), sizes)
        for index in np.argsort(sizes / self.high.clip(1e-30), kind="stable"):
            if jumps[index] and over(least) > 0:
                least[index] = 0.0
        reach: Array = np.where(jumps & (least == 0), 0.0, sizes - least)
        if (excess := over(least + reach)) <= 0 or over(least) >= 0:
            return least + reach * (excess <= 0)
        # The secant is exact where use is linear. Bisection finishes the rest.
        low, high, share = 0.0, 1.0, over(least) / (over(least) - excess) * (1 - 2e-12)
        for _ in range(50):
            if (excess := over(least + share * reach)) > 0:
                high = share
            elif (low := share) and excess > -1e-9 * max(abs(self.available[row]), 1.0):
                break
            share = (low + high) / 2
        return least + low * reach

    def snap(self, sizes: Array, upwards: Mask | bool = False) -> Array:
        """The nearest design that can be built: feasible, and in whole units or six figures.

        The sizes that `upwards` marks are rounded up, as far as the resources allow.
        """
        wanted = self.feasible(sizes)
        figures = 10.0 ** (np.floor(np.log10(np.maximum(wanted, 0.1))) - 5)
        unit = np.where(self.unit > 0, self.unit, figures)
        counts = np.where(upwards, np.ceil(wanted / unit - 1e-9), np.round(wanted / unit))
        least = np.where(counts > 0, self.least_built, self.low)
        built = (counts * unit).clip(least, self.high)
        if not self.fits(built):
            # Give back what was rounded up most.
            added = (self.uses(built) - self.uses(wanted))[self.exceeded(built)].sum(axis=0)
            for index in np.argsort(-added, kind="stable"):
                takes = self.uses(built)[self.exceeded(built), index].any()
                if takes and built[index] > wanted[index]:
                    built[index] = max(built[index] - unit[index], least[index])
        for row in range(len(self.resources)):
            if self.exceeded(built)[row] and (self.marginal_uses(built)[row] < 0).any():
                # Rounding either side of a ratio can break it.
                shrunk = np.floor(self._shrunk(built, row) / unit + 1e-6) * unit
                built = np.ceil(self._grown(shrunk.clip(self.low), row) / unit - 1e-6) * unit
                built = built.clip(self.low, self.high)
        # A product such as 420036 * 0.1 is not the number that a person would write.
        return np.array([float(f"{size:.14g}") + 0.0 for size in built])

    def scale(self, sizes: Array, annual_cost: float) -> Array:
        """The step scale of each size: the size itself, or what 5% of the annual cost would own."""
        span, owning = (
            np.where(self.high > self.low, self.high - self.low, 1.0),
            self.marginal_owning,
        )
        spend = 0.05 * abs(annual_cost) / owning.clip(1e-30)
        noticeable = np.minimum(spend, np.where(owning > 0, span, span / 4))
        return np.minimum(np.maximum.reduce([sizes, noticeable, 1e-6 * span]), span)
