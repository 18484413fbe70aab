"""Exact bilevel sizing: the designer leads, and the controller of each case follows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridloop.model.accounts import Account
from gridloop.model.lp.solver import SolverError
from gridloop.model.problems import LimitError, Problem, SolverTimeoutError, raise_any
from gridloop.model.series import Array
from gridloop.model.site import Site
from gridloop.model.strategy import follower_hours
from gridloop.planner.bilevel.builder import GameBuilder
from gridloop.planner.bilevel.followers import SiteFollowers, add_site
from gridloop.planner.bilevel.game import Game, Indices, UnsuitableError
from gridloop.planner.bilevel.refinement import carried_variables, solve_by_refinement
from gridloop.planner.bilevel.reformulate import OptimalityConditions
from gridloop.planner.bilevel.settings import solve_exactly, unsuitable
from gridloop.planner.bound.relaxation import account_weights, incentives
from gridloop.planner.carbon import under_cap
from gridloop.planner.economics.cases import Case
from gridloop.planner.economics.design_costs import DesignCosts
from gridloop.planner.economics.limits import yearly_limits
from gridloop.planner.economics.segments import Segment
from gridloop.planner.evaluator import Evaluator
from gridloop.planner.sizing.exact.checks import exact_problems
from gridloop.planner.sizing.exact.outcome import ExactSizing, ModelOptimum
from gridloop.planner.space import DesignSpace
from gridloop.v1.exact_pb2 import REFORMULATION_DUALITY


@dataclass(frozen=True)
class SizingGame:
    """Sizing as a bilevel program, of which the variables `sizes` are the open sizes."""

    space: DesignSpace
    game: Game
    sizes: Indices
    # For each size, the variables that choose one of its segments.
    choices: Sequence[Indices]

    @property
    def carries_energy(self) -> bool:
        """Whether a follower starts from what another left, which comes in no whole units."""
        return bool(carried_variables(self.game, self.sizes).size)

    def solve(self, evaluator: Evaluator, foresight: DesignCosts) -> ExactSizing:
        """Find the model's cheapest design from that of perfect foresight, and replay it.

        If the replay needs years that the model interpolates, it is solved again with those too.
        """
        optimum, years = ExactSizing(foresight), set(evaluator.years.initial)
        try:
            optimum = self._solve_once(evaluator, foresight)
            while more := optimum.years_needed - years:
                years |= more
                cases = evaluator.years.cases(tuple(sorted(years)))
                if exact_problems(evaluator.site, cases):
                    break
                longer = formulate(evaluator.site, self.space, cases)
                optimum = longer._solve_once(evaluator, foresight)
        except LimitError as error:
            optimum = replace(optimum, failure=error)
        except (SolverTimeoutError, SolverError) as error:
            if not optimum.best.is_within_limits:
                raise
            optimum = replace(optimum, failure=error)
        optimum.raise_unmet()
        return optimum

    def _solve_once(self, evaluator: Evaluator, foresight: DesignCosts) -> ExactSizing:
        space, ideal = self.space, foresight.candidate.design
        hint = dict(zip(self.sizes.tolist(), (ideal[name] for name in space.names), strict=True))
        # Duality is far quicker, but exact only where all that a follower is given has a unit.
        is_whole = space.unit.all() and not self.carries_energy
        usual = OptimalityConditions.DUALITY if is_whole else OptimalityConditions.KKT
        game, settings = replace(self.game, hint=hint), evaluator.site.study.search.exact
        solved = solve_exactly(game, settings, usual, "study.search.exact", solve_by_refinement)
        replayed = self._replay(evaluator, self._sizes_in(solved.values))
        return ExactSizing(foresight, ModelOptimum(solved.outcome, replayed))

    def _sizes_in(self, values: Array) -> Array:
        """Each within its chosen segment, where the solver's tolerance may not have left it."""
        options = zip(self.space.segments, self.choices, strict=True)
        chosen = [own[int(values[binaries].argmax())] for own, binaries in options]
        return values[self.sizes].clip([one.low for one in chosen], [one.high for one in chosen])

    def _replay(self, evaluator: Evaluator, sizes: Array) -> DesignCosts:
        space = self.space
        # A size with no unit can lie just on a limit, where rounding it down would break that.
        for margin in (0.0, 1e-5):
            built = space.snap(sizes * (1 + margin * (space.unit == 0)))
            if (replayed := under_cap(evaluator, space.design(built))).is_within_limits:
                break
        return replayed


