"""One case run with perfect foresight, as a linear program that stays warm while sizes change."""

from dataclasses import dataclass

import numpy as np
from ortools.linear_solver import linear_solver_pb2
from ortools.linear_solver.python import model_builder_helper
from scipy import sparse

from gridloop.model import solver
from gridloop.model.accounts import MONEY, Account
from gridloop.model.matrix import write_out
from gridloop.model.series import Array
from gridloop.planner.cases import Case
from gridloop.planner.finance import emission_prices
from gridloop.planner.limits import YearlyLimit, yearly_limits

# A limit may be broken, at this many times the dearest cost, so that every design has a cost and a
# slope that leads back within the limits. Allowing it can only lower the bound. Where meeting a
# limit costs even more, the penalty is raised.
_PENALTY = 300.0


@dataclass(frozen=True)
class Tangent:
    """The case's share of the annual cost at some sizes, and a slope that it never falls below."""

    cost: float
    slope: Array
    # The part of the cost that is the penalty for broken limits, and that nobody would pay.
    penalty: float
    # By limit: what it reads if it is broken, and the annual cost of a unit less of what it counts.
    broken: dict[YearlyLimit, float]
    shadow_prices: dict[str, float]


def account_weights(case: Case) -> dict[Account, float]:
    """What a unit in each of the case's accounts adds to the annual cost."""
    weights = {account: case.annual_weight(account) for account in MONEY}
    for account, (kind, per_kg) in emission_prices(case.site.study.finance).items():
        weights[account] = per_kg * case.annual_weight(kind)
    return weights


class Relaxation:
    def __init__(self, case: Case, open_sizes: list[str]) -> None:
        site, finance = case.site, case.site.study.finance
        matrix = write_out(site.program, site.calendar, open_sizes)
        weights = account_weights(case)
        costs = matrix.weighted(weights)
        permits = 1000 * finance.free_permits_tonnes * weights[Account.CO2_KG]
        self._matrix, self._constant = matrix, matrix.constant(weights) - permits
        self._limits = list(yearly_limits(site.study.limits))
        # The solver works with costs near 1, and with limits in kW rather than kWh a year.
        self._unit = float(np.median(np.abs(costs[costs != 0]))) if costs.any() else 1.0
        self._hours = float(site.calendar.hours.mean())
        dearest = float(np.sort(costs)[-site.calendar.steps]) / self._unit
        self._penalty = _PENALTY * max(dearest, 1.0)
        self._solver = solver.new_solver()
        self._solver.LoadModelFromProto(self._model(costs / self._unit))

        self._sized_columns = np.flatnonzero(matrix.upper.per_size.any(axis=1))
        self._sized_rows = np.flatnonzero(matrix.limit.per_size.any(axis=1))
        self._set_upper = [self._solver.variable(i).SetUb for i in self._sized_columns.tolist()]
        self._set_limit = [self._solver.constraint(i).SetBounds for i in self._sized_rows.tolist()]

    def _model(self, costs: Array) -> linear_solver_pb2.MPModelProto:
        matrix, count = self._matrix, len(self._limits)
        coefficients, ceilings = matrix.coefficients, np.zeros(count)
        if count:
            rows = np.array([matrix.weighted(limit.weights) for limit in self._limits])
            coefficients = sparse.bmat(
                [[coefficients, None], [rows / self._hours, -sparse.identity(count)]], format="csr"
            )
        for index, limit in enumerate(self._limits):
            ceilings[index] = (limit.ceiling - matrix.constant(limit.weights)) / self._hours
        model = model_builder_helper.ModelBuilderHelper()
        model.fill_model_from_sparse_data(
            np.append(matrix.lower, np.zeros(count)),
            np.append(matrix.upper.base, np.full(count, np.inf)),
            np.append(costs, np.full(count, self._penalty)),
            np.append(np.where(matrix.equality, matrix.limit.base, -np.inf), [-np.inf] * count),
            np.append(matrix.limit.base, ceilings),
            coefficients,
        )
        proto: linear_solver_pb2.MPModelProto = model_builder_helper.to_mpmodel_proto(model)
        return proto

    def raise_penalty(self, factor: float) -> None:
        """Earlier tangents stay valid, since no cost falls."""
        self._penalty *= factor
        for index in range(len(self._matrix.lower), self._solver.NumVariables()):
            self._solver.Objective().SetCoefficient(self._solver.variable(index), self._penalty)

    def tangent(self, sizes: Array) -> Tangent:
        matrix, solution = self._matrix, self._solve(sizes)
        duals = np.array(solution.dual_value)
        binding = np.minimum(np.array(solution.reduced_cost)[self._sized_columns], 0)
        slope = binding @ matrix.upper.per_size[self._sized_columns]
        slope += duals[self._sized_rows] @ matrix.limit.per_size[self._sized_rows]
        prices = -duals[len(matrix.equality) :] * self._unit / self._hours
        return Tangent(
            solution.objective_value * self._unit + self._constant,
            slope * self._unit,
            sum(solution.variable_value[len(matrix.lower) :]) * self._penalty * self._unit,
            self._broken(solution),
            {limit.name: float(price) for limit, price in zip(self._limits, prices, strict=True)},
        )

    def _solve(self, sizes: Array) -> linear_solver_pb2.MPSolutionResponse:
        matrix, rows = self._matrix, self._sized_rows
        uppers = matrix.upper.at(sizes)[self._sized_columns]
        for set_upper, upper in zip(self._set_upper, uppers.tolist(), strict=True):
            set_upper(upper)
        limits = matrix.limit.at(sizes)[rows]
        floors = np.where(matrix.equality[rows], limits, -np.inf).tolist()
        for set_limit, floor, limit in zip(self._set_limit, floors, limits.tolist(), strict=True):
            set_limit(floor, limit)
        if all(self._solver.Solve(how) != solver.OPTIMAL for how in (solver.WARM, solver.COLD)):
            raise solver.SolverError("the solver failed on the perfect-foresight program")
        solution = linear_solver_pb2.MPSolutionResponse()
        self._solver.FillSolutionResponseProto(solution)
        return solution

    def _broken(self, solution: linear_solver_pb2.MPSolutionResponse) -> dict[YearlyLimit, float]:
        if not self._limits:
            return {}
        totals = self._matrix.totals
        values = np.array(solution.variable_value)[: -len(self._limits)]

        def total(account: Account) -> float:
            return float(totals[account].per_column @ values) + totals[account].constant

        readings = {limit: limit.reading(total) for limit in self._limits}
        return {limit: value for limit, value in readings.items() if limit.excess(value) > 1e-5}
