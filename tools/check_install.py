"""Check the Gridloop that this interpreter has installed: its files, and a plan by its command."""

import json
import math
import subprocess
import sys
import tempfile
import tomllib
from importlib.metadata import files
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent

# A kW of PV costs 100 a year and saves 0.5 x 8,760 x 0.25 = 1,095 of fuel, until 200 kW of it
# carries the whole load.
STUDY = """
time: {start: "2026-01-01T00:00", steps: 48}
finance: {years: 10, discount_rate: 0}
fuels: [{name: diesel, price: 1}]
loads: [{name: town, demand_kw: 100, unserved_cost_per_kwh: 5}]
renewables: [{name: pv, size_kw: {max: 500}, output_per_kw: 0.5, cost: {capital: 1000}}]
generators: [{name: set, size_kw: 100, fuel: diesel, fuel_per_kwh: 0.25}]
ems: {strategy: STRATEGY}
"""
ANNUAL_COST = 200 * 100


def check_files() -> None:
    """Every committed file of a package is installed, and nothing outside `gridloop`."""
    installed = {file.as_posix() for file in files("gridloop") or []}
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    wanted = set()
    for package, folder in project["tool"]["setuptools"]["package-dir"].items():
        listing = subprocess.check_output(["git", "ls-files"], cwd=CHECKOUT / folder, text=True)
        names = ["py.typed", *listing.splitlines()]
        wanted |= {f"{package.replace('.', '/')}/{name}" for name in names}
    if missing := wanted - installed:
        sys.exit(f"Not installed: {', '.join(sorted(missing))}")
    if strays := {name for name in installed if not name.startswith(("gridloop", "../"))}:
        sys.exit(f"Installed outside the gridloop package: {', '.join(sorted(strays))}")


def check_plan(strategy: str) -> None:
    command = [str(Path(sys.executable).with_name("gridloop")), "plan", "study.yaml", "--out", "."]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.yaml").write_text(STUDY.replace("STRATEGY", strategy))
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL, timeout=600)
        cost = json.loads(Path(folder, "result.json").read_text())["annual_cost"]
    if not math.isclose(cost, ANNUAL_COST, rel_tol=0.01):
        sys.exit(f"The {strategy} plan costs {cost:,.0f} a year, and should cost {ANNUAL_COST:,}")
    print(f"The {strategy} plan costs {cost:,.0f} a year, as it should")


if __name__ == "__main__":
    check_files()
    # One needs the solver and the other the compiler.
    check_plan("predictive")
    check_plan("load_following")
