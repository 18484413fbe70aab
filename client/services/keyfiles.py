"""Reading certificates, keys and tokens. An error names the option, and never shows a secret."""

import re
import ssl
from contextlib import suppress
from pathlib import Path

from gridloop.client.errors import ServiceError

# The characters of RFC 6750, and enough of them that guessing is hopeless.
_TOKEN = re.compile(r"[A-Za-z0-9._~+/=-]{16,4096}")
# OpenSSL's codes for these two failures of verification.
_OUT_OF_DATE = {9: "is not valid yet; check this machine's clock", 10: "has expired; renew it"}


def misconfigured(message: str) -> ServiceError:
    return ServiceError(message, "INVALID_ARGUMENT")


def read_certificates(path: str, option: str) -> bytes:
    content = _read(path, option)
    try:
        _trusting(content)
    except (ssl.SSLError, ValueError):
        raise misconfigured(
            f"{option}: {path} holds no sound certificate; give a PEM file, "
            "with -----BEGIN CERTIFICATE----- in it"
        ) from None
    return content


def read_identity(certificate: str, key: str, prefix: str) -> tuple[bytes, bytes]:
    """A private key and its certificates, from the options PREFIX-key and PREFIX-cert."""
    chain, secret = read_certificates(certificate, f"{prefix}-cert"), _read(key, f"{prefix}-key")

    def refuse_password() -> bytes:
        raise misconfigured(f"{prefix}-key: {key} is encrypted; decrypt it with `openssl pkey`")

    # gRPC would say only that it cannot bind or connect, so Python's own TLS tries them first.
    holder = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        holder.load_cert_chain(certificate, key, refuse_password)
    except ssl.SSLError as error:
        if b"PRIVATE KEY-----" not in secret:
            fault = "holds no private key; give a PEM file, with PRIVATE KEY----- in it"
        elif error.reason and "TOO_" in error.reason:
            fault = f"or {certificate} is too weak; make a new pair"
        else:
            fault = f"is not the key of the first certificate in {certificate}"
        raise misconfigured(f"{prefix}-key: {key} {fault}") from None
    if lapse := _find_lapse(holder, chain):
        raise misconfigured(f"{prefix}-cert: {certificate} {lapse}")
    return secret, chain


def read_tokens(path: str, option: str) -> list[str]:
    """One token from each line that is neither blank nor a comment."""
    tokens = []
    lines = _read(path, option).decode("utf-8-sig", "replace").splitlines()
    for number, line in enumerate(map(str.strip, lines), start=1):
        if not line or line.startswith("#"):
            continue
        if not _TOKEN.fullmatch(line):
            raise misconfigured(
                f"{option}: line {number} of {path} is not a token; write 16 to 4096 letters, "
                "digits or ._~+/=- as `openssl rand -hex 32` does"
            )
        tokens.append(line)
    if not tokens:
        raise misconfigured(f"{option}: {path} holds no token; add one by `openssl rand -hex 32`")
    return tokens


def _read(path: str, option: str) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        # The value is not repeated, since it may be the secret itself, given in place of its path.
        raise misconfigured(
            f"{option}: cannot read its file ({error.strerror}); give the path of a readable file"
        ) from None


def _trusting(certificates: bytes) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(cadata=certificates.decode("ascii", "ignore"))
    return context


def _find_lapse(holder: ssl.SSLContext, chain: bytes) -> str | None:
    """Python reads a certificate's dates only in a handshake, so begin one in memory."""
    checker = _trusting(chain)
    checker.check_hostname = False
    checker.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    there, back = ssl.MemoryBIO(), ssl.MemoryBIO()
    caller, server = checker.wrap_bio(back, there), holder.wrap_bio(there, back, server_side=True)
    for side in (caller, server, caller):
        with suppress(ssl.SSLError):
            try:
                side.do_handshake()
            except ssl.SSLCertVerificationError as error:
                return _OUT_OF_DATE.get(error.verify_code)
    return None
