"""Mistakes in the settings stop a command before it listens."""

import socket
import sys
import threading
from logging import getLogger
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from gridloop.cli.main import app
from gridloop.model import calendar
from gridloop.server.access import Access
from gridloop.server.logs import logging_as
from gridloop.v1.study_pb2 import Time
from tests.security.support import TOKEN

TLS = "--tls-cert server_cert --tls-key server_key"


@pytest.fixture(autouse=True)
def never_listen(monkeypatch):
    monkeypatch.setattr(socket.socket, "bind", lambda *_: pytest.fail("it tried to listen"))


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("serve ems --listen 0.0.0.0:0", "or --insecure"),
        ("serve planner --ems 127.0.0.1:1 --listen [::]:0", "or --insecure"),
        ("serve --listen 0.0.0.0:0", "or --insecure"),
        ("serve --ems-listen 0:0", "or --insecure"),
        (f"serve ems --listen 0.0.0.0:0 {TLS}", "or --insecure"),
        ("plant study.yaml --listen 0.0.0.0:0", "--insecure allows"),
        ("serve ems --accept-tokens tokens", "only over TLS"),
        ("serve ems --accept-ca ca", "only over TLS"),
        ("serve ems --tls-cert server_cert", "go together"),
        ("serve ems --tls-cert server_key --tls-key server_cert", "no sound certificate"),
        ("serve ems --tls-cert server_cert --tls-key ca", "holds no private key"),
        ("serve ems --tls-cert server_cert --tls-key client_key", "is not the key of"),
        ("serve ems --tls-cert server_cert --tls-key locked_key", "is encrypted"),
        ("serve ems --tls-cert expired_cert --tls-key expired_key", "has expired"),
        (f"serve ems {TLS} --accept-ca empty", "no sound certificate"),
        (f"serve ems {TLS} --accept-tokens empty", "holds no token"),
        (f"serve ems {TLS} --accept-tokens=", "is empty"),
        (f"serve ems {TLS} --accept-tokens bad_token", "line 1 of"),
        (f"serve ems {TLS} --accept-tokens TOKEN", "--accept-tokens: cannot read"),
        (f"serve {TLS}", "give --tls-ca before 'serve'"),
        ("serve --accept-tokens tokens ems", "Put the options after"),
        ("--trace-id a/b serve ems", "letters, digits"),
    ],
)
def test_a_mistake_is_named_and_shows_no_secret(files, line, advice):
    known = {**vars(files), "TOKEN": TOKEN}
    words = [str(known.get(word, word)) for word in line.split()]
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code != 0
    assert advice in result.stderr
    assert TOKEN not in result.output


@pytest.mark.parametrize(
    "access", [Access(insecure=True), Access(tokens=(TOKEN,)), Access(authorities=b"pem")]
)
def test_authentication_or_insecure_allows_any_address(access):
    access.check_address("0.0.0.0:0")
    assert TOKEN not in repr(access)


@pytest.mark.parametrize("zone", ["/etc/localtime", "../UTC", "tzdata.zi", "Europe", "posix/UTC"])
def test_a_zone_that_is_not_listed_is_never_looked_for(zone, monkeypatch):
    monkeypatch.setattr(calendar, "ZoneInfo", lambda key: pytest.fail(f"it looked for {key}"))
    (problem,) = calendar.time_problems(Time(zone=zone))
    assert problem.path == "time.zone"


def test_a_log_that_nobody_reads_delays_no_call(monkeypatch):
    reading, lines = threading.Event(), []
    stalled = SimpleNamespace(write=lambda line: reading.wait(60) and lines.append(line))
    stalled.flush = lambda: None
    monkeypatch.setattr(sys, "stderr", stalled)
    with logging_as("ems"):
        for _ in range(3):
            getLogger("gridloop").warning("one\nline")
        assert not lines
        reading.set()
    written = "".join(lines).splitlines()
    assert [line.partition(" ")[2] for line in written] == ["Warning: one\\nline"] * 3
