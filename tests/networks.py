"""Networks that several test modules use. All are synthetic."""

from pathlib import Path

import pytest

TRIANGLE = """\
function mpc = triangle
% Three buses in a ring, and a weak line from the cheap station to the load.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
\t1\t3\t0\t0\t0\t0\t1\t1\t0\t20\t1\t1.1\t0.9;
\t2\t2\t0\t0\t0\t0\t1\t1\t0\t20\t1\t1.1\t0.9;
\t7\t1\t90\t30\t0\t0\t1\t1\t0\t20\t1\t1.1\t0.9;
];
mpc.gen = [
\t1\t0\t0\t99\t-99\t1.02\t100\t1\t200\t0;
\t2\t20\t0\t99\t-99\t1.01\t100\t1\t200\t0;
];
mpc.branch = [
\t1\t2\t0.01\t0.1\t0\t0\t0\t0\t0\t0\t1;
\t2\t7\t0.01\t0.1\t0\t0\t0\t0\t0\t0\t1;
\t1\t7\t0.01\t0.1\t0\t50\t0\t0\t0\t0\t1;
];
mpc.gencost = [
\t2\t0\t0\t2\t10\t0;
\t2\t0\t0\t2\t30\t0;
];
"""


def published(name):
    path = Path(__file__).parents[2] / "shared" / "real-files" / "networks" / f"{name}.m"
    if not path.exists():
        pytest.skip(f"MATPOWER's {name}.m is not beside the checkout")
    return path