def formulate(site: Site, space: DesignSpace, cases: Sequence[Case]) -> SizingGame:
    """Raise StudyError for a study that is too large or not linear."""
    raise_any(exact_problems(site, cases))
    builder = GameBuilder()
    sizes = builder.variables(space.low, space.high, unit=space.unit)
    builder.constant = space.fixed_owning
    resources = builder.leader.add(space.available)
    weights = [
        _add_segments(builder, size, own, resources)
        for size, own in zip(sizes.tolist(), space.segments, strict=True)
    ]
    by_name = dict(zip(space.names, sizes.tolist(), strict=True))
    window_steps = site.calendar.steps_in(follower_hours(site.study))
    for case in cases:
        try:
            placed = add_site(builder, case.site, by_name, window_steps)
        except UnsuitableError as error:
            raise unsuitable(error, "study.grid") from None
        _add_cost(builder, placed, case)
        _add_limits(builder, placed, case.site)
    sizing = SizingGame(space, builder.game(), sizes, weights)
    if site.study.search.exact.reformulation == REFORMULATION_DUALITY and sizing.carries_energy:
        message = (
            "strong duality is not exact where stored energy passes from one hour's or day's "
            "follower to the next; use kkt, or typical days with search.follower: daily"
        )
        raise_any([Problem("study.search.exact.reformulation", message)])
    return sizing


def _add_segments(
    builder: GameBuilder, size: int, segments: Sequence[Segment], resources: Indices
) -> Indices:
    """The multiple-choice model of a size's piecewise-linear cost. Return its binaries."""
    leader, low, high = builder.leader, *np.array([(one.low, one.high) for one in segments]).T
    is_choice, parts = len(segments) > 1, np.array([size])
    chosen: Indices = builder.variables(
        np.full(len(segments), 1.0 - is_choice), 1.0, unit=float(is_choice)
    )
    if is_choice:
        parts = builder.variables(np.zeros(len(segments)), high)
        leader.put(leader.add(1.0, equality=True), chosen, 1.0)
        leader.put(leader.add(0.0, equality=True), [size, *parts], [-1.0] + [1.0] * len(parts))
        for sign, ends in ((1.0, high), (-1.0, low)):
            rows = leader.add(np.zeros(len(segments)))
            leader.put(rows, parts, sign)
            leader.put(rows, chosen, -sign * ends)
    for one, weight, part in zip(segments, chosen, parts, strict=True):
        builder.cost[[weight, part]] = one.owning
        leader.put(resources[:, None], [weight, part], np.reshape(one.uses, (-1, 2)))
    return chosen


def _add_cost(builder: GameBuilder, placed: SiteFollowers, case: Case) -> None:
    weights, finance = account_weights(case), case.site.study.finance
    permits = 1000 * finance.free_permits_tonnes * weights[Account.CO2_KG]
    builder.cost[placed.variables] = placed.matrix.weighted(weights)
    builder.constant += placed.matrix.constant(weights) - permits
    for one in incentives(case, case.site.program, placed.matrix):
        earning = np.flatnonzero(one.per_column)
        most = min(
            one.cap, float(one.per_column[earning] @ builder.upper[placed.variables[earning]])
        )
        row = builder.leader.add(0.0)
        builder.leader.put(row, builder.variables(0.0, most, cost=-one.weight), 1.0)
        builder.leader.put(row, placed.variables[earning], -one.per_column[earning])


def _add_limits(builder: GameBuilder, placed: SiteFollowers, site: Site) -> None:
    """The limits bind the designer. The controller does not know of them."""
    hours, matrix = float(site.calendar.hours.mean()), placed.matrix
    for limit in yearly_limits(site.study.limits):
        row = builder.leader.add((limit.ceiling - matrix.constant(limit.weights)) / hours)
        builder.leader.put(row, placed.variables, matrix.weighted(limit.weights) / hours)
