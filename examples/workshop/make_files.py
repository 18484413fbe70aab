"""Write the files that docs/tutorial.md starts from: a synthetic meter export, and real weather."""

import shutil
import sys
from datetime import datetime, timedelta
from importlib.resources import files
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

# NREL's TMY3 year for Greensboro, North Carolina, as pvlib ships it.
WEATHER = files("pvlib") / "data" / "723170TYA.CSV"
ZONE = ZoneInfo("America/New_York")
NEW_YEAR = datetime(2025, 1, 1, tzinfo=ZONE)
QUARTER_HOUR = timedelta(minutes=15)
IDLE_KW = 20
WORKDAY_KW = np.interp(np.arange(24), [4, 8, 14, 18, 23], [IDLE_KW, 80, 85, 58, IDLE_KW])


def meter_rows() -> list[str]:
    """A year of quarter hours on the wall clock, with quiet weekends and seeded noise."""
    noise = np.random.default_rng(0).normal(1, 0.08, 365 * 96)
    rows = ["Start,Consumption (kWh)"]
    for number, factor in enumerate(noise):
        seconds = NEW_YEAR.timestamp() + number * QUARTER_HOUR.total_seconds()
        start = datetime.fromtimestamp(seconds, ZONE)
        demand_kw = WORKDAY_KW[start.hour] if start.weekday() < 5 else IDLE_KW
        rows.append(f"{start:%m/%d/%Y %H:%M},{demand_kw * factor / 4:.2f}")
    return rows


def main(folder: Path) -> None:
    (folder / "meter.csv").write_text("\n".join(meter_rows()) + "\n")
    shutil.copyfile(str(WEATHER), folder / "weather.csv")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
