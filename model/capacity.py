"""The most that Gridloop takes on. docs/limits.md states each of these, and a test holds it to them.

Bounds on a single number, such as `ems.horizon_hours`, are in that field's rule in the contract.
"""

MAX_OPEN_STREAMS = 64
MAX_QUEUED_CALLS = 200
MAX_QUEUED_JOBS = 1_000
