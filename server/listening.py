"""The ports of a service: gRPC, with or without TLS, and /metrics."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import grpc

from gridloop.client.services.channel import join_address, resolve, split_address
from gridloop.client.services.ports import cannot_listen, listening_socket
from gridloop.server.access import Access

if TYPE_CHECKING:
    from prometheus_client import CollectorRegistry


def listen(server: grpc.Server, address: str, access: Access) -> str:
    """Bind a gRPC server, and return its address with the port that it got."""
    host, port = split_address(address)
    numeric = join_address(resolve(host), port)
    access.check_address(numeric)
    # gRPC tells why it could not bind only in its log, so ask the system first.
    listening_socket(numeric).close()
    try:
        return join_address(host, _bind(server, numeric, access))
    except RuntimeError:
        raise cannot_listen(address, OSError(errno.EADDRINUSE, "")) from None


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
    try:
        server, _ = start_http_server(port, resolve(host), registry)
    except OSError as error:
        raise cannot_listen(address, error) from None
    with server:
        try:
            yield join_address(host, server.server_port)
        finally:
            server.shutdown()
