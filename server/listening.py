"""Opening ports, with an error that says what to do when one cannot be opened."""

import errno
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import grpc

from gridloop.client.errors import ServiceError
from gridloop.client.services.channel import join_address, resolve, split_address
from gridloop.server.access import Access

if TYPE_CHECKING:
    from prometheus_client import CollectorRegistry

_ADVICE = {
    errno.EADDRINUSE: "the port is in use; choose another, or port 0 for any free one",
    errno.EADDRNOTAVAIL: "this machine does not have that address",
    errno.EACCES: "permission denied; choose a port above 1023",
}


def listen(server: grpc.Server, address: str, access: Access) -> str:
    """Bind a gRPC server, and return its address with the port that it got."""
    host, port = split_address(address)
    numeric = resolve(host)
    access.check_address(join_address(numeric, port))
    family = socket.AF_INET6 if ":" in numeric else socket.AF_INET
    # gRPC tells why it could not bind only in its log, so ask the system first.
    with _explained(address):
        socket.create_server((numeric, port), family=family).close()
    try:
        return join_address(host, _bind(server, join_address(numeric, port), access))
    except RuntimeError:
        raise ServiceError(f"cannot listen on {address}: {_ADVICE[errno.EADDRINUSE]}") from None


def _bind(server: grpc.Server, address: str, access: Access) -> int:
    if access.identity is None:
        return server.add_insecure_port(address)
    mutual = access.authorities is not None
    tls = grpc.ssl_server_credentials([access.identity], access.authorities, mutual)
    return server.add_secure_port(address, tls)


@contextmanager
def expose(registry: "CollectorRegistry", address: str) -> Iterator[str]:
    """Serve /metrics over HTTP, and give the address with the port that it got."""
    from prometheus_client import start_http_server

    host, port = split_address(address)
    with _explained(address):
        server, _ = start_http_server(port, resolve(host), registry)
    with server:
        try:
            yield join_address(host, server.server_port)
        finally:
            server.shutdown()


@contextmanager
def _explained(address: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        advice = _ADVICE.get(error.errno or 0, error.strerror)
        raise ServiceError(f"cannot listen on {address}: {advice}") from None
