"""CLP, as OR-Tools ships it, set up to re-solve one model many times."""

from ortools.linear_solver import pywraplp


class SolverError(RuntimeError):
    """The solver failed on a model that has a solution."""


def new_solver() -> pywraplp.Solver:
    return pywraplp.Solver.CreateSolver("CLP")


def parameters(*, warm: bool) -> pywraplp.MPSolverParameters:
    """Presolve would throw away the last basis, which is what makes a warm solve quick."""
    chosen = pywraplp.MPSolverParameters()
    chosen.SetDoubleParam(chosen.DUAL_TOLERANCE, 1e-9)
    if warm:
        chosen.SetIntegerParam(chosen.PRESOLVE, chosen.PRESOLVE_OFF)
    else:
        chosen.SetIntegerParam(chosen.INCREMENTALITY, chosen.INCREMENTALITY_OFF)
    return chosen


WARM, COLD = parameters(warm=True), parameters(warm=False)
OPTIMAL, INFEASIBLE = pywraplp.Solver.OPTIMAL, pywraplp.Solver.INFEASIBLE
