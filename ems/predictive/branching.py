"""Turn the window's linear solution into one that machines can follow.

A general integer solver takes a hundred times as long as a warm linear solve. So this searches
depth first over warm solves, and only in the first few steps, the rest of the window being a guide.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import floor, inf

from ortools.linear_solver import pywraplp

from gridloop.ems.predictive.costs import NUDGE
from gridloop.ems.predictive.window import Window
from gridloop.model.buses import balance_row
from gridloop.model.program import Program

# Units are whole in this many steps. With fewer, a store is never used to spare a unit a run.
WHOLE_STEPS = 3
# Once it has an answer, the search stops after so many solves.
_MOST_SOLVES = 40
_NOTHING_KW = 1e-6
_NEARLY_WHOLE = 1e-6

# A variable, and the bounds to hold it within.
Limit = tuple[pywraplp.Variable, float, float]


@dataclass(frozen=True)
class Answer:
    cost: float
    # The present step's values, by column.
    values: list[float]
    limits: tuple[Limit, ...]


class Branching:
    def __init__(self, window: Window, program: Program) -> None:
        self._window = window
        whole = [(window.index[name], c.unit) for name, c in program.columns.items() if c.unit]
        # The largest units are settled first, since they leave the least choice to the others.
        self.whole = sorted(whole, key=lambda column: -column[1])
        self.depth = min(WHOLE_STEPS, window.width) if whole else 1
        self._pairs = [
            (window.index[pair.first], window.index[pair.second], pair.unless_priced)
            for pair in program.exclusions
        ]
        self._best: Answer | None = None
        self._solves = 0

    def is_settled(self, values: list[float]) -> bool:
        """A quick test that the present step's values can be applied as they are."""
        for first, second, _ in self._pairs:
            if values[first] > _NOTHING_KW and values[second] > _NOTHING_KW:
                return False
        return not self.whole

    def search(self, steps_left: int) -> Answer | None:
        """Find the best answer, starting from a window that has just been solved."""
        self._best, self._solves = None, 0
        self._explore((), min(self.depth, steps_left))
        return self._best

    def _explore(self, limits: tuple[Limit, ...], depth: int) -> None:
        window = self._window
        cost, present = window.objective.Value(), window.values()
        if cost >= self._cutoff():
            return
        choices = self._fraction(present, 0) or self._clash(present)
        for position in range(1, depth):
            choices = choices or self._fraction(window.values(position), position)
        if not choices:
            self._best = Answer(cost, present, limits)
        for choice in choices:
            if cost >= self._cutoff() or (self._best and self._solves >= _MOST_SOLVES):
                return
            self._solves += 1
            with held([choice]):
                if window.solve(may_be_infeasible=True):
                    self._explore((*limits, choice), depth)

    def _cutoff(self) -> float:
        return self._best.cost - 1e-9 * abs(self._best.cost) if self._best else inf

    def _fraction(self, values: list[float], position: int) -> list[Limit]:
        """The two ways to round the first unit that is partly on, the nearer one first."""
        for column, unit in self.whole:
            units = values[column] / unit
            if abs(units - round(units)) > _NEARLY_WHOLE:
                variable, below = self._window.slot(position)[column], floor(units)
                down = (variable, variable.lb(), below * unit)
                up = (variable, (below + 1) * unit, max(variable.ub(), (below + 1) * unit))
                return [up, down] if units - below > 0.5 else [down, up]
        return []

    def _clash(self, values: list[float]) -> list[Limit]:
        """The two ways to part the first pair of columns that exclude each other."""
        for first, second, carrier in self._pairs:
            if min(values[first], values[second]) <= _NOTHING_KW:
                continue
            if carrier and self._window.present_row(balance_row(carrier)).dual_value() > 50 * NUDGE:
                continue
            smaller_first = sorted((first, second), key=values.__getitem__)
            return [(self._window.slot(0)[column], 0.0, 0.0) for column in smaller_first]
        return []


@contextmanager
def held(limits: list[Limit] | tuple[Limit, ...]) -> Iterator[None]:
    """Narrow some bounds for a while."""
    before = [(variable, variable.lb(), variable.ub()) for variable, _, _ in limits]
    for variable, lower, upper in limits:
        variable.SetBounds(lower, upper)
    try:
        yield
    finally:
        for variable, lower, upper in before:
            variable.SetBounds(lower, upper)
