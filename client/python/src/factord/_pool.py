"""The streams of one session. The daemon keeps a session's handles while any of them is open."""

import contextlib
import os
import secrets
import threading

from factord._daemon import PrivateDaemon
from factord._endpoint import Endpoint
from factord._errors import FactordError, StateError
from factord._messages import Hello, Request
from factord._streams import BrokenStreamError, DirectStream, GrpcStream, Stream

CONNECT_SECONDS = 10.0
_FORK_SECONDS = 3.0
_MOST_IDLE = 8

_FIRST_PROCESS = os.getpid()

Copy = tuple[str, DirectStream]


class Pool:
    """Thread-safe. Each call in progress has a stream to itself."""

    def __init__(self, endpoint: Endpoint, daemon: PrivateDaemon | None) -> None:
        self.endpoint = endpoint
        self.daemon = daemon
        self.closed = False
        # How many changing calls the daemon can tell from their repetitions at once.
        self.lanes = 0
        self._start(secrets.token_hex(16), [])

    def _start(self, session: str, streams: list[Stream]) -> None:
        self._session = session
        self._lock = threading.Lock()
        self._idle = streams
        self._all = set(streams)
        self._last_change = 0

    def usable(self) -> bool:
        return not self.closed and (self.daemon is None or self.daemon.running())

    def note_change(self, call: int) -> None:
        """From now on, a stored session that lacks this call must not be resumed."""
        with self._lock:
            self._last_change = max(self._last_change, call)

    def take(self, patience: float = CONNECT_SECONDS) -> Stream:
        while True:
            with self._lock:
                if self.closed:
                    raise StateError("the client is closed")
                if not self._idle:
                    break
                stream = self._idle.pop()
            if not stream.ended():
                return stream
            self.drop(stream)
        return self._connect(patience)

    def give_back(self, stream: Stream) -> None:
        with self._lock:
            if not self.closed and len(self._idle) < _MOST_IDLE:
                self._idle.append(stream)
                return
        self.drop(stream, idle=True)

    def drop(self, stream: Stream, *, idle: bool = False) -> None:
        stream.close(idle=idle)
        with self._lock:
            self._all.discard(stream)

    def interrupt(self, stream: Stream) -> None:
        """Cancels a stream's call. Another stream keeps the session meanwhile."""
        try:
            with contextlib.suppress(FactordError, BrokenStreamError):
                self.give_back(self.take(_FORK_SECONDS))
        finally:
            self.drop(stream)

    def close(self) -> None:
        with self._lock:
            self.closed = True
            idle, self._idle = self._idle, []
            streams = list(self._all)
        for stream in streams:
            self.drop(stream, idle=stream in idle)
        if self.daemon:
            self.daemon.stop()

    def _connect(self, patience: float) -> Stream:
        stream: Stream
        if os.getpid() == _FIRST_PROCESS:
            stream = GrpcStream(self.endpoint, self._session, self._last_change)
        else:
            hello = Hello(session=self._session, after=self._last_change)
            stream = DirectStream(self.endpoint, hello, patience)
        with self._lock:
            self._all.add(stream)
        try:
            greeting = stream.exchange(Request(status={}), [], patience)
            if greeting.message.again:
                raise BrokenStreamError("it is stopping")
            self.lanes = greeting.checked().message.lanes
        except BaseException:
            self.drop(stream)
            raise
        return stream

    def copy_session(self) -> Copy | None:
        """Just before a fork: a session for the child, with the handles as they are now."""
        session = secrets.token_hex(16)
        with contextlib.suppress(FactordError, BrokenStreamError):
            hello = Hello(session=session, copy_of=self._session)
            return session, DirectStream(self.endpoint, hello, _FORK_SECONDS)
        return None

    def enter_child(self, copy: Copy | None) -> None:
        for stream in self._all:
            stream.disown()
        if self.daemon:
            self.daemon.disown()
        if copy:
            self._start(copy[0], [copy[1]])
        else:
            self._start(secrets.token_hex(16), [])
