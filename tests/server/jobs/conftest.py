"""One planner with a database, behind a relay that a test can stall or spoil."""

import math

import pytest

from gridloop.client import connect
from tests.server.jobs.support import keeping_jobs
from tests.server.relay import relaying
from tests.server.support import wait_until


@pytest.fixture(scope="module")
def plan_directly(planner_address):
    with connect(planner_address) as client:
        yield client.plan


@pytest.fixture(scope="module")
def lasting(tmp_path_factory, ems_address):
    database = tmp_path_factory.mktemp("jobs") / "jobs.db"
    with relaying(ems_address) as relay, keeping_jobs(database, relay.address) as (served, jobs):
        yield served, jobs, relay, database


@pytest.fixture
def desk(lasting):
    """A planner with no jobs, and a relay that passes everything on."""
    _, jobs, relay, _ = lasting
    yield lasting
    for job in jobs.list():
        jobs.delete(jobs.cancel(job))
    wait_until(lambda: not relay.stalled)
    relay.asked, relay.down_after, relay.spoil = [], math.inf, False
    relay.allow(math.inf)
