"""Access control: a service's TLS identity and accepted tokens, and their files."""

import ipaddress
from dataclasses import dataclass, field

from gridloop.client.errors import ServiceError


@dataclass(frozen=True)
class Access:
    """A service's access control: its TLS identity, and the authorities and tokens it accepts.

    By default it is open, and so only for loopback.
    """

    # Its private key and its certificates.
    identity: tuple[bytes, bytes] | None = field(default=None, repr=False)
    authorities: bytes | None = field(default=None, repr=False)
    tokens: tuple[str, ...] = field(default=(), repr=False)
    insecure: bool = False

    def check_address(self, address: str) -> None:
        if not (self.authorities or self.tokens or self.insecure or binds_loopback(address)):
            raise ServiceError(
                f"anyone who can reach {address} could call this service; give --tls-cert and "
                "--tls-key with --accept-ca or --accept-tokens, or --insecure to allow that",
                "INVALID_ARGUMENT",
            )


def binds_loopback(address: str) -> bool:
    """Whether the IP address that would be bound is loopback, whatever its name suggests."""
    from gridloop.client.services.channel import resolve, split_address

    return ipaddress.ip_address(resolve(split_address(address)[0])).is_loopback


def read_access(
    certificate: str | None, key: str | None, ca: str | None, tokens: str | None, insecure: bool
) -> Access:
    from gridloop.client.services.keyfiles import (
        misconfigured,
        read_certificates,
        read_identity,
        read_tokens,
    )

    # An empty value is most likely an unset shell variable, and must not open the service.
    if "" in (certificate, key, ca, tokens):
        raise misconfigured("--tls-cert, --tls-key and --accept-* need a path, and one is empty")
    if bool(certificate) != bool(key):
        raise misconfigured("--tls-cert and --tls-key go together; give both")
    if not certificate and (ca or tokens):
        option = "--accept-ca" if ca else "--accept-tokens"
        raise misconfigured(f"{option} works only over TLS; give --tls-cert and --tls-key too")
    return Access(
        read_identity(certificate, key, "--tls") if certificate and key else None,
        read_certificates(ca, "--accept-ca") if ca else None,
        tuple(read_tokens(tokens, "--accept-tokens")) if tokens else (),
        insecure,
    )
