"""Calls to a daemon, which outlast its restarts and this process's forks."""

from __future__ import annotations

import _thread
import atexit
import collections
import contextlib
import itertools
import math
import os
import queue
import threading
import time
import weakref
from collections.abc import Iterator, Sequence

import numpy as np

from factord import _errors
from factord._matrices import Array
from factord._messages import Message, Request
from factord._pool import CONNECT_SECONDS, Copy, Pool
from factord._streams import BrokenStreamError, Reply, Stream

_CHANGING = {"open", "close", "factor", "save", "load", "remove", "analyze", "update"}
# The daemon keeps a call's deadline. This much later the client stops waiting for it to say so.
_GRACE_SECONDS = 5.0
_IN_DOUBT = "; the call may or may not have taken effect"


def _is_changing(request: Message) -> bool:
    call = request.WhichOneof("call")
    return (request.task.WhichOneof("task") if call == "task" else call) in _CHANGING


def _as_bytes(array: Array | None) -> Array:
    return np.empty(0, np.uint8) if array is None else array.ravel(order="F").view(np.uint8)


class Session:
    """Thread-safe. It lasts until it is closed, or until no client or factor refers to it."""

    def __init__(self, pool: Pool, reconnect: float) -> None:
        self.pool = pool
        self.handles: set[int] = set()
        self._reconnect = reconnect
        self._released: collections.deque[int] = collections.deque()
        self._ids = itertools.count(1)
        _sessions[id(self)] = self
        # The collector may run on one of gRPC's own threads, for which closing waits.
        weakref.finalize(self, _close_in_background, pool).atexit = False
        self._free_lanes()
        try:
            pool.give_back(pool.take())
        except BrokenStreamError as cause:
            raise self._unreachable(cause, "") from None
        self._free_lanes()

    def _free_lanes(self) -> None:
        self._lane_count = self.pool.lanes
        self._lanes: queue.SimpleQueue[int] = queue.SimpleQueue()
        for lane in range(self._lane_count):
            self._lanes.put(lane + 1)

    def exchange(
        self, request: Message, arrays: Sequence[Array | None] = (), timeout: float | None = None
    ) -> Reply:
        """Makes one call. It raises if no answer came; any other failure is in the reply."""
        if timeout is not None and not timeout > 0:
            raise _errors.InvalidArgumentError(f"timeout is {timeout}, but must be positive")
        if timeout is not None and timeout >= threading.TIMEOUT_MAX / 2:
            timeout = None
        self.close_released()
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        with self._numbered(request):
            return self._persist(request, list(map(_as_bytes, arrays)), deadline, self._reconnect)

    def close_later(self, handle: int) -> None:
        """Safe in a finalizer, which may run inside any other call."""
        self.handles.discard(handle)
        self._released.append(handle)

    def close_released(self) -> None:
        """Never waits for a daemon to come back: what is left is closed before a later call."""
        while self._released and not self.pool.closed:
            try:
                handle = self._released.popleft()
            except IndexError:
                return
            request = Request(close={"handle": handle})
            try:
                with self._numbered(request):
                    self._persist(request, [], time.monotonic() + CONNECT_SECONDS, 0)
            except _errors.FactordError:
                self._released.append(handle)
                return

    @contextlib.contextmanager
    def _numbered(self, request: Message) -> Iterator[None]:
        """Gives a changing call what lets the daemon apply it once, however often it is sent."""
        lanes = self._lanes
        if not (self._lane_count and _is_changing(request)):
            yield
            return
        request.lane = lanes.get()
        try:
            request.id = next(self._ids)
            yield
        finally:
            lanes.put(request.lane)

    def _persist(
        self, request: Message, arrays: list[Array], deadline: float, reconnect: float
    ) -> Reply:
        doubt, pause, give_up = "", 0.01, None
        while True:
            sent = False
            try:
                left = deadline - time.monotonic()
                stream = self.pool.take(max(min(left, CONNECT_SECONDS), 0.1))
                sent = True
                reply = self._attempt(stream, request, arrays, max(left, 1e-3))
                if not reply.message.again:
                    break
                cause = BrokenStreamError("it is stopping")
            except BrokenStreamError as error:
                cause = BrokenStreamError(str(error))
                doubt = _IN_DOUBT if sent and _is_changing(request) else doubt
            now = time.monotonic()
            give_up = give_up or now + reconnect
            if self.pool.closed:
                raise _errors.StateError(f"the client is closed{doubt}")
            if now >= deadline:
                raise _errors.DeadlineError(f"no answer from {self.pool.endpoint.address}{doubt}")
            if now >= give_up or (doubt and not request.lane):
                raise self._unreachable(cause, doubt)
            time.sleep(min(pause, give_up - now, deadline - now))
            pause = min(2 * pause, 0.5)
        verdicts = (_errors.SingularMatrixError, _errors.InaccurateError)
        if request.lane and (reply.error is None or isinstance(reply.error, verdicts)):
            self.pool.note_change(request.id)
        if doubt and isinstance(reply.error, _errors.NotFoundError):
            reply.error = _errors.NotFoundError(f"{reply.error}{doubt}")
        return reply

    def _attempt(self, stream: Stream, request: Message, arrays: list[Array], left: float) -> Reply:
        request.timeout_seconds = left if left < math.inf else 0
        try:
            reply = stream.exchange(
                request, arrays, left + _GRACE_SECONDS if left < math.inf else None
            )
        except (BrokenStreamError, _errors.FactordError):
            self.pool.drop(stream)
            raise
        except BaseException:
            self.pool.interrupt(stream)
            raise
        self.pool.give_back(stream)
        return reply

    def _unreachable(self, cause: BrokenStreamError, doubt: str) -> _errors.UnavailableError:
        if self.pool.daemon and not self.pool.daemon.running():
            return _errors.UnavailableError("the private daemon has ended, and its factors with it")
        address = self.pool.endpoint.address
        return _errors.UnavailableError(f"cannot reach the daemon at {address}: {cause}{doubt}")


_sessions: weakref.WeakValueDictionary[int, Session] = weakref.WeakValueDictionary()
# Pools that are being closed in the background, which the exit and a fork must not overlook.
_closing: set[Pool] = set()
# What this thread prepared for the fork that it is making.
_fork = threading.local()


def _live_sessions() -> list[Session]:
    """Unlike a loop over the dictionary, this is safe while other threads add to it."""
    return [session for reference in _sessions.valuerefs() if (session := reference())]


def _close_in_background(pool: Pool) -> None:
    def close() -> None:
        pool.close()
        _closing.discard(pool)

    if not pool.closed:
        _closing.add(pool)
        _thread.start_new_thread(close, ())


@atexit.register
def _close_all() -> None:
    for pool in [session.pool for session in _live_sessions()] + list(_closing):
        pool.close()


def _before_fork() -> None:
    _fork.copies = {}
    for session in _live_sessions():
        if session.handles and not session.pool.closed:
            _fork.copies[session] = session.pool.copy_session()


def _after_fork_in_parent() -> None:
    copies: dict[Session, Copy | None] = vars(_fork).pop("copies", {})
    for _, stream in filter(None, copies.values()):
        stream.disown()


def _after_fork_in_child() -> None:
    copies: dict[Session, Copy | None] = vars(_fork).pop("copies", {})
    for session in _live_sessions():
        session.pool.enter_child(copies.get(session))
        session._free_lanes()
    while _closing:
        _closing.pop().enter_child(None)


os.register_at_fork(
    before=_before_fork, after_in_parent=_after_fork_in_parent, after_in_child=_after_fork_in_child
)
