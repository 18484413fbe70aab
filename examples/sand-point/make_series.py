"""Write series.csv: a year of wind and PV output from real weather, and a synthetic load.

The weather is NREL's TMY3 year for Sand Point, Alaska (station 703165), as pvlib ships it. The
load is made up here; it is not the town's metered demand. Row 1 is the first hour of 1 January in
local standard time.
"""

import sys
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
from numpy.typing import NDArray
from scipy.signal import lfilter

Array = NDArray[np.float64]

YEAR = 2026
SEED = 703165

MEAN_LOAD_KW = 450
HEATING_BELOW_C = 12
# Demand by hour of the day relative to its mean: low at night, with a morning and an evening rise.
DAILY_SHAPE = {0: 0.82, 4: 0.74, 8: 1.06, 12: 1.12, 15: 1.06, 18: 1.2, 21: 1.04, 24: 0.82}

MAST_HEIGHT_M, HUB_HEIGHT_M, SHEAR_EXPONENT = 10, 50, 1 / 7
CUT_IN_M_S, RATED_M_S, CUT_OUT_M_S = 3, 11, 25
WIND_LOSSES = 0.1

TILT_DEGREES = 45
PV_LOSSES = 0.14
POWER_CHANGE_PER_KELVIN = -0.0037


def wind_per_kw(weather: pd.DataFrame) -> Array:
    """A generic turbine, whose power grows with the cube of the wind speed up to its rating."""
    speed = weather["wind_speed"].to_numpy() * (HUB_HEIGHT_M / MAST_HEIGHT_M) ** SHEAR_EXPONENT
    share = np.clip((speed**3 - CUT_IN_M_S**3) / (RATED_M_S**3 - CUT_IN_M_S**3), 0, 1)
    return np.where(speed < CUT_OUT_M_S, share * (1 - WIND_LOSSES), 0)


def pv_per_kw(weather: pd.DataFrame, latitude: float, longitude: float) -> Array:
    """A fixed array that faces south, by pvlib's PVWatts model."""
    sun = pvlib.solarposition.get_solarposition(weather.index, latitude, longitude)
    irradiance = pvlib.irradiance.get_total_irradiance(
        surface_tilt=TILT_DEGREES,
        surface_azimuth=180,
        solar_zenith=sun["apparent_zenith"],
        solar_azimuth=sun["azimuth"],
        dni=weather["dni"],
        ghi=weather["ghi"],
        dhi=weather["dhi"],
    )["poa_global"]
    cell_c = pvlib.temperature.faiman(irradiance, weather["temp_air"], weather["wind_speed"])
    output = pvlib.pvsystem.pvwatts_dc(irradiance, cell_c, 1, POWER_CHANGE_PER_KELVIN)
    return np.asarray(output * (1 - PV_LOSSES), dtype=float)


def synthetic_load_kw(weather: pd.DataFrame) -> Array:
    """A daily shape, lower at weekends, higher in the cold and in a summer fishing season."""
    time = weather.index
    daily = np.interp(time.hour, list(DAILY_SHAPE), list(DAILY_SHAPE.values()))
    weekly = np.where(time.day_of_week >= 5, 0.93, 1)
    heating = 1 + 0.02 * np.maximum(HEATING_BELOW_C - weather["temp_air"].to_numpy(), 0)
    fishing = 1 + 0.15 * np.exp(-(((time.day_of_year.to_numpy() - 200) / 35) ** 2))
    shocks = np.random.default_rng(SEED).normal(0, 0.03, len(time))
    # Each hour keeps most of the last one's deviation, as real demand does.
    noise = 1 + lfilter([1], [1, -0.8], shocks)
    shape = daily * weekly * heating * fishing * noise
    return np.asarray(MEAN_LOAD_KW * shape / shape.mean(), dtype=float)


def main(target: Path) -> None:
    source = files("pvlib") / "data" / "703165TY.csv"
    weather, station = pvlib.iotools.read_tmy3(source, coerce_year=YEAR)
    # TMY3 stamps each hour at its end, and the sun is best placed at its middle.
    weather.index -= pd.Timedelta(minutes=30)
    series = {
        "synthetic_load_kw": synthetic_load_kw(weather).round(1),
        "wind_per_kw": wind_per_kw(weather).round(3),
        "pv_per_kw": pv_per_kw(weather, station["latitude"], station["longitude"]).round(3),
    }
    pd.DataFrame(series).to_csv(target, index=False, float_format="%g", lineterminator="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_name("series.csv"))
