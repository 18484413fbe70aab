"""The master problem of the Benders decomposition."""

import heapq
from collections.abc import Sequence

import numpy as np
from ortools.linear_solver import pywraplp

from gridloop.model.lp.solver import SolverError, has_optimum, new_solver
from gridloop.model.series import Array
from gridloop.planner.bound.relaxation import Cut
from gridloop.planner.economics.segments import Affine, segment_at
from gridloop.planner.space import DesignSpace

# Past this many nodes, the least value among those still open is the bound.
_MOST_NODES = 2_000
_NOTHING = 1e-9

# For each open size, the segments that it may lie in.
_Node = tuple[range, ...]


class BendersMaster:
    """Benders master problem: a piecewise-linear lower bound on annual cost.

    It is the cost of owning the sizes plus, for each case, the highest of that case's cuts.
    """

    def __init__(self, space: DesignSpace) -> None:
        self._space = space
        # By round and case: the cut's value at zero size, then its slope.
        self._cuts: list[Array] = []

    def within(self, space: DesignSpace) -> "BendersMaster":
        """The master problem of a part of its space. The two share their cuts from now on."""
        part = BendersMaster(space)
        part._cuts = self._cuts
        return part

    def add(self, sizes: Array, cuts: Sequence[Cut]) -> None:
        costs, slopes = np.array([one.cost for one in cuts]), np.array([one.slope for one in cuts])
        # A slope that is only the rounding of a sum of duals would spoil the solver's scaling.
        is_slight = np.abs(slopes) * self._space.high < 1e-9 * np.abs(costs)[:, None]
        steepest = np.abs(slopes).max(axis=1, keepdims=True, initial=0.0)
        slopes[is_slight | (np.abs(slopes) < 1e-13 * steepest)] = 0.0
        self._cuts.append(np.column_stack([costs - slopes @ sizes, slopes]))

    def at(self, sizes: Array) -> float:
        """The lower bound on the annual cost of these sizes."""
        return float(self.at_each(sizes[None])[0])

    def at_each(self, points: Array) -> Array:
        """The same for each row of sizes."""
        planes = np.array(self._cuts)
        running: Array = (planes[..., :1] + planes[..., 1:] @ points.T).max(axis=0).sum(axis=0)
        return running + self._space.owning_costs(points)

    def minimise(self, low: Array, high: Array, tilt: Array | None = None) -> tuple[Array, float]:
        """The feasible sizes in a box at which the bound is lowest, and a value that none is below.

        The box must hold a feasible design. `tilt` adds a cost to each unit of size.
        """
        program = _SegmentProgram(self._space, self._cuts, low, high)
        tilt = np.zeros(len(low)) if tilt is None else tilt
        if not (found := program.minimise(tilt, with_cost=True)):
            raise SolverError("the solver failed on the lower bound")
        sizes, value, is_solved = found
        at_sizes = self.at(sizes) + float(tilt @ sizes)
        return sizes, at_sizes if is_solved else min(value + self._space.fixed_owning, at_sizes)

    def box_below(self, annual_cost: float) -> tuple[Array, Array]:
        """The smallest box outside which no design can cost less than this."""
        low, high = self._space.low, self._space.high
        box = np.array([low, high])
        program = _SegmentProgram(self._space, self._cuts, low, high)
        program.cap_cost(annual_cost - self._space.fixed_owning)
        for index, axis in enumerate(np.eye(len(low))):
            for side, sign in enumerate((1, -1)):
                if found := program.minimise(sign * axis, with_cost=False):
                    box[side, index] = np.clip(sign * found[1], low[index], high[index])
        return box.min(axis=0), box.max(axis=0)


