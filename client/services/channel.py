"""Addresses, and the gRPC channels that reach them."""

import ipaddress
import re
import socket

import grpc

from gridloop.client.errors import ServiceError
from gridloop.client.services.replicas import REPLICA_OPTIONS
from gridloop.client.services.transport import dial
from gridloop.model.request_limits import MAX_MESSAGE_BYTES

MESSAGE_LIMITS = (
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    ("grpc.max_send_message_length", MAX_MESSAGE_BYTES),
)
_OPTIONS = (
    *MESSAGE_LIMITS,
    # Despite its name, this is how long a connection may take. The default is 20 s.
    ("grpc.min_reconnect_backoff_ms", 5000),
    # Otherwise a new channel inherits the back-off of an older one that failed.
    ("grpc.use_local_subchannel_pool", 1),
)
_ADDRESS = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+)):(\d{1,5})", re.ASCII | re.IGNORECASE)


def open_channel(address: str, *extra_options: tuple[str, int]) -> grpc.Channel:
    """Open a channel to HOST:PORT, or to a comma-separated list of replicas that take turns."""
    endpoints = split_addresses(address)
    host, port = endpoints[0]
    options: tuple[tuple[str, int | str], ...] = (*_OPTIONS, *extra_options)
    if len(endpoints) > 1 or not is_loopback(host):
        options = (*options, *REPLICA_OPTIONS)
    if len(endpoints) == 1 and not is_loopback(host):
        return dial(address, host, f"dns:///{join_address(host, port)}", options)
    # A proxy named in the environment can reach neither our loopback nor a list.
    options = (*options, ("grpc.enable_http_proxy", 0))
    if len(endpoints) == 1 and host.lower() == "localhost":
        return dial(address, host, f"dns:///localhost:{port}", options)
    return dial(address, host, _numeric_target(endpoints), options)


def split_addresses(addresses: str) -> list[tuple[str, int]]:
    return [split_address(address) for address in addresses.split(",")]


def split_address(address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address.strip())
    if not match or int(match[3]) > 65535:
        raise ServiceError(
            f"{address!r} is not an address; write HOST:PORT, such as 127.0.0.1:50051",
            "INVALID_ARGUMENT",
        )
    return match[1] or match[2], int(match[3])


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def as_reached(listening: str) -> str:
    """How this machine reaches a server, since "every interface" is not an address to call."""
    host, port = split_address(listening)
    return join_address({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port)


def resolve(host: str) -> str:
    """The host's IP address, IPv4 where it has one."""
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise ServiceError(f"cannot find the host {host!r}; check its spelling") from None
    return str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0])


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _numeric_target(endpoints: list[tuple[str, int]]) -> str:
    """gRPC takes a list only as IP addresses of one family."""
    numeric = [(resolve(host), port) for host, port in endpoints]
    if not any(":" in host for host, _ in numeric):
        return "ipv4:" + ",".join(join_address(host, port) for host, port in numeric)
    return "ipv6:" + ",".join(
        join_address(host if ":" in host else f"::ffff:{host}", port) for host, port in numeric
    )
