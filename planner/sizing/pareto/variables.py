"""The decision variables of the population searches, scaled to the unit cube."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import combinations, product

import numpy as np

from gridloop.model.series import Array
from gridloop.model.site import Site
from gridloop.planner.carbon import shadow_price_range
from gridloop.planner.economics.design_costs import Candidate
from gridloop.planner.sizing.problem import SizingProblem
from gridloop.planner.space import DesignSpace

# This much of each end of a continuous axis means the end itself, so that "none" can be found.
_MARGIN = 0.03


class UnitCube:
    """Decision variables from 0 to 1: open sizes, open EMS weights, a carbon cap's shadow price.

    Each whole number of units has an equal stretch of its axis. Other axes are squared, because
    a generous `max` leaves the designs that matter near the low end.
    """

    def __init__(self, site: Site, space: DesignSpace) -> None:
        self.space, self._own = space, site.study.ems.weights
        ranges = {
            field.name: (one.min, one.max) for field, one in site.study.search.weights.ListFields()
        }
        self._weights = list(ranges)
        self._settings = np.array([*ranges.values(), shadow_price_range(site)])
        low = np.append(space.low, self._settings[:, 0])
        span = np.append(space.high, self._settings[:, 1]) - low
        self._all_low, self._open = low, span > 0
        self._low, self._span = low[self._open], span[self._open]
        unit = np.append(space.unit, np.zeros(len(self._settings)))[self._open]
        self._is_whole = unit > 0
        self._steps = np.round(self._span / np.where(self._is_whole, unit, np.inf))
        self._margin = np.where(self._is_whole, 0.5 / (self._steps + 1), _MARGIN)
        self._power = np.where(self._is_whole, 1.0, 2.0)
        # Searches ask for the same whole units over and over.
        self._built: dict[bytes, Candidate] = {}

    def __len__(self) -> int:
        return len(self._low)

    @property
    def count(self) -> float:
        """How many candidates there are, the budget aside."""
        return math.prod((self._steps + 1).tolist()) if self._is_whole.all() else math.inf

    def every_point(self) -> Iterator[Array]:
        axes = ((np.arange(steps + 1) + 0.5) / (steps + 1) for steps in self._steps)
        return map(np.array, product(*axes))

    @property
    def has_units(self) -> bool:
        return bool(self._is_whole.any())

    def neighbours(self, centres: Array, random: np.random.Generator) -> Array:
        """The points that differ from a centre by a unit in one size or in two, shuffled."""
        around = random.permutation((centres[:, None] + self._moves).reshape(-1, len(self)))
        return np.asarray(around[((around >= 0) & (around <= 1)).all(axis=1)])

    @cached_property
    def _moves(self) -> Array:
        strides = (np.eye(len(self)) / (self._steps + 1))[self._is_whole]
        moves = [
            np.array(signs) @ np.array(chosen)
            for axes in (1, 2)
            for chosen in combinations(strides, axes)
            for signs in product((-1, 1), repeat=axes)
        ]
        return np.array(moves)

    def candidates(self, points: Array) -> Iterator[Candidate]:
        """For each row, the nearest that can be built: in whole units, and within the budget."""
        shares = ((points - self._margin) / (1 - 2 * self._margin)).clip(0, 1) ** self._power
        if not self._is_whole.all():
            yield from map(self._build, shares)
            return
        for share in np.round(shares * self._steps) / self._steps:
            if (key := share.tobytes()) not in self._built:
                self._built[key] = self._build(share)
            yield self._built[key]

    def _build(self, share: Array) -> Candidate:
        values = self._all_low.copy()
        values[self._open] += share * self._span
        count = len(self.space.names)
        # Four figures are few enough to type into a controller.
        *weights, price = (
            min(max(float(f"{value:.4g}"), low), high)
            for value, (low, high) in zip(values[count:], self._settings.tolist(), strict=True)
        )
        design = self.space.design(self.space.snap(values[:count]))
        return Candidate(
            tuple(design.items()), price, tuple(zip(self._weights, weights, strict=True))
        )

    def point(self, candidate: Candidate) -> Array:
        design, weights = candidate.design, dict(candidate.weights)
        values = [design[name] for name in self.space.names]
        values += [weights.get(name, getattr(self._own, name)) for name in self._weights]
        return self._point_of(np.array([*values, candidate.shadow_price_per_tonne]))

    def point_of_sizes(self, sizes: Array) -> Array:
        """With the EMS at the low end of all its settings."""
        return self._point_of(np.append(sizes, self._settings[:, 0]))

    def _point_of(self, values: Array) -> Array:
        share = ((values[self._open] - self._low) / self._span).clip(0, 1) ** (1 / self._power)
        return np.asarray(self._margin + share * (1 - 2 * self._margin))


ParetoProblem = SizingProblem[UnitCube]
