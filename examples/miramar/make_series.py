"""Write series.csv: four synthetic weeks of load, sun and wind.

The paper's profiles are not published as numbers. These are made up, and stretched to the daily
energy, the peak, the mean irradiation and the mean wind speed that its text gives.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[np.float64]

SEED, DAYS = 2020, 28
HOUR = np.arange(24)

# From the paper. Its peak of 7.46 kW includes the cold store, which is taken to draw a steady 2 kW.
HOMES_KWH_PER_DAY, HOMES_PEAK_KW, PEAK_HOUR = 30.77, 7.46 - 2, 19
SUN_KWH_PER_M2_DAY, BEST_DAY_KWH_PER_M2 = 3.5, 4.0
WIND_M_PER_S = (7.8 + 10.8) / 2 / 3.6

# Assumed.
PV_PERFORMANCE_RATIO = 0.85
CUT_IN_M_PER_S, RATED_M_PER_S = 2.5, 11


def homes_kw() -> Array:
    """A steady floor under an evening peak, the same every day."""
    bump = np.exp(-(((HOUR - PEAK_HOUR) / 1.8) ** 2))
    height = (24 * HOMES_PEAK_KW - HOMES_KWH_PER_DAY) / (24 - bump.sum())
    return np.tile(HOMES_PEAK_KW - height * (1 - bump), DAYS)


def pv_per_kw(random: np.random.Generator) -> Array:
    """Twelve hours of daylight, with dull and bright days in random order."""
    day = np.maximum(np.sin((HOUR + 0.5 - 6) * np.pi / 12), 0)
    dullest = 2 * SUN_KWH_PER_M2_DAY - BEST_DAY_KWH_PER_M2
    daily = random.permutation(np.linspace(dullest, BEST_DAY_KWH_PER_M2, DAYS))
    return np.asarray(PV_PERFORMANCE_RATIO * np.outer(daily, day / day.sum()).ravel())


def wind_per_kw(random: np.random.Generator) -> Array:
    """Rayleigh speeds that last some hours, through the paper's straight power curve (2)."""
    gusts = random.normal(size=(2, 24 * DAYS + 11))
    speed = np.hypot(*(np.convolve(one, np.ones(12), "valid") for one in gusts))
    speed *= WIND_M_PER_S / speed.mean()
    return np.asarray(np.interp(speed, [CUT_IN_M_PER_S, RATED_M_PER_S], [0, 1]))


def main(target: Path) -> None:
    random = np.random.default_rng(SEED)
    series = {
        "synthetic_homes_kw": homes_kw(),
        "synthetic_pv_per_kw": pv_per_kw(random),
        "synthetic_wind_per_kw": wind_per_kw(random),
    }
    table = pd.DataFrame(series).round(3)
    table.to_csv(target, index=False, float_format="%g", lineterminator="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_name("series.csv"))
