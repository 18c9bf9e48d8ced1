"""A connection to a daemon, and the functions that use one shared connection."""

from __future__ import annotations

import os
import threading
from typing import Any, NoReturn, Self, Unpack, overload

import numpy.typing as npt

from factord import _factor
from factord._daemon import PrivateDaemon
from factord._endpoint import Credentials, Endpoint, File
from factord._errors import InvalidArgumentError
from factord._factor import Factor, FactorOptions, Handle, Trans, encode_name
from factord._matrices import Array, Matrix, Sparse
from factord._messages import Request
from factord._pool import Pool
from factord._reports import Status, StoredFactor, from_message
from factord._session import Session

_RECONNECT_SECONDS = 30.0


def _reconnect_seconds(given: float | None) -> float:
    text = os.environ.get("FACTORD_RECONNECT") or _RECONNECT_SECONDS if given is None else given
    try:
        if float(text) >= 0:
            return float(text)
    except ValueError:
        pass
    raise InvalidArgumentError(f"the time to reconnect is {text!r}, not a number of seconds")


class Client:
    """A connection to the daemon at `address`, or at FACTORD_ADDRESS, or to a private one.

    `address` is unix:PATH or HOST:PORT; "" asks for a private daemon whatever the variable says.
    `store`, `memory`, `disk` and `threads` are that daemon's flags. `reconnect` is the seconds to
    wait for a daemon that has gone. It and the credentials default to variables: FACTORD_RECONNECT,
    FACTORD_TOKEN and so on.

    Threads may share a client, and a forked child may go on using it.
    """

    def __init__(
        self,
        address: str | None = None,
        *,
        token: str | None = None,
        token_file: File | None = None,
        tls_ca: File | None = None,
        tls_cert: File | None = None,
        tls_key: File | None = None,
        tls_name: str | None = None,
        reconnect: float | None = None,
        store: File | None = None,
        memory: int | str | None = None,
        disk: int | str | None = None,
        threads: int | None = None,
    ) -> None:
        address = os.environ.get("FACTORD_ADDRESS", "") if address is None else address
        credentials = Credentials(token, token_file, tls_ca, tls_cert, tls_key, tls_name)
        flags = {"store": store, "memory": memory, "disk": disk, "threads": threads}
        if address:
            _refuse(flags, f"is for a private daemon, but the address is {address}")
            seconds = _reconnect_seconds(reconnect)
            pool = Pool(Endpoint(address, credentials.with_environment()), None)
        else:
            _refuse(vars(credentials) | {"reconnect": reconnect}, "needs a daemon's address")
            for name in ("store", "memory"):
                flags[name] = flags[name] or os.environ.get(f"FACTORD_{name.upper()}") or None
            seconds = 0
            daemon = PrivateDaemon({name: x for name, x in flags.items() if x is not None})
            pool = Pool(Endpoint(daemon.address, credentials), daemon)
        try:
            self._session = Session(pool, seconds)
        except BaseException:
            pool.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<{'closed ' if self._session.pool.closed else ''}factord.Client of {self.address}>"

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Client cannot be pickled or copied: pass its address")

    @property
    def address(self) -> str:
        """Other processes of this user may connect to it, also if the daemon is private."""
        return self._session.pool.endpoint.address

    def close(self) -> None:
        """Cancels the client's calls, closes its factors, and stops its private daemon."""
        self._session.pool.close()

    @overload
    def spsolve(
        self,
        A: Matrix,
        b: npt.ArrayLike,
        *,
        trans: Trans = "N",
        timeout: float | None = None,
        **options: Unpack[FactorOptions],
    ) -> Array: ...
    @overload
    def spsolve(
        self,
        A: Matrix,
        b: Sparse,
        *,
        trans: Trans = "N",
        timeout: float | None = None,
        **options: Unpack[FactorOptions],
    ) -> Array | Sparse: ...
    def spsolve(
        self,
        A: Matrix,
        b: Matrix,
        *,
        trans: Trans = "N",
        timeout: float | None = None,
        **options: Unpack[FactorOptions],
    ) -> Any:
        """Returns x with A x = b, checked and refined. A singular A raises SingularMatrixError.

        As in SciPy, x is a vector if b is one or has one column, and otherwise sparse if b is.
        """
        return _factor.solve_once(self._session, A, b, trans, options, timeout)

    def factorized(
        self, A: Matrix, *, timeout: float | None = None, **options: Unpack[FactorOptions]
    ) -> Factor:
        """Factors A for any number of solves and updates."""
        return _factor.factorize(self._session, A, options, timeout)

    def load(self, name: str, *, timeout: float | None = None) -> Factor:
        """The factor that was saved under a name, by any client."""
        request = Request(load={"name": encode_name(name)})
        opened = self._session.exchange(request, timeout=timeout).checked().message.open
        return Factor(self._session, {}, Handle(self._session, opened, opened.n))

    def remove(self, name: str) -> None:
        """Removes a name, and with its last name a stored factor. Loaded ones go on working."""
        self._session.exchange(Request(remove={"name": encode_name(name)})).checked()

    def stored(self) -> list[StoredFactor]:
        """The named factors."""
        entries = self._session.exchange(Request(list={})).checked().message.list.entries
        return [from_message(StoredFactor, entry) for entry in entries if entry.name]

    def status(self) -> Status:
        reply = self._session.exchange(Request(status={})).checked()
        return from_message(Status, reply.message.status)


def _refuse(arguments: dict[str, Any], reason: str) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise InvalidArgumentError(f"`{name}` {reason}")


class _Shared:
    """The client of the package's own functions, with the address that it was made for."""

    lock = threading.Lock()
    client: Client | None = None
    address = ""


os.register_at_fork(after_in_child=lambda: setattr(_Shared, "lock", threading.Lock()))


def default_client() -> Client:
    """The client that `spsolve`, `factorized` and `load` use.

    A new one is made when FACTORD_ADDRESS has changed, or the last one or its daemon has ended.
    """
    address = os.environ.get("FACTORD_ADDRESS", "")
    with _Shared.lock:
        client = _Shared.client
        if client is None or address != _Shared.address or not client._session.pool.usable():
            client = _Shared.client = Client(address)
            _Shared.address = address
        return client


@overload
def spsolve(
    A: Matrix,
    b: npt.ArrayLike,
    *,
    trans: Trans = "N",
    timeout: float | None = None,
    **options: Unpack[FactorOptions],
) -> Array: ...
@overload
def spsolve(
    A: Matrix,
    b: Sparse,
    *,
    trans: Trans = "N",
    timeout: float | None = None,
    **options: Unpack[FactorOptions],
) -> Array | Sparse: ...
def spsolve(
    A: Matrix,
    b: Matrix,
    *,
    trans: Trans = "N",
    timeout: float | None = None,
    **options: Unpack[FactorOptions],
) -> Any:
    """Returns x with A x = b: `Client.spsolve`, on the default client."""
    return _factor.solve_once(default_client()._session, A, b, trans, options, timeout)


def factorized(
    A: Matrix, *, timeout: float | None = None, **options: Unpack[FactorOptions]
) -> Factor:
    """Factors A: `Client.factorized`, on the default client."""
    return default_client().factorized(A, timeout=timeout, **options)


def load(name: str, *, timeout: float | None = None) -> Factor:
    """A named factor: `Client.load`, on the default client."""
    return default_client().load(name, timeout=timeout)
