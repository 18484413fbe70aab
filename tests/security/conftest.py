import pytest

from tests.security.support import make_files, secured_pair


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    return make_files(tmp_path_factory.mktemp("credentials"))


@pytest.fixture(scope="session")
def by_token(files, tmp_path_factory):
    serving = {"accept_tokens": files.tokens}
    with secured_pair(files, serving, {"token_file": files.token}, tmp_path_factory) as pair:
        yield pair


@pytest.fixture(scope="session")
def by_certificate(files, tmp_path_factory):
    calling = {"client_cert": files.client_cert, "client_key": files.client_key}
    with secured_pair(files, {"accept_ca": files.ca}, calling, tmp_path_factory) as pair:
        yield pair


@pytest.fixture
def use(monkeypatch):
    """Set GRIDLOOP_* variables for the length of a test."""

    def set_variables(**values):
        for name, value in values.items():
            monkeypatch.setenv(f"GRIDLOOP_{name.upper()}", str(value))

    return set_variables
