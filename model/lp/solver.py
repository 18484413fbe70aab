"""CLP, as OR-Tools ships it, set up to re-solve one model many times."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any

import numpy as np
from ortools.linear_solver import pywraplp
from ortools.linear_solver.linear_solver_pb2 import MPSolutionResponse

from gridloop.model.problems import Problem, StudyError
from gridloop.model.series import Array

_DUAL_TOLERANCE, _ROUNDING = 1e-9, 1e-7


class SolverError(StudyError):
    """A failure of the LP solver. Bad scaling and a fault look alike, so the message names both."""

    def __init__(self, what: str) -> None:
        causes = (
            "look for a price, size or limit that is millions of times larger or smaller than the "
            "others. If there is none, the study is sound and the fault is Gridloop's or its "
            "solver's: please report it"
        )
        super().__init__([Problem("study", f"{what}; {causes}")])


def new_solver() -> pywraplp.Solver:
    return pywraplp.Solver.CreateSolver("CLP")


def bound(method: Callable[..., Any], *objects: Any) -> Callable[..., Any]:
    """A method of the solver's classes, tied to its first arguments for use in a hot loop.

    SWIG takes ten times as long to unwrap a proxy object as to make the call. Given the pointer
    that the proxy holds, its compiled function skips that. The caller must keep the solver alive.
    """
    return partial(_compiled(method), *[one.this for one in objects])


def on_each(method: Callable[..., Any], objects: Iterable[Any]) -> Callable[..., object]:
    """Likewise for many objects at once. It takes a list for each further argument."""
    compiled, pointers = _compiled(method), [one.this for one in objects]
    return lambda *arguments: list(map(compiled, pointers, *arguments))


@cache
def _compiled(method: Callable[..., Any]) -> Callable[..., Any]:
    module = method.__globals__.get("_pywraplp")
    return getattr(module, method.__qualname__.replace(".", "_"), method)


def parameters(*, warm: bool) -> pywraplp.MPSolverParameters:
    """Presolve would throw away the last basis, which is what makes a warm solve quick."""
    chosen = pywraplp.MPSolverParameters()
    chosen.SetDoubleParam(chosen.DUAL_TOLERANCE, _DUAL_TOLERANCE)
    if warm:
        chosen.SetIntegerParam(chosen.PRESOLVE, chosen.PRESOLVE_OFF)
    else:
        chosen.SetIntegerParam(chosen.INCREMENTALITY, chosen.INCREMENTALITY_OFF)
    return chosen


WARM, COLD = parameters(warm=True), parameters(warm=False)
FRESH = pywraplp.MPSolverParameters()
OPTIMAL, INFEASIBLE = pywraplp.Solver.OPTIMAL, pywraplp.Solver.INFEASIBLE


def is_feasible(model: pywraplp.Solver, what: str) -> bool:
    """Solve a model that may have no solution. A failure raises SolverError, as it proves nothing.

    A warm solver can take a sound model for infeasible, so only a cold one is believed.
    """
    if model.Solve(WARM) == OPTIMAL:
        return True
    for how in (COLD, FRESH):
        if (status := model.Solve(how)) in (OPTIMAL, INFEASIBLE):
            return bool(status == OPTIMAL)
    raise SolverError(f"the solver failed on {what}")


def has_optimum(model: pywraplp.Solver, row_senses: Array, what: str) -> bool:
    """As `is_feasible`, for a minimum that must be the least.

    Where the duals do not prove it, the model is solved again from cold, and then it is a failure.
    """
    if not is_feasible(model, what):
        return False
    retries = iter((COLD, FRESH))
    while not duals_prove_minimum(model, row_senses):
        if not any(model.Solve(how) == OPTIMAL for how in retries):
            raise SolverError(f"the solver could not prove {what}")
    return True


def duals_prove_minimum(model: pywraplp.Solver, row_senses: Array) -> bool:
    """Check the last solution: CLP can call a vertex optimal that is so only as it has scaled it.

    A row's sense is 1 where it has only an upper limit, -1 for only a lower, and 0 for an equality.
    """
    solution = MPSolutionResponse()
    model.FillSolutionResponseProto(solution)
    if (np.array(solution.dual_value) * row_senses > _ROUNDING).any():
        return False
    most = _ROUNDING * (1 + abs(solution.objective_value))
    columns = zip(model.variables(), solution.variable_value, solution.reduced_cost, strict=True)
    return all(
        cost * (value - (column.lb() if cost > 0 else column.ub())) <= most
        for column, value, cost in columns
        if abs(cost) > _DUAL_TOLERANCE
    )
