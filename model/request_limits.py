"""Limits on the size of a study or a request, as docs/limits.md states them.

Bounds on a single number, such as `ems.horizon_hours`, are in that field's rule in the contract.
"""

from gridloop.model.problems import Problem

# A study. A case is one scenario in one simulated year.
MAX_STEPS = 1_100_000
MAX_ASSETS = 200
MAX_FUELS = 200
MAX_SCENARIOS = 200
MAX_CASES = 1_000
MAX_EVALUATIONS = 1_000_000
# Assets times steps: in one run, in all cases of a design, and in the predictive window.
MAX_RUN_ASSET_STEPS = 20_000_000
MAX_DESIGN_ASSET_STEPS = 100_000_000
MAX_WINDOW_ASSET_STEPS = 250_000
# The window's steps times the steps of all minimum up and down times.
MAX_WINDOW_LINKS = 2_000_000
MAX_LIVE_WINDOW_STEPS = 3_000

# The exact methods and the games.
# The followers' variables, each of which brings multipliers and binaries.
MAX_EXACT_VARIABLES = 10_000
# Shift factors are a dense table of branches by buses.
MAX_BUSES = 5_000
MAX_BRANCHES = 10_000
MAX_STATIONS = 2_000
MAX_MICROGRIDS = 100
# Prices are set days ahead, and a result holds every step of every microgrid.
MAX_DISTRIBUTION_STEPS = 744
MAX_TRANSMISSION_STEPS = 336
# Each farm doubles the corners at which the lines are checked.
MAX_WIND_FARMS = 5
MAX_WIND_VALUES = 20_000_000
# The transmission operator's own linear program. Terms count only for limits that can be reached.
MAX_DISPATCH_VARIABLES = 200_000
MAX_FLOW_TERMS = 5_000_000

# A request. A year of 5-minute steps is 0.84 MB a series, so 30 assets with three each need 76 MB.
MAX_MESSAGE_BYTES = 256 * 2**20
MAX_LIST_ITEMS = 200_000
MAX_MAP_KEYS = 5_000
MAX_FURTHER_RUNS = 1_000

# A service.
MAX_OPEN_STREAMS = 1_000
# Small sites' streams share the service's process, where a solver cannot be stopped. Any other
# stream has a process of its own.
MAX_LARGE_STREAMS = 16
MAX_SMALL_SITE_BYTES = 4 * 2**20
MAX_SMALL_SITE_ASSETS = 30
MAX_SMALL_SITE_ASSET_STEPS = 2_000_000
MAX_SMALL_SITE_WINDOW = 3_000
# Each dynamic program of the cost to go takes up to 100 MB, and time for every asset on its bus.
MAX_SMALL_SITE_PROGRAMS = 6
MAX_SMALL_SITE_ASSET_PROGRAMS = 60
MAX_QUEUED_CALLS = 1_000
MAX_QUEUED_BYTES = 8 * 2**30
MAX_QUEUED_JOBS = 1_000
MAX_UNREAD_SECONDS = 120

# A study file.
MAX_DEPTH = 50
MAX_ALIASED_VALUES = 1_000_000
MAX_BASES = 20


def excess(path: str, count: int, what: str, limit: int, mend: str) -> list[Problem]:
    """The refusal, if the count is past its limit."""
    if count <= limit:
        return []
    return [Problem(path, f"{count:,} {what} is past the limit of {limit:,}; {mend}")]
