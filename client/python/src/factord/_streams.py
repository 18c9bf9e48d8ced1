"""One stream of calls to a daemon, as docs/protocol.md describes it.

Streams run over gRPC. It does not survive a fork, so a child uses the daemon's direct framing.
"""

from __future__ import annotations

import abc
import contextlib
import ctypes
import os
import queue
import select
import socket
import ssl
import struct
import threading
import urllib.parse
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import grpc
import numpy as np

from factord import _errors, _messages
from factord._endpoint import Endpoint, read_file
from factord._matrices import Array
from factord._messages import Message, Request

# gRPC would restart its threads in a forked child, which does not use them, and can abort there.
os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")

CHUNK_BYTES = 1 << 20
_MOST_BYTES_WITH_CALL = 128 << 10
_MAGIC = b"FACTORD1"
_FRAME = struct.Struct("<II")


class BrokenStreamError(Exception):
    """The stream has ended, and another may work."""


@dataclass
class Reply:
    message: Message
    data: Array  # The bytes of the arrays that the call returns.
    error: _errors.FactordError | None

    def checked(self) -> Self:
        if self.error is not None:
            # Left here, it would form a cycle that keeps the callers' frames, and their factors.
            try:
                raise self.error
            finally:
                self.error = None
        return self


def _pieces(request: Message, arrays: Sequence[Array], answered: list[bool]) -> Iterator[Message]:
    """The messages of a call, made one at a time, so that no array is copied whole."""
    first = Request(array_bytes=[array.size for array in arrays])
    first.MergeFrom(request)
    if sum(first.array_bytes) <= _MOST_BYTES_WITH_CALL:
        first.data = b"".join(array.data for array in arrays)
        yield first
        return
    yield first
    for array in arrays:
        for start in range(0, array.size, CHUNK_BYTES):
            if answered:
                yield Request(abort=True)
                return
            yield Request(data=array[start : start + CHUNK_BYTES].tobytes())


class Stream(abc.ABC):
    """Carries one call at a time. After any exception it can only be closed."""

    def exchange(self, request: Message, arrays: Sequence[Array], patience: float | None) -> Reply:
        """`arrays` are vectors of bytes. A daemon that is silent past `patience` has failed."""
        answered: list[bool] = []
        data, filled = np.empty(0, np.uint8), 0
        try:
            with self._limit(patience):
                self._send(_pieces(request, arrays, answered))
                while True:
                    response = self._receive()
                    if response.results:
                        size = sum(result.length * result.count for result in response.results)
                        data = np.empty(size, np.uint8)
                    piece = response.data
                    data.data[filled : filled + len(piece)] = piece
                    filled += len(piece)
                    if response.HasField("outcome"):
                        break
        finally:
            answered.append(True)
        whole = data if filled == data.size else data[:0]
        return Reply(response, whole, _errors.error_of(response.outcome))

    @abc.abstractmethod
    def ended(self) -> bool:
        """Whether an idle stream is known to be of no more use."""

    @abc.abstractmethod
    def close(self, *, idle: bool) -> None:
        """Unless the stream is idle, this cancels its call. Any thread may do it."""

    @abc.abstractmethod
    def disown(self) -> None:
        """In a forked child: lets go of the parent's stream without disturbing it."""

    @abc.abstractmethod
    def _limit(self, seconds: float | None) -> contextlib.AbstractContextManager[None]: ...

    @abc.abstractmethod
    def _send(self, messages: Iterator[Message]) -> None: ...

    @abc.abstractmethod
    def _receive(self) -> Message: ...


_REFUSALS: dict[grpc.StatusCode, type[_errors.FactordError]] = {
    grpc.StatusCode.UNAUTHENTICATED: _errors.AccessError,
    grpc.StatusCode.PERMISSION_DENIED: _errors.AccessError,
    grpc.StatusCode.RESOURCE_EXHAUSTED: _errors.ResourceError,
    grpc.StatusCode.INVALID_ARGUMENT: _errors.InvalidArgumentError,
    grpc.StatusCode.UNIMPLEMENTED: _errors.UnsupportedError,
}


def _open_channel(endpoint: Endpoint) -> grpc.Channel:
    options: list[tuple[str, Any]] = [
        ("grpc.max_receive_message_length", -1),
        ("grpc.enable_http_proxy", 0),
        # A shared connection would bring its delay after a failure along.
        ("grpc.use_local_subchannel_pool", 1),
        # It would keep a copy of what is sent.
        ("grpc.enable_retries", 0),
    ]
    if endpoint.path:
        target = "unix:" + urllib.parse.quote(os.fsencode(endpoint.path))
        return grpc.insecure_channel(target, [*options, ("grpc.default_authority", "localhost")])
    target = f"dns:///{endpoint.address}"
    if not endpoint.uses_tls():
        return grpc.insecure_channel(target, options)
    given = endpoint.credentials
    if given.tls_name:
        options.append(("grpc.ssl_target_name_override", given.tls_name))
    roots = given.tls_ca or ssl.get_default_verify_paths().cafile
    credentials = grpc.ssl_channel_credentials(
        read_file(roots, "CA file") if roots else None,
        read_file(given.tls_key, "key") if given.tls_key else None,
        read_file(given.tls_cert, "certificate") if given.tls_cert else None,
    )
    return grpc.secure_channel(target, credentials, options)


