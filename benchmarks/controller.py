"""A year's operating cost under each forecast, beside the better of the two rules.

Run `python -m benchmarks.controller`; it prints the table of docs/examples.md.
"""

from collections.abc import Mapping

import numpy as np

from benchmarks.processes import ROOT
from gridloop.client import read_study
from gridloop.ems.simulation import simulate
from gridloop.model.schedule import join
from gridloop.model.series import Array, fill, to_array
from gridloop.model.site import Site
from gridloop.planner.economics.operation import add_up
from gridloop.v1.study_pb2 import Study

SAND_POINT = ROOT / "examples" / "sand-point" / "study.yaml"
DESIGN = {"wind": 900.0, "pv": 300.0, "battery": 2000.0}
FORECASTS = ("learned", "persistence", "profile", "provided", "perfect")

_HOUR = np.arange(8760) % 24
_TIME_OF_USE = {
    "import_price_per_kwh": np.select([_HOUR < 6, (_HOUR >= 17) & (_HOUR < 21)], [0.08, 0.35], 0.16)
}
_DEMAND_CHARGE = {**_TIME_OF_USE, "demand_charge": {"per_kw": 15, "period": "month"}}
RULES = ("load_following", "cycle_charging")
VARIANTS: Mapping[str, Mapping[str, object]] = {
    "Island": {},
    "Island without `set-2`": {"generators": [{"name": "set-2", "size_kw": 0}]},
    "Time-of-use grid": {"grid": _TIME_OF_USE},
    "Demand charge": {"grid": _DEMAND_CHARGE},
    "Demand charge, no diesel": {"grid": _DEMAND_CHARGE, "generators": []},
}

# The provided forecast is synthetic: the truth with a relative error that lasts for some hours.
_ERROR_SHARE = {"load": 0.05, "renewable": 0.3}
_ERROR_HOURS = 6


def _study(variant: str, ems: Mapping[str, str]) -> Study:
    study = read_study({"extends": str(SAND_POINT), "ems": ems, **VARIANTS[variant]})
    random = np.random.default_rng(0)

    def blurred(truth: Array, kind: str) -> Array:
        shocks = random.normal(0, _ERROR_SHARE[kind] / _ERROR_HOURS**0.5, len(truth))
        error = np.convolve(shocks, np.ones(_ERROR_HOURS), "same")
        return np.asarray((truth * (1 + error)).clip(0, truth.max()))

    if ems.get("forecast") == "provided":
        for load in study.loads:
            fill(load.forecast_kw, blurred(to_array(load.demand_kw), "load"))
        for plant in study.renewables:
            fill(plant.forecast_per_kw, blurred(to_array(plant.output_per_kw), "renewable"))
    return study


def _operating_cost(variant: str, **ems: str) -> float:
    site = Site.from_study(_study(variant, ems))
    design = site.design(DESIGN)
    table = join(table for table, _ in simulate(site, design))
    return add_up(site, design, table).cost


def _print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def _beside(cost: float, reference: float) -> str:
    return f"{round(cost / reference - 1, 3) + 0.0:+.1%}"


def main() -> None:
    _print_row("Site", "Better rule", *(f"`{forecast}`" for forecast in FORECASTS))
    print("|---|--:" + "|--:" * len(FORECASTS) + "|")
    for variant in VARIANTS:
        ruled = min(_operating_cost(variant, strategy=rule) for rule in RULES)
        costs = (_operating_cost(variant, forecast=forecast) for forecast in FORECASTS)
        _print_row(variant, f"{ruled:,.0f}", *(_beside(cost, ruled) for cost in costs))


if __name__ == "__main__":
    main()
