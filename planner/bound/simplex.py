"""Any site's relaxed dispatch, solved by the simplex method."""

from collections.abc import Iterator

import numpy as np
from ortools.linear_solver.linear_solver_pb2 import MPModelProto, MPSolutionResponse
from ortools.linear_solver.pywraplp import Constraint, Solver, Variable
from scipy import sparse

from gridloop.model.lp import solver
from gridloop.model.series import Array
from gridloop.planner.bound.soft_program import SoftProgram, Solution


class Simplex:
    """A program that stays in CLP, so that each new set of sizes starts from the last basis."""

    def __init__(self, program: SoftProgram) -> None:
        self._program, matrix = program, program.matrix
        self._costs = self._penalised_costs()
        self._solver = solver.new_solver()
        self._solver.LoadModelFromProto(self._model())
        self._is_warm = False

        self._sized_columns = np.flatnonzero(matrix.upper.per_size.any(axis=1))
        self._sized_rows = np.flatnonzero(matrix.limit.per_size.any(axis=1))
        columns = map(solver.bound(Solver.variable, self._solver), self._sized_columns.tolist())
        rows = map(solver.bound(Solver.constraint, self._solver), self._sized_rows.tolist())
        self._set_uppers = solver.on_each(Variable.SetUb, columns)
        self._set_limits = solver.on_each(Constraint.SetBounds, rows)

    def solutions(self, sizes: Array) -> Iterator[Solution]:
        """The solution from the last basis and then, for a caller who doubts it, one from none."""
        self._load(sizes)
        if not self._is_warm:
            self._solver.Solve(solver.FRESH)
            self._add_limits()
            self._is_warm = True
        for how in (solver.WARM, solver.COLD):
            if self._solver.Solve(how) == solver.OPTIMAL:
                yield self._read()

    def _penalised_costs(self) -> Array:
        """Every unit that a limit counts pays the penalty, and a slack pays for the units unused.

        That is the penalty on the excess, plus a constant. Put this way, the first solve can do
        without the limits' rows, which tie all steps together and make it ten times slower.
        """
        program = self._program
        return np.append(program.costs + program.penalties @ program.counts, program.penalties)

    def _model(self) -> MPModelProto:
        # Slow to import, and a site with one store does without it.
        from ortools.linear_solver.python import model_builder_helper

        matrix, count = self._program.matrix, len(self._program.counts)
        slacks = sparse.csr_matrix((len(matrix.equality), count))
        model = model_builder_helper.ModelBuilderHelper()
        model.fill_model_from_sparse_data(
            np.append(matrix.lower, np.zeros(count)),
            np.append(matrix.upper.base, np.full(count, np.inf)),
            self._costs,
            np.where(matrix.equality, matrix.limit.base, -np.inf),
            matrix.limit.base,
            sparse.hstack([matrix.coefficients, slacks], format="csr"),
        )
        proto: MPModelProto = model_builder_helper.to_mpmodel_proto(model)
        return proto

    def _add_limits(self) -> None:
        limits = zip(self._program.counts, self._program.ceilings, strict=True)
        for index, (weights, ceiling) in enumerate(limits):
            row = self._solver.Constraint(ceiling, np.inf)
            row.SetCoefficient(self._solver.variable(len(weights) + index), 1.0)
            for column in np.flatnonzero(weights).tolist():
                row.SetCoefficient(self._solver.variable(column), weights[column])

    def _load(self, sizes: Array) -> None:
        """Set the bounds that the sizes give, and the costs that a raised penalty has changed."""
        matrix, rows = self._program.matrix, self._sized_rows
        self._set_uppers(matrix.upper.at(sizes)[self._sized_columns].tolist())
        limits = matrix.limit.at(sizes)[rows]
        self._set_limits(np.where(matrix.equality[rows], limits, -np.inf).tolist(), limits.tolist())
        before, self._costs = self._costs, self._penalised_costs()
        objective = self._solver.Objective()
        for column in np.flatnonzero(self._costs != before).tolist():
            objective.SetCoefficient(self._solver.variable(column), self._costs[column])

    def _read(self) -> Solution:
        response, program = MPSolutionResponse(), self._program
        self._solver.FillSolutionResponseProto(response)
        duals, unused = np.split(np.array(response.dual_value), [len(program.matrix.equality)])
        values = np.array(response.variable_value)[: len(program.costs)]
        return Solution(values, duals, program.penalties - unused)