class GrpcStream(Stream):
    """Connects in the background: the first call meets any failure."""

    def __init__(self, endpoint: Endpoint, session: str, after: int) -> None:
        metadata = [("factord-session", session), ("factord-after", str(after))]
        if token := endpoint.credentials.read_token():
            metadata.append(("authorization", f"Bearer {token}"))
        self._calls: queue.SimpleQueue[Iterator[Message] | None] = queue.SimpleQueue()
        self._channel = _open_channel(endpoint)
        exchange = self._channel.stream_stream(
            "/factord.v1.SolverService/Exchange",
            Request.SerializeToString,
            _messages.Response.FromString,
        )
        messages = (message for call in iter(self._calls.get, None) for message in call)
        self._call: Any = exchange(messages, metadata=tuple(metadata))

    def ended(self) -> bool:
        return bool(self._call.done())

    def close(self, *, idle: bool) -> None:
        if not idle:
            self._call.cancel()
        self._calls.put(None)
        # An orderly end tells the daemon that this client will not be back.
        with contextlib.suppress(grpc.FutureTimeoutError, grpc.FutureCancelledError):
            self._call.exception(timeout=1)
        self._channel.close()

    def disown(self) -> None:
        # Destructors would wait for threads that the child does not have, even at its exit.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(self))

    @contextlib.contextmanager
    def _limit(self, seconds: float | None) -> Iterator[None]:
        if seconds is None:
            yield
            return
        timer = threading.Timer(seconds, self._call.cancel)
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()

    def _send(self, messages: Iterator[Message]) -> None:
        self._calls.put(messages)

    def _receive(self) -> Message:
        try:
            return next(self._call)
        except StopIteration:
            raise BrokenStreamError("the daemon ended the stream") from None
        except grpc.RpcError:
            cause = "it does not answer" if self._call.cancelled() else self._call.details()
            raise _REFUSALS.get(self._call.code(), BrokenStreamError)(cause) from None


def _open_socket(endpoint: Endpoint, patience: float) -> socket.socket:
    with contextlib.ExitStack() as on_failure:
        if endpoint.path:
            plain = on_failure.enter_context(socket.socket(socket.AF_UNIX))
            plain.settimeout(patience)
            plain.connect(endpoint.path)
        else:
            place = endpoint.host, endpoint.port
            plain = on_failure.enter_context(socket.create_connection(place, patience))
            plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if endpoint.uses_tls():
            given = endpoint.credentials
            context = ssl.create_default_context(cafile=given.tls_ca)
            if given.tls_cert:
                context.load_cert_chain(given.tls_cert, given.tls_key)
            return context.wrap_socket(plain, server_hostname=given.tls_name or endpoint.host)
        on_failure.pop_all()
        return plain


class DirectStream(Stream):
    def __init__(self, endpoint: Endpoint, hello: Message, patience: float) -> None:
        if token := endpoint.credentials.read_token():
            hello.token = token.encode()
        try:
            self._socket = _open_socket(endpoint, patience)
        except OSError as error:
            raise BrokenStreamError(str(error)) from None
        try:
            with self._limit(patience):
                self._socket.sendall(_MAGIC)
                self._write(hello, b"")
                if self._read(len(_MAGIC)) != _MAGIC:
                    raise BrokenStreamError("it speaks only gRPC, which a forked child cannot")
                outcome = _messages.Outcome.FromString(self._read_frame()[0])
            if refusal := _errors.error_of(outcome):
                passing = isinstance(refusal, _errors.UnavailableError)
                raise BrokenStreamError(str(refusal)) if passing else refusal
        except BaseException:
            self._socket.close()
            raise

    def ended(self) -> bool:
        poll = select.poll()
        poll.register(self._socket, select.POLLRDHUP)
        return bool(poll.poll(0))

    def close(self, *, idle: bool) -> None:
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()

    def disown(self) -> None:
        self._socket.close()

    @contextlib.contextmanager
    def _limit(self, seconds: float | None) -> Iterator[None]:
        try:
            self._socket.settimeout(seconds)
            yield
        except OSError as error:
            if isinstance(error, _errors.FactordError) or not (error.errno or seconds):
                raise  # From a signal's handler, not from the socket.
            raise BrokenStreamError(str(error)) from None

    def _send(self, messages: Iterator[Message]) -> None:
        for message in messages:
            data = message.data
            message.ClearField("data")
            self._write(message, data)

    def _receive(self) -> Message:
        head, data = self._read_frame()
        response = _messages.Response.FromString(head)
        response.data = data
        return response

    def _write(self, message: Message, data: bytes) -> None:
        head = message.SerializeToString()
        self._socket.sendall(_FRAME.pack(len(head), len(data)) + head + data)

    def _read_frame(self) -> tuple[bytes, bytes]:
        head_size, data_size = _FRAME.unpack(self._read(_FRAME.size))
        return self._read(head_size), self._read(data_size)

    def _read(self, size: int) -> bytes:
        pieces = []
        while size > 0:
            pieces.append(self._socket.recv(min(size, CHUNK_BYTES)))
            if not pieces[-1]:
                raise BrokenStreamError("the daemon closed the connection")
            size -= len(pieces[-1])
        return b"".join(pieces)
