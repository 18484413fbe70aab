"""The memory that a plan or an evaluation takes, from the size of its study.

The coefficients are fitted to resident memory on Linux, and rounded up. docs/limits.md compares the
result with measured peaks.
"""

from dataclasses import dataclass

from gridloop.model.choice import is_population_search
from gridloop.model.compiling import FEWEST_STEPS
from gridloop.model.resources import MB
from gridloop.model.scenarios import every_series
from gridloop.model.site import Site
from gridloop.planner.economics.cases import ProjectYears
from gridloop.planner.sizing.least_cost.effort import ample_trials, most_trials

_FLOAT = 8
# The interpreter with gRPC, SciPy and the solver, and then Numba or pymoo where they are loaded.
_LIBRARIES, _COMPILER, _SEARCHES = 125 * MB, 130 * MB, 30 * MB
# A linear program in the solver: for a row or column, more for each open size, and for a term.
_PER_LINE, _PER_LINE_AND_SIZE, _PER_TERM = 540, 10, 70
# Writing and first solving it takes this many times what it then keeps.
_PROGRAM_PEAK = 1.6
# A run's setpoints are held as messages, in parts, joined, and again as they are checked.
_TABLES_IN_A_RUN = 6
_TABLES_IN_AN_ISLAND = 2
# The request as bytes and parsed, the checked study, and those of the baseline and the score.
_STUDY_COPIES = 9
# A case's objects and a run's totals, for each asset.
_SITE_PER_ASSET, _RECORD_PER_ASSET = 12_000, 1_000


@dataclass(frozen=True)
class MemoryEstimate:
    """The bytes that a call takes, by what they are for."""

    libraries: int
    # What the bound would load besides, for a site with one store, and can do without.
    compiler: int
    # Held throughout: the request and what each scenario adds, and the totals of the designs tried.
    scenarios: int
    records: int
    # For one case: its series, a run's setpoints, and its linear program in the solver.
    site: int
    table: int
    program: int
    # How many sites and tables the call would keep if it could.
    sites: int
    tables: int

    @property
    def run(self) -> int:
        """One simulated run, while it is received and costed."""
        return self.site + _TABLES_IN_A_RUN * self.table

    @property
    def solve(self) -> int:
        """One linear program, while it is written and solved."""
        return self.site + int(_PROGRAM_PEAK * self.program)

    @property
    def held(self) -> int:
        return self.libraries + self.scenarios + self.records + 3 * self.site + 3 * self.table

    @staticmethod
    def of(site: Site, *, is_plan: bool) -> "MemoryEstimate":
        study, steps, assets = site.study, site.calendar.steps, len(site.assets)
        years, scenarios = ProjectYears(site), len(study.scenarios) or 1
        initial = scenarios * len(years.initial)
        most = scenarios * study.finance.years if years.is_adaptive else initial
        is_front = is_plan and is_population_search(study)
        is_islanded = bool(site.grid or study.limits.survive.share)
        has_one_store = len(site.nameplate.stores) == 1 and steps >= FEWEST_STEPS
        trials = _count_trials(site, initial, is_front) if is_plan else 1
        series = sum(len(one.values) > 1 for one in every_series(study))
        column = _FLOAT * steps
        table = column * len(site.columns)
        # A mean year of the bound is made from a copy of the study for each year.
        aged = study.finance.years * series * column if is_plan and years.is_adaptive else 0
        # Each scenario's island is followed through outages, and bounded under `limits.survive`.
        islands = _TABLES_IN_AN_ISLAND * table * scenarios * is_islanded
        if is_plan and study.limits.survive.share:
            islands *= 2 + len(site.sizes)
        return MemoryEstimate(
            libraries=_LIBRARIES + _COMPILER * is_islanded + _SEARCHES * is_front,
            compiler=_COMPILER * (has_one_store and not is_islanded),
            scenarios=_STUDY_COPIES * study.ByteSize() + aged + islands,
            # Few designs need more than twice the first years, and the baseline may need them all.
            records=(trials * min(2 * initial, most) + most) * _RECORD_PER_ASSET * assets,
            site=column * (3 * series + 3 * len(site.inputs)) + _SITE_PER_ASSET * assets,
            table=table,
            program=_program_bytes(site),
            sites=4 * most + 3 * scenarios,
            tables=scenarios * trials * 2,
        )


def _program_bytes(site: Site) -> int:
    program = site.program
    # A bill adds a row in each step for each demand charge.
    charges = len(program.meters)
    lines = len(program.rows) + len(program.columns) + charges
    terms = sum(len(row.expression.terms) for row in program.rows.values()) + 2 * charges
    open_sizes = sum(sizing.is_open for sizing in site.sizes.values())
    per_step = lines * (_PER_LINE + _PER_LINE_AND_SIZE * open_sizes) + terms * _PER_TERM
    return site.calendar.steps * per_step


def _count_trials(site: Site, cases: int, is_front: bool) -> int:
    dimensions = sum(sizing.is_open for sizing in site.sizes.values())
    trials = most_trials(site, cases, dimensions)
    if site.study.search.HasField("max_evaluations"):
        # A front spends them all, whereas a search for the least cost ends when it stops gaining.
        return trials if is_front else min(trials, ample_trials(dimensions))
    return 2 * trials if is_front else trials
