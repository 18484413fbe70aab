import pytest

from tests.server.support import serve


@pytest.fixture(scope="session")
def ems():
    """An EMS with one worker, so that a test knows which process has its call."""
    with serve("ems", "--workers", "1") as (served,):
        yield served


@pytest.fixture(scope="session")
def planner(ems):
    with serve("planner", "--ems", ems.address, "--workers", "1") as (served,):
        yield served
