"""Joining a scheduler that is already running."""

import re
import ssl
from pathlib import Path

from distributed import Client, Security

from ..errors import InputError, RunError


def join(
    address: str,
    ca_file: Path | None = None,
    cert: Path | None = None,
    key: Path | None = None,
    timeout: float | None = None,
) -> Client:
    files = {name: path for name, path in {"ca_file": ca_file, "cert": cert, "key": key}.items() if path}
    found = re.fullmatch(r"(?:(tcp|tls|wss?)://)?((?:[\w.-]+|\[[\da-fA-F:]+\]):(\d{1,5}))/?", address)
    if not found or not 0 < int(found[3]) < 65536:
        hint = " That is a web page: the scheduler has a port of its own." * address.startswith("http")
        raise InputError(
            f"A scheduler's address is like 'tcp://host:8786' or 'tls://host:8786', got {address!r}.{hint}"
        )
    scheme = found[1] or ("tls" if files else "tcp")
    encrypted = scheme in ("tls", "wss")
    if files and not encrypted:
        raise InputError(f"{address} would not use the certificates. Write it as tls://{found[2]}.")
    address = f"{scheme}://{found[2]}"
    security = _credentials(address, files) if encrypted else None
    try:
        return Client(address, security=security, **({"timeout": timeout} if timeout else {}))
    except (OSError, RuntimeError) as error:
        advice = (
            "that it uses TLS, and that one authority signed its certificate and yours"
            if encrypted
            else "and whether it needs tls://"
        )
        raise RunError(
            f"Could not join a Dask scheduler at {address} ({_first_cause(error)}). "
            f"Check that it is running, that this machine can reach it, {advice}."
        ) from None


def _credentials(address: str, files: dict[str, Path]) -> Security:
    """From the files, and for those left out, from Dask's configuration."""
    for name, path in files.items():
        if not path.is_file():
            raise InputError(f"{name} names {path}, and there is no such file.")
    fields = {"ca_file": "tls_ca_file", "cert": "tls_client_cert", "key": "tls_client_key"}
    security = Security(require_encryption=True, **{fields[name]: str(path) for name, path in files.items()})
    try:
        context = security.get_connection_args("client")["ssl_context"]
    except (ssl.SSLError, OSError) as error:
        raise InputError(
            f"The certificates for {address} cannot be used ({error}). ca_file, cert and key must be "
            "readable PEM files, and key must belong to cert."
        ) from None
    if context is None:
        raise InputError(
            f"{address} needs certificates. Give address, ca_file, cert and key in the [scheduler] table of "
            "a cluster file, or set distributed.comm.tls in Dask's configuration."
        )
    return security


def _first_cause(error: BaseException) -> str:
    while error.__cause__ is not None and str(error.__cause__):
        error = error.__cause__
    return re.sub(r"^in <.*?>: ", "", str(error)) or "no answer"
