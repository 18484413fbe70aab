"""Write series.csv: sixteen typical days of wind from real weather, and of synthetic loads.

The weather is NREL's TMY3 year for Sand Point, Alaska (station 703165), as pvlib ships it. The
loads are made up here; the paper's own profiles are not published as numbers. It prints the
`time.day_weights` that go with the file.
"""

import runpy
import sys
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
from numpy.typing import NDArray

Array = NDArray[np.float64]

SEED = 2017
DAYS_PER_QUARTER = 4

PEAK_LOAD_KW, MEAN_LOAD_KW = 10_000, 9_500
HEATING_BELOW_C, HEATING_KW_PER_KELVIN, HOT_WATER_KW = 15, 180, 400


def typical_days(wind_per_kw: Array) -> tuple[list[int], list[int]]:
    """Split each quarter's days into groups from calm to windy, and take the most average of each.

    Real days keep the lulls and gusts that a mean of many days would smooth away.
    """
    daily = wind_per_kw.reshape(365, 24).mean(axis=1)
    days, weights = [], []
    for quarter in np.split(np.arange(365), [90, 181, 273]):
        by_wind = quarter[np.argsort(daily[quarter].round(9), kind="stable")]
        for group in np.array_split(by_wind, DAYS_PER_QUARTER):
            days.append(int(group[np.abs(daily[group] - daily[group].mean()).argmin()]))
            weights.append(len(group))
    return days, weights


def synthetic_load_kw(weights: list[int]) -> Array:
    """Round-the-clock work with a busier day shift, stretched to the paper's mean and peak."""
    hour = np.arange(24 * len(weights)) % 24
    noise = np.random.default_rng(SEED).normal(0, 0.4, len(hour))
    shape = np.cos((hour - 13) * np.pi / 12) + noise
    shape -= np.average(shape, weights=np.repeat(weights, 24))
    return np.asarray(MEAN_LOAD_KW + (PEAK_LOAD_KW - MEAN_LOAD_KW) * shape / shape.max())


def main(target: Path) -> list[int]:
    weather, _ = pvlib.iotools.read_tmy3(files("pvlib") / "data" / "703165TY.csv")
    sand_point = runpy.run_path(str(Path(__file__).parents[1] / "sand-point" / "make_series.py"))
    wind_per_kw = sand_point["wind_per_kw"](weather)
    days, weights = typical_days(wind_per_kw)
    hours = np.arange(8760).reshape(365, 24)[days].ravel()
    cold = np.maximum(HEATING_BELOW_C - weather["temp_air"].to_numpy()[hours], 0)
    series = {
        "synthetic_load_kw": synthetic_load_kw(weights).round(),
        "synthetic_heat_kw": (HOT_WATER_KW + HEATING_KW_PER_KELVIN * cold).round(),
        "wind_per_kw": wind_per_kw[hours].round(3),
    }
    pd.DataFrame(series).to_csv(target, index=False, float_format="%g", lineterminator="\n")
    return weights


if __name__ == "__main__":
    print(main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_name("series.csv")))
