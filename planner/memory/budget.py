"""From a study and a memory budget to the call's allowance, or to its refusal."""

import math

from gridloop.model.problems import Problem, StudyError
from gridloop.model.resources import MB, MEMORY_VARIABLE, MemoryBudget, count_cores
from gridloop.model.site import Site
from gridloop.planner.memory.allowance import Allowance, Room
from gridloop.planner.memory.estimate import MemoryEstimate

# The budget's share that is planned with. The rest is for what the allocator keeps.
_USABLE = 0.9
# Simulations in flight at once. It sets how many EMS workers can be kept busy, not the answer.
MOST_RUNS = 16


def allowance_for(site: Site, *, is_plan: bool) -> Allowance:
    """The allowance of a plan or an evaluation. Raise StudyError if it cannot fit the budget.

    An evaluation solves a program only for the controller's score, which it can do without.
    """
    need, budget = MemoryEstimate.of(site, is_plan=is_plan), MemoryBudget.from_environment()
    if refusal := _refusal(need, budget, need.solve * is_plan):
        raise StudyError([refusal])
    solve_refusal = _refusal(need, budget, need.solve)
    least = need.held + need.run + (0 if solve_refusal else need.solve)
    may_compile = least + need.compiler <= _USABLE * budget.limit
    least += need.compiler * may_compile
    # A lone case should stay in the solver even if that passes the target.
    wanted = max(_USABLE * budget.target, least + 3 * need.program)
    spare = int(min(wanted, _USABLE * budget.limit)) - least

    def further(each: int, most: int, share: float) -> int:
        nonlocal spare
        count = min(int(share * spare) // each, most)
        spare -= count * each
        return count

    steps = site.calendar.steps
    runs = 1 + further(need.run, MOST_RUNS - 1, 0.2)
    sites = further(need.site, need.sites, 0.3)
    # The design and the baseline each have their own.
    tables = 1 + further(2 * need.table, need.tables, 0.15)
    solves = 1 + further(need.solve, count_cores() - 1, 0.5)
    programs = Room(spare * steps // need.program)
    return Allowance(
        Room(sites * steps), programs, tables, runs, solves, solve_refusal, may_compile
    )


def _refusal(need: MemoryEstimate, budget: MemoryBudget, solve: int) -> Problem | None:
    if (least := math.ceil((need.held + need.run + solve) / _USABLE / MB)) * MB <= budget.limit:
        return None
    _, path, mend = max(
        (need.run + solve, "time.steps", "longer steps or typical days"),
        (need.scenarios, "scenarios", "fewer scenarios or finance.simulated_years"),
        (need.records, "search.max_evaluations", "fewer evaluations or scenarios"),
    )
    message = (
        f"needs about {least:,} MB of memory, and the planner's budget is {budget.limit // MB:,} "
        f"MB; use {mend}, or raise --memory-mb ({MEMORY_VARIABLE})"
    )
    return Problem(f"study.{path}", message)
