"""Write series.csv: one synthetic winter day, shaped after the descriptions in Zhang et al."""

from pathlib import Path

import numpy as np

HOURS = np.arange(24)


def bump(centre: float, width: float) -> np.ndarray:
    """A bell around an hour of the day, which wraps at midnight."""
    distance = (HOURS - centre + 12) % 24 - 12
    return np.asarray(np.exp(-0.5 * (distance / width) ** 2))


def main() -> None:
    feeder = 0.68 + 0.22 * bump(9, 2.5) + 0.15 * bump(13.5, 2.5) + 0.3 * bump(18.5, 2.2)
    homes = 0.5 + 0.36 * bump(7.5, 1.8) + 0.24 * bump(12.5, 3) + 0.48 * bump(18, 2.2)
    price = 0.07 + 0.1 * bump(9, 2) + 0.06 * bump(13, 2) + 0.14 * bump(19, 1.9)
    columns = {
        "wholesale_per_kwh": price,
        "feeder_kw": 3715 * feeder / feeder.max(),
        "homes_kw": 1900 * homes / homes.max(),
        "critical_kw": 700 + 150 * bump(13, 4),
        "pv_per_kw": 0.5 * np.sin((HOURS - 6) * np.pi / 13).clip(0) ** 2,
        "wind_per_kw": 0.42 + 0.2 * bump(22, 2.5) - 0.12 * bump(13, 3),
    }
    table = np.column_stack(list(columns.values())).round(4)
    path = Path(__file__).with_name("series.csv")
    np.savetxt(path, table, "%.10g", ",", header=",".join(columns), comments="")


if __name__ == "__main__":
    main()
