"""The reformulations, against known answers and against enumeration."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from ortools.linear_solver import pywraplp
from pytest import approx
from scipy.optimize import linprog

from gridloop.model.lp.solver import INFEASIBLE, OPTIMAL, SolverError, is_feasible
from gridloop.model.problems import LimitError, SolverTimeoutError
from gridloop.planner.bilevel.builder import FollowerBuilder, GameBuilder
from gridloop.planner.bilevel.game import UnsuitableError
from gridloop.planner.bilevel.mip import Mip, MipSolution
from gridloop.planner.bilevel.reformulate import OptimalityConditions, solve
from gridloop.planner.bilevel.settings import solve_exactly
from gridloop.server.failures import describe
from gridloop.v1.exact_pb2 import ExactSettings

KNOWN = Path(__file__).parents[3] / "shared" / "real-files" / "linear-bilevel.json"


def game_of(problem, unit=0):
    builder = GameBuilder()
    ends = [
        (low, np.inf if high is None else high)
        for low, high in problem["x_bounds"] + problem["y_bounds"]
    ]
    upper, lower, count = problem["upper"], problem["lower"], len(problem["x_bounds"])
    units = [unit] * count + [0] * len(problem["y_bounds"])
    variables = builder.variables(*np.transpose(ends), cost=upper["cx"] + upper["cy"], unit=units)
    builder.followers.append(FollowerBuilder(variables[count:], np.array(lower["cy"], dtype=float)))
    for level, block in ((upper, builder.leader), (lower, builder.followers[0].block)):
        for x, y, limit in zip(level["Ax"], level["Ay"], level["b"], strict=True):
            block.put(block.add(limit), variables, x + y)
    return builder.game()


@pytest.mark.skipif(not KNOWN.exists(), reason="the known problems are kept outside the project")
@pytest.mark.parametrize("index", range(8))
def test_published_problems(index):
    problem = json.loads(KNOWN.read_text())["problems"][index]
    game, optimum = game_of(problem), problem["optimum"]
    solution = solve(game, OptimalityConditions.KKT, 60, gap=0)
    if optimum["status"] == "infeasible":
        assert (solution.values, solution.bound) == (None, np.inf)
    else:
        assert solution.values == approx(optimum["x"] + optimum["y"], abs=1e-3)
        assert game.leader_cost(solution.values) == approx(optimum["F"], abs=1e-3)


@pytest.mark.parametrize("conditions", OptimalityConditions)
def test_a_huge_multiplier_is_not_cut_off(conditions):
    # The follower must keep y >= 10^6 (x - 1), so its multiplier is a million.
    problem = {
        "x_bounds": [[0, 2]],
        "y_bounds": [[0, None]],
        "upper": {"cx": [-1], "cy": [-1], "Ax": [], "Ay": [], "b": []},
        "lower": {"cy": [1], "Ax": [[1]], "Ay": [[-1e-6]], "b": [1]},
    }
    assert solve(game_of(problem, 1), conditions, 60).values == approx([2, 1e6])


def test_a_coefficient_that_is_only_rounding_cuts_off_no_decision():
    # At x = 0 only the first row binds, so its multiplier is 80 / 90. CLP says 0.847 is the most.
    rows = [[-1e-16, -90], [-120, -9]]
    problem = {
        "x_bounds": [[0, 1]],
        "y_bounds": [[0, None]] * 2,
        "upper": {"cx": [1], "cy": [0, 0], "Ax": [], "Ay": [], "b": []},
        "lower": {
            "cy": [50, 80],
            "Ax": [[0], [1]],
            "Ay": rows,
            "b": [-1, 0],
        },
    }
    for conditions in OptimalityConditions:
        assert solve(game_of(problem, 1), conditions, 60).values == approx([0, 0, 1 / 90], abs=1e-6)


def best_by_enumeration(problem):
    upper, lower, costs = problem["upper"], problem["lower"], []
    for x in range(8):
        limit = np.array(lower["b"]) - x * np.ravel(lower["Ax"])
        own = linprog(lower["cy"], lower["Ay"], limit, bounds=problem["y_bounds"])
        if own.success:
            rows, limits = [*lower["Ay"], lower["cy"]], [*limit, own.fun + 1e-9]
            kindest = linprog(upper["cy"], rows, limits, bounds=problem["y_bounds"])
            costs.append(upper["cx"][0] * x + kindest.fun)
    return min(costs)


@pytest.mark.parametrize("conditions", OptimalityConditions)
@pytest.mark.parametrize("seed", range(10))
def test_random_games_match_enumeration(seed, conditions):
    def draw(*shape):
        return random.integers(-4, 5, shape).tolist()

    random = np.random.default_rng(seed)
    problem = {
        "x_bounds": [[0, 7]],
        "y_bounds": [[0, 5]] * 3,
        "upper": {"cx": draw(1), "cy": draw(3), "Ax": [], "Ay": [], "b": []},
        "lower": {"cy": draw(3), "Ax": draw(4, 1), "Ay": draw(4, 3), "b": [3, 5, 8, 2]},
    }
    game = game_of(problem, 1)
    solution = solve(game, conditions, 60, gap=0)
    assert game.leader_cost(solution.values) == approx(best_by_enumeration(problem), abs=1e-4)


def pricing(unit):
    """A seller who pays 1 a unit, and a buyer of 10 units who can make 4 at 3 and the rest at 5."""
    builder = GameBuilder()
    price = builder.variables(0, 8, unit=unit)
    own = builder.variables([0, 0, 0], [10, 4, 10], cost=[1, 0, 0])
    buyer = FollowerBuilder(own, np.array([0.0, 3, 5]), transfer=-1)
    buyer.block.put(buyer.block.add(10, equality=True), own, 1)
    buyer.pays(own[:1], price, 1)
    builder.followers.append(buyer)
    return builder.game()


@pytest.mark.parametrize(
    ("conditions", "unit"), [(OptimalityConditions.KKT, 0), (OptimalityConditions.DUALITY, 0.5)]
)
def test_a_leader_that_sets_a_price(conditions, unit):
    solution = solve(pricing(unit), conditions, 60, gap=0)
    assert solution.values == approx([5, 6, 4, 0], abs=1e-5)
    assert (solution.bound, solution.is_exact) == (approx(-24), True)


def test_an_envelope_gives_only_a_bound():
    solution = solve(pricing(0), OptimalityConditions.DUALITY, 60)
    assert not solution.is_exact
    assert solution.bound <= -24 + 1e-6


def test_the_followers_variables_are_limited_and_the_leaders_are_not():
    builder = GameBuilder()
    many = builder.variables(np.zeros(10_001), 1, cost=-1)
    assert solve(builder.game(), OptimalityConditions.KKT, 60).bound == approx(-10_001)
    builder.followers.append(FollowerBuilder(many, np.ones(len(many))))
    with pytest.raises(UnsuitableError, match="10,001 variables"):
        solve(builder.game(), OptimalityConditions.KKT, 1)


def test_a_solver_that_gives_up_is_not_called_late():
    mip = Mip()
    mip.add_cost((mip.variables(1, 0, 1), np.array([np.nan])))
    with pytest.raises(SolverError, match=r"millions of times.*fault is Gridloop's"):
        mip.solve(60, 0, {})


def test_a_time_out_is_not_called_infeasible(monkeypatch):
    settings, kkt = ExactSettings(time_limit_seconds=7), OptimalityConditions.KKT
    monkeypatch.setattr(Mip, "solve", lambda *_: MipSolution(None, -np.inf, False))
    with pytest.raises(SolverTimeoutError, match=r"timed out after 7 s.*raise exact\.") as late:
        solve_exactly(pricing(0), settings, kkt, "study.exact")
    assert describe(late.value).code == "DEADLINE_EXCEEDED"
    monkeypatch.setattr(Mip, "solve", lambda *_: MipSolution(None, np.inf, True))
    with pytest.raises(LimitError):
        solve_exactly(pricing(0), settings, kkt, "study.exact")


def test_a_solver_that_loses_a_known_solution_has_failed(monkeypatch):
    answers = iter([MipSolution(np.ones(1), 0.0, True), MipSolution(None, np.inf, True)])
    monkeypatch.setattr(Mip, "_solve", lambda *_: next(answers))
    with pytest.raises(SolverError):
        Mip().solve(60, 0, {0: 1.0})


def test_only_a_cold_solvers_verdict_of_infeasible_is_believed():
    def answering(*statuses):
        left = iter(statuses)
        return SimpleNamespace(Solve=lambda _: next(left))

    failed = pywraplp.Solver.ABNORMAL
    assert is_feasible(answering(INFEASIBLE, OPTIMAL), "this")
    assert not is_feasible(answering(failed, failed, INFEASIBLE), "this")
    with pytest.raises(SolverError, match="failed on this"):
        is_feasible(answering(INFEASIBLE, failed, failed), "this")
