"""Where a daemon is, and how to prove to it who we are."""

import ipaddress
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self, TypeAlias

from factord._errors import InvalidArgumentError

File: TypeAlias = str | os.PathLike[str]

_LONGEST_PATH = 107


def read_file(path: File, what: str) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InvalidArgumentError(f"cannot read the {what} {path}: {error.strerror}") from None


@dataclass(frozen=True)
class Credentials:
    token: str | None = field(default=None, repr=False)
    token_file: File | None = None
    tls_ca: File | None = None
    tls_cert: File | None = None
    tls_key: File | None = None
    tls_name: str | None = None

    def with_environment(self) -> Self:
        """Takes what is not given from the variables that the C library reads."""
        values = {
            name: given or os.environ.get(f"FACTORD_{name.upper()}") or None
            for name, given in vars(self).items()
        }
        if self.token or self.token_file:
            values |= {"token": self.token, "token_file": self.token_file}
        if values["token"] and values["token_file"]:
            raise InvalidArgumentError("give a token or a token file, not both")
        if bool(values["tls_cert"]) != bool(values["tls_key"]):
            raise InvalidArgumentError("a client certificate and its key go together")
        return type(self)(**values)

    def read_token(self) -> str | None:
        """The file is read for each new connection, so a token can be replaced."""
        if self.token_file:
            token = read_file(self.token_file, "token file").decode("latin-1").strip()
        elif self.token:
            token = self.token.strip()
        else:
            return None
        if not (token and token.isascii() and token.isprintable()):
            raise InvalidArgumentError("a token must be one line of printable ASCII characters")
        return token


class Endpoint:
    """A Unix socket's `path`, or a `host` and a `port`."""

    def __init__(self, address: str, credentials: Credentials) -> None:
        self.address = address
        self.credentials = credentials
        self.path = self.host = ""
        self.port = 0
        if address.startswith("unix:") and address != "unix:":
            path = address.removeprefix("unix:")
            path = "/" + path.lstrip("/") if path.startswith("/") else path
            if len(os.fsencode(path)) > _LONGEST_PATH:
                raise InvalidArgumentError(f"the path {path} is longer than {_LONGEST_PATH} bytes")
            # A later connection may come after a change of folder.
            absolute = str(Path(path).absolute())
            self.path = absolute if len(os.fsencode(absolute)) <= _LONGEST_PATH else path
            return
        host, _, port = address.rpartition(":")
        bracketed = host.startswith("[") and host.endswith("]")
        self.host = host[1:-1] if bracketed else host
        odd = not self.host or "/" in host or (":" in host and not bracketed)
        if odd or not port.isdecimal() or int(port) > 65535:
            raise InvalidArgumentError(
                f"the address {address!r} is neither unix:PATH nor HOST:PORT"
            )
        self.port = int(port)

    def uses_tls(self) -> bool:
        """A token never leaves this machine in the clear."""
        given = self.credentials
        if self.path:
            return False
        if given.tls_ca or given.tls_cert or given.tls_name:
            return True
        return bool(given.token or given.token_file) and not self._is_loopback()

    def _is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"