class _SegmentProgram:
    """The master problem in the multiple-choice model of a piecewise-linear cost.

    Each segment has a weight and its part of the size, and the linear program sees their convex
    hull (Croxton, Gendron and Magnanti, Management Science 49, 2003). Branch and bound closes
    segments by their bounds. A solver's binaries would not do: one that is within its tolerance of
    zero still buys a sizeable asset, without its lump, under a generous `max`.
    """

    def __init__(self, space: DesignSpace, cuts: list[Array], low: Array, high: Array) -> None:
        self._space, self._model, self._box = space, new_solver(), (low, high)
        model = self._model
        self._sizes = [model.NumVar(*ends, "") for ends in np.array([low, high]).T.tolist()]
        cases = [model.NumVar(-np.inf, np.inf, "") for _ in cuts[0]]
        self._cost = dict.fromkeys(cases, 1.0)
        self._resources = [model.Constraint(-np.inf, most) for most in space.available.tolist()]
        self._senses = [1] * len(self._resources)
        # By size and segment: the weight, and the part of the size.
        self._choices = [self._add_segments(index) for index in range(len(low))]
        for round_cuts in cuts:
            for case, (height, *slopes) in zip(cases, round_cuts.tolist(), strict=True):
                self._row(-np.inf, -height, [(case, -1.0), *zip(self._sizes, slopes, strict=True)])

    def _row(self, low: float, high: float, terms: list[tuple[pywraplp.Variable, float]]) -> None:
        row = self._model.Constraint(low, high)
        self._senses.append(int(low == -np.inf) - int(high == np.inf))
        for variable, coefficient in terms:
            row.SetCoefficient(variable, coefficient)

    def _add_segments(self, index: int) -> list[tuple[pywraplp.Variable, pywraplp.Variable]]:
        model, size, segments = self._model, self._sizes[index], self._space.segments[index]
        if len(segments) == 1:
            choices = [(model.NumVar(1, 1, ""), size)]
        else:
            choices = [(model.NumVar(0, 1, ""), model.NumVar(0, one.high, "")) for one in segments]
            self._row(1, 1, [(weight, 1.0) for weight, _ in choices])
            self._row(0, 0, [(size, -1.0), *((part, 1.0) for _, part in choices)])
            for one, (weight, part) in zip(segments, choices, strict=True):
                self._row(0, np.inf, [(part, 1.0), (weight, -one.low)])
                self._row(-np.inf, 0, [(part, 1.0), (weight, -min(one.high, size.ub()))])
        for one, (weight, part) in zip(segments, choices, strict=True):
            self._cost[weight], self._cost[part] = one.owning
            for row, line in zip(self._resources, one.uses, strict=True):
                row.SetCoefficient(weight, line.intercept)
                row.SetCoefficient(part, line.slope)
        return choices

    def cap_cost(self, most: float) -> None:
        self._row(-np.inf, most, list(self._cost.items()))

    def minimise(self, per_size: Array, *, with_cost: bool) -> tuple[Array, float, bool] | None:
        """Best-first branch and bound: sizes, the least value, and whether the sizes reach it."""
        objective = self._model.Objective()
        objective.Clear()
        for variable, cost in self._cost.items() if with_cost else ():
            objective.SetCoefficient(variable, cost)
        for size, cost in zip(self._sizes, per_size.tolist(), strict=True):
            objective.SetCoefficient(size, objective.GetCoefficient(size) + cost)

        heap: list[tuple[float, int, Array, list[_Node]]] = []
        nodes, count = [tuple(range(len(own)) for own in self._choices)], 0
        while True:
            for node in nodes:
                if self._solve(node):
                    count += 1
                    heapq.heappush(heap, (objective.Value(), count, *self._branch(node)))
            if not heap:
                return None
            value, _, sizes, nodes = heapq.heappop(heap)
            if not nodes:
                return sizes, value, True
            if count >= _MOST_NODES:
                return self._space.feasible(sizes), value, False

    def _solve(self, node: _Node) -> bool:
        for allowed, segments, choices in zip(
            node, self._space.segments, self._choices, strict=True
        ):
            for place, (weight, part) in enumerate(choices if len(choices) > 1 else ()):
                weight.SetUb(float(place in allowed))
                part.SetUb(segments[place].high * (place in allowed))
        # A node that is wrongly taken for infeasible would raise the bound, so that is confirmed.
        return has_optimum(self._model, np.array(self._senses), "the lower bound")

    def _branch(self, node: _Node) -> tuple[Array, list[_Node]]:
        """The solution's sizes, and two narrower nodes unless it has their true cost."""
        sizes = np.array([size.solution_value() for size in self._sizes]).clip(*self._box)
        worst: tuple[float, int, int] | None = None
        for index, segments in enumerate(self._space.segments):
            if len(segments) == 1:
                continue
            values = [[one.solution_value() for one in pair] for pair in self._choices[index]]
            used = [place for place in node[index] if max(values[place]) > _NOTHING]
            if len(used) == 1:
                sizes[index] = np.clip(sizes[index], segments[used[0]].low, segments[used[0]].high)
            elif error := self._error(index, float(sizes[index]), np.array(values)):
                worst = max(worst or (0.0, 0, 0), (error, index, (used[0] + used[-1] + 1) // 2))
        if not worst:
            return sizes, []
        _, index, split = worst
        halves = range(node[index].start, split), range(split, node[index].stop)
        return sizes, [(*node[:index], half, *node[index + 1 :]) for half in halves]

    def _error(self, index: int, size: float, values: Array) -> float:
        """By how much a blend of segments understates the cost of its size. 0 if it is right."""
        segments = self._space.segments[index]
        if size < (own := segment_at(segments, size)).low:
            return np.inf

        def short(true: Affine, lines: list[Affine]) -> float:
            gap = true.at(size) - float((values * np.array(lines)).sum())
            return gap if gap > 1e-13 * abs(true.at(size)) else 0.0

        uses = (
            short(line, [one.uses[row] for one in segments]) for row, line in enumerate(own.uses)
        )
        return short(own.owning, [one.owning for one in segments]) or _NOTHING * any(uses)
