"""The live exchange as a venue, for any number of threads.

A thread that waits reads the sockets itself, so a round trip pays for no switch of thread; others
that wait meanwhile are woken by it. A background thread does the same while nobody waits.
"""

import contextlib
import os
import socket
import threading
import time
from collections.abc import Callable
from typing import Final

from lasalle.sdk.message_log import WireLog
from lasalle.sdk.venue import Venue
from lasalle_core.client.callbacks import Listener, Watcher
from lasalle_core.client.connection import Connection
from lasalle_core.errors import UserError
from lasalle_core.net.access import Credential

_POLL_INTERVAL: Final = 0.05  # seconds
_POLLS_PER_LOOKUP: Final = 10  # between checks of whether the exchange has moved
_MAX_DRAINS: Final = 200  # drains that one poll may take

FindExchange = Callable[[], tuple[str, Credential]]  # its address, and our credential


class LiveVenue(Venue):
    """A session over sockets, at whatever address `find` gives."""

    def __init__(self, name: str, find: FindExchange, log: str | os.PathLike[str] | None) -> None:
        self.name = name
        self.id_prefix = f"{os.urandom(6).hex()}-"
        self._find = find
        self._found = find()
        self._log_path = log
        self.where = f"at {self._found[0]}"
        self._mutex = threading.RLock()
        self.lock = self._mutex
        self._changed = threading.Condition(self._mutex)
        self._polling = 0  # the thread that sleeps on the sockets, without the lock
        self._waiters = 0  # threads that wait for that one
        self._failure: Exception | None = None
        self._ending = threading.Event()

    def open(self, listener: Listener, watcher: Watcher) -> None:
        address, credential = self._found
        self._log = None if self._log_path is None else WireLog(self._log_path)
        self._connection = Connection(address, self.name, listener, watcher, credential)
        self._connection.tap = None if self._log is None else self._log.write
        self.session, self.follower = self._connection.session, self._connection.follower
        self._wake_sender, self._wake_receiver = socket.socketpair()
        self._wake_sender.setblocking(False)
        self._wake_receiver.setblocking(False)
        self._woken = False
        self._background = threading.Thread(
            target=self._poll_in_background, name=self.name, daemon=True
        )
        self._background.start()

    clock = staticmethod(time.monotonic_ns)
    now = staticmethod(time.time_ns)

    def refusal(self) -> str:
        return self._connection.refusal

    def sent(self) -> None:
        # A send can swallow the signal that the polling thread is waiting for.
        if self._polling and not self._woken and self._wake_sender.fileno() >= 0:
            self._woken = True
            self._wake_sender.send(b"!")

    def poll(self) -> None:
        if not self._polling and not self.closed:
            for _ in range(_MAX_DRAINS):
                if not self._drain():
                    break

    def wait(self, done: Callable[[], object], timeout: int | None) -> bool:
        if timeout == 0:
            self.poll()
        end = None if timeout is None else time.monotonic_ns() + timeout
        try:
            while not done():
                if self._failure is not None:
                    raise self._failure
                left = 3_600.0 if end is None else (end - time.monotonic_ns()) / 1e9
                if self.closed or left <= 0:
                    return False
                if self._polling:
                    self._wait_for_poller(min(left, 3_600.0))
                elif not self._drain():
                    self._sleep(left)
        finally:
            if self._waiters and not self._polling:
                self._changed.notify_all()  # one of them takes over the sockets
        return True

    def close(self) -> None:
        with self._mutex:
            if self.closed:
                return
            self.closed = True
            self._ending.set()
            self._wake_poller()
            self._connection.close()
            self._wake_sender.close()
            self._wake_receiver.close()
            if self._log is not None:
                self._log.close()
            self._changed.notify_all()

    def _drain(self) -> bool:
        busy = self._connection.drain()
        if busy and self._waiters:
            self._changed.notify_all()
        return busy

    def _wait_for_poller(self, seconds: float) -> None:
        self._waiters += 1
        try:
            self._changed.wait(seconds)
        finally:
            self._waiters -= 1

    def _sleep(self, seconds: float) -> None:
        """Sleep on the sockets, without the lock, until there may be work."""
        self._polling = threading.get_ident()
        held = 0
        try:
            with contextlib.suppress(RuntimeError):  # let go of the lock, however often it is held
                while True:
                    self._mutex.release()
                    held += 1
            self._connection.wait(seconds, (self._wake_receiver.fileno(),))
        finally:
            for _ in range(held):
                self._mutex.acquire()
            self._polling = 0
            if self._woken:
                self._woken = False
                if not self.closed:
                    self._wake_receiver.recv(16)
                self._changed.notify_all()

    def _wake_poller(self) -> None:
        """Get any other thread off the sockets. In a signal handler, the poller may be this one."""
        while self._polling not in (0, threading.get_ident()):
            self.sent()
            self._wait_for_poller(_POLL_INTERVAL)

    def _poll_in_background(self) -> None:
        polls = 0
        while not self._ending.wait(_POLL_INTERVAL):
            polls += 1
            with self._mutex:
                try:
                    self.poll()
                    if polls % _POLLS_PER_LOOKUP == 0 and not self.closed:
                        self._follow_move()
                except Exception as error:  # the next call raises it
                    self._failure = error
                    return

    def _follow_move(self) -> None:
        """Reconnect if the market has restarted on its folder with other ports, or a new key."""
        with contextlib.suppress(UserError, OSError):
            found = self._find()
            if found != self._found:
                self._found = found
                self.where = f"at {found[0]}"
                self._connection.move(*found)
                self.sent()
