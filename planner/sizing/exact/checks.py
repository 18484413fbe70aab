"""Validation for exact sizing: the features that it cannot express, each named by its field."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridloop.model.assets.kinds import specs
from gridloop.model.choice import objectives
from gridloop.model.lp.billing import relaxed_parts
from gridloop.model.problems import Problem, nested
from gridloop.model.request_limits import MAX_EXACT_VARIABLES
from gridloop.model.site import Site
from gridloop.model.sizing import Sizing
from gridloop.model.strategy import is_predictive
from gridloop.planner.bilevel.followers import SWITCHED
from gridloop.planner.economics.cases import Case
from gridloop.planner.economics.starting_charge import charged_stores
from gridloop.v1.exact_pb2 import REFORMULATION_DUALITY

OR_SEARCH = "or leave search.method out"


def exact_problems(site: Site, cases: Sequence[Case]) -> list[Problem]:
    found = [*_settings(site), *_assets(site), *_extent(site, cases)]
    found += (problem for case in cases for problem in _prices(case.site))
    advised = (Problem(one.path, f"{one.message}, {OR_SEARCH}") for one in dict.fromkeys(found))
    return nested("study", advised)


def _settings(site: Site) -> Iterator[Problem]:
    study = site.study
    if not is_predictive(study.ems):
        message = "is a rule, and the exact method needs a controller that optimises"
        yield Problem("ems.strategy", f"{message}; use predictive")
    if objectives(study) != ["annual_cost"]:
        message = "the exact method minimises annual_cost alone; remove the others"
        yield Problem("search.objectives", message)
    if study.limits.survive.share:
        yield Problem("limits.survive", "is a chance, which the exact model cannot hold; remove it")
    if study.search.weights.ListFields():
        message = "the exact method chooses sizes alone; state the weights in ems.weights"
        yield Problem("search.weights", message)


def _assets(site: Site) -> Iterator[Problem]:
    paths = {name: path for _, name, _, path in specs(site.study)}
    for supply in site.nameplate.supplies:
        if supply.is_committable:
            yield Problem(paths[supply.name], SWITCHED)
    for store in charged_stores(site):
        is_open = store.name in site.sizes and site.sizes[store.name].is_open
        if is_open and not np.any(store.backup_kwh):
            message = "is energy that the exact model would get free in every repeat of the series"
            yield Problem(f"{paths[store.name]}.initial_soc", f"{message}; remove it")
    for name, sizing in site.sizes.items():
        if sizing.is_setting:
            asset_name, field = name.rsplit(".", 1)
            message = "is kept by a rule that the exact model does not have; remove it"
            yield Problem(f"{paths[asset_name]}.{field}", message)
    needs_units = site.study.search.exact.reformulation == REFORMULATION_DUALITY
    for asset in site.assets:
        for sizing in asset.sizings():
            part = sizing.name.removeprefix(asset.name)
            yield from _sizing(sizing, paths[asset.name] + part, needs_units)


def _sizing(sizing: Sizing, path: str, needs_units: bool) -> Iterator[Problem]:
    for life in ("life_running_hours", "life_cycles"):
        if getattr(sizing.cost, life):
            message = "a life that depends on use is not linear, as the exact method needs"
            yield Problem(f"{path}.cost.{life}", f"{message}; give life_years instead")
    if needs_units and sizing.is_open and not (sizing.unit or sizing.is_setting):
        yield Problem(
            f"{path}.size_{sizing.measure.lower()}",
            "strong duality needs whole units; give a unit, use search.exact.reformulation: kkt",
        )


def _prices(site: Site) -> Iterator[Problem]:
    """Prices at which a linear program would do what no plant can, or pay less than the bill."""
    if not (grid := site.grid):
        return
    bought, sold = (site.series[grid.key(f"{way}_price_per_kwh")] for way in ("import", "export"))
    if grid.rated_export_kw and not grid.billing.sells_all and (sold > bought).any():
        message = "exports earn more than imports cost, so the exact model would do both at once"
        yield Problem("grid", f"{message}; keep the export price at or below the import price")
    lossy = any(store.round_trip < 1 for store in site.nameplate.stores)
    if lossy and (bought < 0).any():
        message = "an import price is negative, so the exact model would waste energy in a store"
        yield Problem("grid", f"{message}; raise it to 0")
    for part in relaxed_parts(grid.billing):
        yield Problem("grid.tariff", f"{part} is not linear, as the exact method needs; remove it")


def _extent(site: Site, cases: Sequence[Case]) -> Iterator[Problem]:
    """Counted before anything is built, so that a year is refused at once."""
    per_step, steps = sum(len(case.site.program.columns) for case in cases), site.calendar.steps
    if per_step * steps > MAX_EXACT_VARIABLES:
        runs = f" in each of {len(cases)} scenarios and years" * (len(cases) > 1)
        yield Problem(
            "time",
            f"{steps:,} steps{runs} make {per_step * steps:,} variables, and the exact method "
            f"takes {MAX_EXACT_VARIABLES:,} at most; use a few typical days (time.day_weights) or "
            "fewer time.steps",
        )
