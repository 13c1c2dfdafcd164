"""The live exchange as a venue on an asyncio event loop.

A `Trader`'s calls are written as though they block. Here each runs in a greenlet, which hands
whatever it waits for to the coroutine that started it. So the calls exist once, and need no thread.
"""

import asyncio
import contextlib
import inspect
import os
import time
from collections.abc import Awaitable, Callable, Iterable
from contextvars import ContextVar
from typing import Any, Final, ParamSpec, TypeVar

from greenlet import getcurrent, greenlet

from lasalle.sdk.batches import Item
from lasalle.sdk.live import FindExchange
from lasalle.sdk.message_log import WireLog
from lasalle.sdk.trader import Trader
from lasalle.sdk.units import Duration
from lasalle.sdk.venue import Venue
from lasalle_core.client.callbacks import Listener, Watcher
from lasalle_core.client.connection import Connection
from lasalle_core.errors import UserError
from lasalle_core.values.times import SECOND

P = ParamSpec("P")
T = TypeVar("T")

_TICK: Final = 0.5  # seconds, at most, between looks at the sockets and at the exchange's address


class _SuspendableCall(greenlet):  # type: ignore[misc]
    pass


async def suspending(call: Callable[P, T], /, *args: P.args, **keywords: P.kwargs) -> T:
    """Make a call in which `suspend` may be used, and give its result."""
    running = _SuspendableCall(call)
    running.gr_context = getcurrent().gr_context
    result = running.switch(*args, **keywords)
    while not running.dead:
        try:
            outcome = await result
        except BaseException as error:  # a cancellation too, so that the call unwinds
            result = running.throw(type(error), error, error.__traceback__)
        else:
            result = running.switch(outcome)
    given: T = result
    return given


def suspend(awaitable: Awaitable[T]) -> T:
    """Await something from within `suspending`, and let the event loop run meanwhile."""
    current = getcurrent()
    if not isinstance(current, _SuspendableCall) or current.parent is None:
        if inspect.iscoroutine(awaitable):
            awaitable.close()
        raise RuntimeError("this call waits for the exchange, so it must be awaited")
    outcome: T = current.parent.switch(awaitable)
    return outcome


