"""Opening a port, with an error that says what to do when it cannot be opened."""

import errno
import socket

from gridloop.client.errors import ServiceError
from gridloop.client.services.channel import resolve, split_address

_ADVICE = {
    errno.EADDRINUSE: "the port is in use; choose another, or port 0 for any free one",
    errno.EADDRNOTAVAIL: "this machine does not have that address",
    errno.EACCES: "permission denied; choose a port above 1023",
}


def listening_socket(address: str) -> socket.socket:
    host, port = split_address(address)
    numeric = resolve(host)
    family = socket.AF_INET6 if ":" in numeric else socket.AF_INET
    try:
        return socket.create_server((numeric, port), family=family)
    except OSError as error:
        raise cannot_listen(address, error) from None


def cannot_listen(address: str, error: OSError) -> ServiceError:
    advice = _ADVICE.get(error.errno or 0, error.strerror)
    return ServiceError(f"cannot listen on {address}: {advice}")
