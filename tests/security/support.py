"""Certificates and tokens made for one run, and real services on loopback that use them."""

import json
import os
import secrets
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import trustme
from cryptography.hazmat.primitives import serialization

from tests.server.support import FREE, GRIDLOOP, small_study, wait_until

TOKEN, SECOND_TOKEN, WRONG_TOKEN = (secrets.token_hex(32) for _ in range(3))


def open_study():
    return small_study(steps=24, size={"min": 0, "max": 40})


def make_files(folder):
    ours, theirs = trustme.CA(), trustme.CA()
    past = {"not_after": datetime(2020, 1, 1, tzinfo=UTC)}
    issued = {
        "server": ours.issue_cert("127.0.0.1", "ems.test"),
        "client": ours.issue_cert("client.test"),
        "stranger": theirs.issue_cert("client.test"),
        "expired": ours.issue_cert("127.0.0.1", **past),
    }
    key = serialization.load_pem_private_key(issued["server"].private_key_pem.bytes(), None)
    contents = {
        "ca": ours.cert_pem.bytes(),
        "other_ca": theirs.cert_pem.bytes(),
        "tokens": f"# The planner\r\n{TOKEN}\r\n\r\n{SECOND_TOKEN}\r\n".encode(),
        "token": f"{TOKEN}\n".encode(),
        "second_token": SECOND_TOKEN.encode(),
        "wrong_token": WRONG_TOKEN.encode(),
        "bad_token": f"{TOKEN} {SECOND_TOKEN}".encode(),
        "empty": b"",
        "locked_key": key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.BestAvailableEncryption(b"password"),
        ),
    }
    for name, leaf in issued.items():
        contents[f"{name}_cert"] = leaf.cert_chain_pems[0].bytes()
        contents[f"{name}_key"] = leaf.private_key_pem.bytes()
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    return SimpleNamespace(**{name: folder / name for name in contents})


def environment(**values):
    # A command run in this process by another test leaves its own GRPC_VERBOSITY behind.
    inherited = {name: value for name, value in os.environ.items() if name != "GRPC_VERBOSITY"}
    return inherited | {f"GRIDLOOP_{name.upper()}": str(value) for name, value in values.items()}


@dataclass(frozen=True)
class Service:
    process: subprocess.Popen
    log: Path

    def entries(self, **wanted):
        """Every whole line must be JSON."""
        lines = self.log.read_text().split("\n")[:-1]
        return [entry for entry in map(json.loads, lines) if wanted.items() <= entry.items()]

    def announced(self, service):
        def find():
            assert self.process.poll() is None, self.log.read_text()
            return self.entries(message="Listening", service=service)

        return SimpleNamespace(**wait_until(find)[0])


@contextmanager
def running(arguments, log, **values):
    """Run `gridloop serve`, set up by variables alone."""
    usual = {"listen": FREE, "health_listen": FREE, "metrics": "off", "workers": 1}
    variables = environment(**usual, log_format="json", **values)
    with (
        log.open("w") as out,
        subprocess.Popen(
            [GRIDLOOP, "serve", *arguments], env=variables, stdout=out, stderr=out
        ) as process,
    ):
        try:
            yield Service(process, log)
        finally:
            process.kill()


@contextmanager
def secured_pair(files, serving, calling, folders):
    folder = folders.mktemp("services")
    serving = {"tls_cert": files.server_cert, "tls_key": files.server_key, **serving}
    calling = {"tls_ca": files.ca, **calling}
    with running(["ems"], folder / "ems.log", **serving) as ems:
        # Named twice, to be called as a list of replicas is.
        replicas = ",".join([ems.announced("ems").address] * 2)
        more = {"ems": replicas, "jobs": folder / "jobs.db", **serving, **calling}
        with running(["planner"], folder / "planner.log", **more) as planner:
            services = {"ems": ems, "planner": planner}
            at = {name: service.announced(name) for name, service in services.items()}
            yield SimpleNamespace(services=services, at=at, calling=calling)