class AsyncVenue(Venue):
    """A session over sockets that the running event loop watches. Use it within `suspending`."""

    blocks = False

    def __init__(self, name: str, find: FindExchange, log: str | os.PathLike[str] | None) -> None:
        self.name = name
        self.id_prefix = f"{os.urandom(6).hex()}-"
        self.lock = contextlib.nullcontext()
        self._find = find
        self._log_path = log
        self._loop = asyncio.get_running_loop()
        self._waiting: dict[asyncio.Future[None], Callable[[], object]] = {}
        self._watched: list[int] = []  # descriptors
        self._soon = False  # a look at the sockets is scheduled
        self._failure: Exception | None = None

    def open(self, listener: Listener, watcher: Watcher) -> None:
        suspend(asyncio.to_thread(self._dial, listener, watcher))
        self.session, self.follower = self._connection.session, self._connection.follower
        self._looked_up = self._loop.time()
        self._timer = self._loop.call_later(0, self._tick)

    def _dial(self, listener: Listener, watcher: Watcher) -> None:
        """Make the connection. This reads files and may look a name up, so a thread does it."""
        address, credential = self._found = self._find()
        self.where = f"at {address}"
        self._log = None if self._log_path is None else WireLog(self._log_path)
        self._connection = Connection(address, self.name, listener, watcher, credential)
        self._connection.tap = None if self._log is None else self._log.write

    clock = staticmethod(time.monotonic_ns)
    now = staticmethod(time.time_ns)

    def refusal(self) -> str:
        return self._connection.refusal

    def sent(self) -> None:
        # A send can swallow the signal that the loop is waiting for.
        if not self._soon and not self.closed:
            self._soon = True
            self._loop.call_soon(self._look_again)

    def poll(self) -> None:
        """Take one turn's worth of what has arrived, and wake the calls whose wait is over."""
        if self.closed or self._failure is not None:
            return
        try:
            if self._connection.drain():
                self.sent()
        except Exception as error:  # the next call raises it
            self._failure = error
            self._unwatch()
        else:
            for descriptor in self._connection.descriptors[len(self._watched) :]:
                self._loop.add_reader(descriptor, self.poll)
                self._watched.append(descriptor)
        if self._waiting:
            # In a greenlet that cannot suspend, since another task's condition might try to.
            greenlet(self._wake_those_done).switch()

    def _wake_those_done(self) -> None:
        for waiter, done in self._waiting.items():
            if not waiter.done() and (self._failure is not None or _holds(done)):
                waiter.set_result(None)

    def wait(self, done: Callable[[], object], timeout: int | None) -> bool:
        if timeout == 0:
            suspend(asyncio.sleep(0))  # so that a loop of such calls starves no other task
            self.poll()
        end = None if timeout is None else self.clock() + timeout
        while not done():
            if self._failure is not None:
                raise self._failure
            left = 3_600.0 if end is None else (end - self.clock()) / SECOND
            if self.closed or left <= 0:
                return False
            waiter = self._loop.create_future()
            timer = self._loop.call_later(min(left, 3_600.0), _wake, waiter)
            self._waiting[waiter] = done
            try:
                suspend(waiter)
            finally:
                timer.cancel()
                del self._waiting[waiter]
        return True

    def close(self) -> None:
        if self.closed:
            return
        self.closed = True
        self._timer.cancel()
        self._unwatch()
        self._connection.close()
        if self._log is not None:
            self._log.close()
        for waiter in self._waiting:
            _wake(waiter)

    def _look_again(self) -> None:
        self._soon = False
        self.poll()
        if not self.closed and self._due() < self._timer.when() - 0.01:
            self._timer.cancel()
            self._timer = self._loop.call_at(self._due(), self._tick)

    def _due(self) -> float:
        """Give the loop's time at which the session next has a heartbeat or a repeat to send."""
        left = (self.session.deadline - self.clock()) / SECOND
        return self._loop.time() + (_TICK if self._failure else min(_TICK, left))

    def _tick(self) -> None:
        if self._loop.time() - self._looked_up >= _TICK:
            self._looked_up = self._loop.time()
            self._follow_move()
        self.poll()
        if not self.closed:
            self._timer = self._loop.call_at(self._due(), self._tick)

    def _follow_move(self) -> None:
        """Reconnect if the market has restarted on its folder with other ports, or a new key."""
        with contextlib.suppress(UserError, OSError):
            found = self._find()
            if found != self._found:
                self._found, self.where = found, f"at {found[0]}"
                self._unwatch()
                self._connection.move(*found)

    def _unwatch(self) -> None:
        while self._watched:
            self._loop.remove_reader(self._watched.pop())


def _wake(waiter: asyncio.Future[None]) -> None:
    if not waiter.done():
        waiter.set_result(None)


def _holds(condition: Callable[[], object]) -> bool:
    """Try a condition for the call that waits on it. If it fails, that call tries it itself."""
    try:
        return bool(condition())
    except Exception:
        return True


class _TaskBatch:
    """The commands that a task's batch has gathered, with those of the tasks that it starts."""

    def __init__(self) -> None:
        self._open: ContextVar[list[list[Item]] | None] = ContextVar("batch", default=None)

    @property
    def items(self) -> list[Item] | None:
        held = self._open.get()
        return held[0] if held else None

    @items.setter
    def items(self, items: list[Item] | None) -> None:
        if held := self._open.get():
            held.clear()  # a task that outlives the batch must not add to it
        self._open.set(None if items is None else [items])


class LoopTrader(Trader):
    """A `Trader` on an `AsyncVenue`. Make it, and call it, within `suspending`."""

    def __init__(self, venue: AsyncVenue, timeout: Duration, classes: Iterable[str] | None) -> None:
        super().__init__(venue, timeout, classes)
        batch: Any = _TaskBatch()
        self._sender._batch = batch
