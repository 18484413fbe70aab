"""Bayesian optimisation, for runs that are cheap enough to pin the optimum down.

A design costs its perfect-foresight relaxation, which is quick to solve, plus what the controller
loses beside that. The loss changes by factors with the sizes, so kriging fits its logarithm. Each
round tries the designs with the most expected improvement (Jones, Schonlau and Welch, Journal of
Global Optimization 13, 1998).
"""

from collections.abc import Iterator
from math import erfc

import numpy as np

from gridloop.model.series import Array
from gridloop.planner.bound.benders import LowerBound
from gridloop.planner.sizing.least_cost.kriging import Kriging
from gridloop.planner.sizing.least_cost.variables import LeastCostProblem

_DESIGNS_A_ROUND, _MOST_CUTS_A_DESIGN = 2, 3
# In shares of each size's scale: the first probes, and the least and most spread of a move.
_PROBE, _WIDE, _CLOSE = 0.1, (0.01, 0.3), (0.005, 0.05)
_MOVES, _LEADERS, _FINALISTS = 600, 10, 150
# In tolerances: how far a cost may lie from any smooth function, and the least gain worth a round.
_NOISE, _LEAST_GAIN = 0.12, 0.04


def minimise(problem: LeastCostProblem, bound: LowerBound) -> None:
    """The site has no yearly limit, so a point is just sizes. It stops at a budget's edge."""
    surrogate = _Surrogate(problem, bound)
    problem.try_out(surrogate.probes())
    for _ in range(problem.trials_left):
        if problem.is_done or not (points := surrogate.promising()):
            return
        problem.try_out(points)


class _Surrogate:
    """A design's cost as its relaxation's, which the cuts stand for, plus its predicted loss."""

    def __init__(self, problem: LeastCostProblem, bound: LowerBound) -> None:
        self._problem, self._bound, self._space = problem, bound, problem.variables.space
        start, terms = problem.best, problem.variables.site.study.search
        self._scale = problem.variables.scale(start)
        self._slack = max(terms.tolerance, 1e-7) * (abs(start.cost) or 1.0)
        self._random = np.random.default_rng(terms.seed)
        self._relaxed: dict[bytes, float] = {}
        self._model: Kriging | None = None

    def probes(self) -> Iterator[Array]:
        """A step in each size: upwards where there is room, as firm capacity is short."""
        space, start = self._space, self._problem.best.point
        for step in np.diag(np.maximum(_PROBE * self._scale, space.unit)):
            yield start + step if (start + step / 2 <= space.high).all() else start - step

    def promising(self) -> list[Array]:
        """The designs to try next, each chosen as if those before it came out as predicted."""
        designs, chosen = self._problem.designs, list[Array]()
        losses = np.array([one.cost - self._relaxation(one.point) for one in designs])
        # The logarithm is of the loss above this, which is below all that were seen.
        floor = min(losses.min(), 0.0) - self._slack
        points = np.array([one.point for one in designs]) / self._scale
        noise = (_NOISE * self._slack / (losses - floor)) ** 2
        model = self._model = Kriging.fit(points, np.log(losses - floor), noise, self._model)
        to_beat = self._problem.best.cost - floor
        for _ in range(_DESIGNS_A_ROUND):
            point, cost, gain = self._most_promising(model, to_beat, chosen)
            if gain <= (0.0 if chosen else _LEAST_GAIN * self._slack):
                break
            chosen.append(point)
            model, to_beat = model.expecting(point / self._scale), min(to_beat, cost)
        return chosen

    def _most_promising(
        self, model: Kriging, to_beat: float, chosen: list[Array]
    ) -> tuple[Array, float, float]:
        """The new design with the most expected improvement, its predicted cost, and that gain."""

        def ranked(points: Array) -> tuple[Array, Array, Array]:
            log_loss, doubt = model.predict(points / self._scale)
            costs = self._bound.master.at_each(points) + np.exp(log_loss)
            gains = _expected_gain(to_beat - costs, np.exp(log_loss) * doubt)
            order = np.argsort(-gains, kind="stable")[:_FINALISTS]
            return points[order], costs[order], gains[order]

        best = self._problem.best.point
        points = ranked(self._around(best[None], _WIDE))[0]
        points = np.vstack([points, self._around(points[:_LEADERS], _CLOSE)])
        # The cuts understate the relaxation, until there is one near the design that they favour.
        for _ in range(_MOST_CUTS_A_DESIGN):
            points, costs, gains = ranked(points)
            new = (n for n, one in enumerate(points) if self._is_new(one, chosen))
            if (index := next(new, None)) is None:
                return best, to_beat, 0.0
            point = self._space.snap(points[index])
            foreseen = self._bound.master.at(point)
            if (rise := self._relaxation(point) - foreseen) < self._slack / 10:
                break
        return point, float(costs[index]) + rise, float(gains[index])

    def _is_new(self, point: Array, chosen: list[Array]) -> bool:
        return self._problem.are_new(np.array([*chosen, point]))[-1]

    def _around(self, centres: Array, spreads: tuple[float, float]) -> Array:
        """The best design, and random ones near these that are in whole units and seem to fit."""
        space, best = self._space, self._problem.best.point
        closest, widest = np.log(spreads)
        steps = np.exp(self._random.uniform(closest, widest, (_MOVES, 1))) * self._scale
        steps = np.maximum(steps, space.unit / 2) * self._random.normal(size=steps.shape)
        points, whole = np.resize(centres, steps.shape) + steps, np.flatnonzero(space.unit)
        points[:, whole] = np.round(points[:, whole] / space.unit[whole]) * space.unit[whole]
        points = points.clip(space.low, space.high)
        left = space.available - space.uses(best).sum(axis=1)
        fits = ((points - best) @ space.marginal_uses(best).T <= left).all(axis=1)
        return np.vstack([best, points[fits]])

    def _relaxation(self, point: Array) -> float:
        if (key := point.tobytes()) not in self._relaxed:
            self._relaxed[key] = self._bound.add_cut(point).cost
        return self._relaxed[key]


def _expected_gain(saving: Array, spread: Array) -> Array:
    """The mean of the positive part of a normal variable."""
    score = saving / spread
    chance = np.array([erfc(-one / 2**0.5) / 2 for one in score.tolist()])
    gain: Array = saving * chance + spread * np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
    return gain
