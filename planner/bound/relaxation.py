"""The Benders subproblem: one case dispatched with perfect foresight, as a linear program."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gridloop.model.accounts import MONEY, Account
from gridloop.model.lp.matrix import Matrix, write_out
from gridloop.model.lp.program import Program
from gridloop.model.lp.solver import SolverError
from gridloop.model.series import Array
from gridloop.planner.bound.one_store import OneStore
from gridloop.planner.bound.simplex import Simplex
from gridloop.planner.bound.soft_program import DualBound, SoftProgram, Solution
from gridloop.planner.economics.cases import Case
from gridloop.planner.economics.finance import CARBON, PRODUCTION_INCENTIVE, emission_prices
from gridloop.planner.economics.limits import YearlyLimit, yearly_limits
from gridloop.planner.economics.ownership import incentive_paid, incentive_years
from gridloop.planner.economics.starting_charge import program_with_make_up
from gridloop.planner.memory.allowance import allowance

# A limit may be broken, at this many times the dearest cost, so that every design has a cost and a
# slope that leads back within the limits. Allowing it can only lower the bound. Where meeting a
# limit costs even more, the penalty is raised.
_PENALTY = 20.0


@dataclass(frozen=True)
class Cut:
    """Benders optimality cut: a case's share of annual cost at some sizes, and a subgradient."""

    cost: float
    slope: Array
    # The part of the cost that is the penalty for broken limits, and that nobody would pay.
    penalty: float = 0.0
    # By limit: what it reads, and the annual cost of a unit less of what it counts.
    readings: dict[YearlyLimit, float] = field(default_factory=dict)
    shadow_prices: dict[str, float] = field(default_factory=dict)
    # Worked out only where there are limits, which shedding may be the way to meet.
    unserved_share: float = 0.0

    @property
    def broken(self) -> dict[YearlyLimit, float]:
        """The readings of the limits that are broken by more than the method's tolerance."""
        return {one: value for one, value in self.readings.items() if one.excess(value) > 1e-5}


class Incentive(NamedTuple):
    """A production incentive in one case: `min(per_column @ values, cap)` is its money a year."""

    per_column: Array
    cap: float
    # What a unit of that money takes off the annual cost.
    weight: float


def incentives(case: Case, program: Program, matrix: Matrix) -> Iterator[Incentive]:
    site = case.site
    for entry in (one for one in program.entries if one.account == Account.PRODUCED_KWH):
        kwh = np.zeros(len(matrix.lower))
        for (name, _), rate in entry.rate.terms.items():
            kwh[matrix.spans[name]] += rate * site.calendar.hours
        for one in site.sizes[entry.asset].cost.production_incentives:
            paid_in = incentive_years(one, site.study.finance)
            if weight := one.per_kwh and case.bounding_weight(PRODUCTION_INCENTIVE, paid_in):
                yield Incentive(one.per_kwh * kwh, incentive_paid(one, np.inf), weight)


def account_weights(case: Case) -> dict[Account, float]:
    """What a unit in each of the case's accounts adds to the annual cost."""
    weights = {account: case.bounding_weight(account) for account in MONEY}
    for account, (kind, per_kg) in emission_prices(case.site.study.finance).items():
        weights[account] = per_kg * case.bounding_weight(kind)
    return weights


class Relaxation:
    """Benders subproblem: the linear relaxation of one case's dispatch, for given sizes."""

    def __init__(self, case: Case, open_sizes: list[str]) -> None:
        site, finance = case.site, case.site.study.finance
        program = program_with_make_up(site)
        matrix = write_out(program, site.calendar, open_sizes, case.headroom)
        earned = list(incentives(case, program, matrix))
        weights = account_weights(case)
        costs = matrix.weighted(weights) - sum(one.weight * one.per_column for one in earned)
        permits = finance.free_permits_tonnes * finance.carbon_price_per_tonne
        permits *= case.annual_weight(CARBON)
        self._constant = matrix.constant(weights) - permits
        self._limits = list(yearly_limits(site.study.limits))
        # The solver works with costs near 1, and with limits in kW rather than kWh a year.
        self._unit = float(np.median(np.abs(costs[costs != 0]))) if costs.any() else 1.0
        self._hours = float(site.calendar.hours.mean())
        dearest = float(np.sort(costs)[-site.calendar.steps]) / self._unit
        # Soft constraints, each with a price on its excess: the limits, and then the incentives'
        # caps, above which the incentive is paid back.
        capped = [one for one in earned if np.isfinite(one.cap)]
        counted = [matrix.weighted(limit.weights) for limit in self._limits]
        counts = np.reshape([*counted, *(one.per_column for one in capped)], (-1, len(costs)))
        ceilings = [limit.ceiling - matrix.constant(limit.weights) for limit in self._limits]
        penalties = [_PENALTY * max(dearest, 1.0)] * len(self._limits)
        self._program = SoftProgram(
            matrix,
            costs / self._unit,
            counts / self._hours,
            np.array([*ceilings, *(one.cap for one in capped)]) / self._hours,
            np.array(penalties + [one.weight * self._hours / self._unit for one in capped]),
        )
        self._one_store = OneStore.of(self._program, program) if allowance().may_compile else None
        self._simplex: Simplex | None = None

    def raise_penalty(self, factor: float) -> None:
        """Earlier cuts stay valid, since no cost falls."""
        self._program.penalties[: len(self._limits)] *= factor

    def cut(self, sizes: Array) -> Cut:
        """Solve at these sizes, and make a cut from the duals."""
        program, ((values, _, prices), bound) = self._program, self._solve(sizes)
        cost, slope = bound.cost * self._unit + self._constant, bound.slope * self._unit
        if not (count := len(self._limits)):
            return Cut(cost, slope)

        def total(account: Account) -> float:
            own = program.matrix.totals[account]
            return float(own.per_column @ values) + own.constant

        penalties = program.penalties * program.excesses(values).clip(0)
        per_unit = (prices[:count] * self._unit / self._hours).tolist()
        return Cut(
            cost,
            slope,
            float(penalties[:count].sum()) * self._unit,
            {limit: limit.reading(total) for limit in self._limits},
            {limit.name: price for limit, price in zip(self._limits, per_unit, strict=True)},
            total(Account.UNSERVED_KWH) / (total(Account.DEMAND_KWH) or 1.0),
        )

    def _solve(self, sizes: Array) -> tuple[Solution, DualBound]:
        """A solution that its duals prove. Failing that, CLP's last, whose bound is merely low."""
        program = self._program
        if self._one_store:
            bound = program.bound(solution := self._one_store.solve(sizes), sizes)
            if program.is_optimal(solution.values, bound, sizes):
                return solution, bound
        self._simplex, found = self._simplex or Simplex(program), None
        for solution in self._simplex.solutions(sizes):
            found = solution, program.bound(solution, sizes)
            if program.is_optimal(solution.values, found[1], sizes):
                break
        if not found:
            raise SolverError("the solver failed on the perfect-foresight program")
        return found
