import pytest

from gridloop.client import EmsClient
from tests.ems.support import Ems


@pytest.fixture(scope="session")
def ems(ems_address):
    with EmsClient(ems_address) as client:
        yield Ems(client)
