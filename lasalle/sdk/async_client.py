"""Trading on a running exchange from asyncio."""

from __future__ import annotations

import asyncio
import copy
import datetime
import functools
import inspect
import os
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Generator, Iterable
from contextlib import asynccontextmanager
from typing import Any, Concatenate, Generic, ParamSpec, Self, TypeVar, overload
from weakref import WeakValueDictionary

from lasalle.sdk.async_venue import AsyncVenue, LoopTrader, suspend, suspending
from lasalle.sdk.client import StrPath, exchange_finder
from lasalle.sdk.order import Order
from lasalle.sdk.records import Auction, Fill, News, Print, Report, Top
from lasalle.sdk.trader import Trader
from lasalle.sdk.units import Duration
from lasalle.sdk.venue import session_name
from lasalle_core.errors import UserError
from lasalle_core.values.prices import PriceLike

P = ParamSpec("P")
T = TypeVar("T")

_GIVE_ORDERS = ("submit", "buy", "sell", "cross", "respond", "order", "open_orders")
_RUN = 1_000  # items that an iterator gives before it lets other tasks run


class AsyncOrder(Order):
    """An `Order` whose `wait`, `cancel` and `replace` are coroutines."""

    __slots__ = ("_order",)

    def __init__(self, order: Order) -> None:
        self._order = order  # the one that the trader knows, and gives to a strategy
        self.firm, self._trader = order.firm, order._trader
        self._book, self._tracked = order._book, order._tracked

    async def wait(self, timeout: Duration | None = None) -> bool:  # type: ignore[override]
        """Wait until it is filled, cancelled or rejected. False if the time ran out first."""
        return await suspending(self._order.wait, timeout)

    async def cancel(self, *, wait: bool = True) -> None:  # type: ignore[override]
        """Cancel what is left of it."""
        await suspending(self._order.cancel, wait=wait)

    async def replace(  # type: ignore[override]
        self,
        qty: int | None = None,
        price: PriceLike | None = None,
        *,
        stop: PriceLike | None = None,
        market: bool = False,
        wait: bool = True,
    ) -> None:
        """Change its total quantity, its limit or its stop price. See `Trader.replace`."""
        await suspending(self._order.replace, qty, price, stop=stop, market=market, wait=wait)

    def __copy__(self) -> AsyncOrder:
        return AsyncOrder(copy.copy(self._order))


_Call = Callable[Concatenate[Any, P], T]
_Later = Coroutine[Any, Any, T]


@overload
def _awaited(call: _Call[P, None]) -> _Call[P, _Later[None]]: ...
@overload
def _awaited(call: _Call[P, Order]) -> _Call[P, _Later[AsyncOrder]]: ...
@overload
def _awaited(call: _Call[P, Order | None]) -> _Call[P, _Later[AsyncOrder | None]]: ...
@overload
def _awaited(call: _Call[P, list[Order]]) -> _Call[P, _Later[list[AsyncOrder]]]: ...
@overload
def _awaited(
    call: _Call[P, tuple[Order, Order]],
) -> _Call[P, _Later[tuple[AsyncOrder, AsyncOrder]]]: ...
@overload
def _awaited(call: _Call[P, T]) -> _Call[P, _Later[T]]: ...
def _awaited(call: Callable[..., Any]) -> Callable[..., Any]:
    """Make a coroutine of one of `Trader`'s calls, with the same arguments."""
    gives_orders = call.__name__ in _GIVE_ORDERS

    @functools.wraps(call)
    async def method(self: AsyncClient, /, *args: Any, **keywords: Any) -> Any:
        result = await suspending(call, self._connected(), *args, **keywords)
        return self._as_async(result) if gives_orders else result

    return method


class Arrivals(Coroutine[Any, Any, list[T]], Generic[T]):
    """Reports or events. Await it for those since the last call, or iterate over it for each.

    Iteration goes on until the client is closed. Leaving the loop loses nothing.
    """

    def __init__(
        self, unread: deque[T], take: Callable[[Duration | None], list[T]], timeout: Duration | None
    ) -> None:
        self._unread = unread
        self._take = take
        self._timeout = timeout

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> T:
        if self._unread and len(self._unread) % _RUN == 0:
            await asyncio.sleep(0)
        if not self._unread:
            self._unread.extend(await suspending(self._take, self._timeout or None))
        if not self._unread:
            raise StopAsyncIteration
        return self._unread.popleft()

    async def _all(self) -> list[T]:
        more = await suspending(self._take, 0 if self._unread else self._timeout)
        taken = [*self._unread, *more]
        self._unread.clear()
        return taken

    @functools.cached_property
    def _coroutine(self) -> Coroutine[Any, Any, list[T]]:
        return self._all()

    def __await__(self) -> Generator[Any, None, list[T]]:
        return self._coroutine.__await__()

    def send(self, value: Any) -> Any:
        return self._coroutine.send(value)

    def throw(self, *error: Any) -> Any:
        return self._coroutine.throw(*error)

    def close(self) -> None:
        self._coroutine.close()


class AsyncClient:
    """`Client` for asyncio: the same arguments, and its calls as coroutines.

    It connects on `async with`, or when it is awaited. Any number of tasks on one event loop may
    share it, and their commands leave in the order of their calls. It needs no thread, so it keeps
    its connection alive only while that loop runs.
    """

    def __init__(
        self,
        firm: str,
        data: StrPath | None = None,
        address: str | None = None,
        *,
        key: StrPath | None = None,
        session: str | None = None,
        classes: Iterable[str] | None = None,
        timeout: Duration = 30,
        log: StrPath | None = None,
    ) -> None:
        self.firm = firm
        self.session = session_name(firm, os.urandom(6).hex() if session is None else session)
        self._whereabouts = firm, data, address, key
        self._options = classes, timeout, log
        self._trader: Trader | None = None
        self._connecting = asyncio.Lock()
        self._orders: WeakValueDictionary[Order, AsyncOrder] = WeakValueDictionary()
        self._reports: deque[Fill | Report] = deque()
        self._events: deque[Top | Print | Auction | News] = deque()

    async def connect(self) -> Self:
        """Connect, unless that is done."""
        async with self._connecting:
            if self._trader is None:
                classes, timeout, log = self._options
                find = await asyncio.to_thread(exchange_finder, *self._whereabouts)
                venue = AsyncVenue(self.session, find, log)
                self._trader = await suspending(LoopTrader, venue, timeout, classes)
        return self

    def __await__(self) -> Generator[Any, None, Self]:
        return self.connect().__await__()

    async def __aenter__(self) -> Self:
        return await self.connect()

    async def __aexit__(self, *error: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Finish sending, and leave. Orders and quotes stay, unless cancel-on-disconnect is set."""
        if self._trader is not None:
            try:
                await suspending(self._trader.close)
            finally:
                self._trader._link.venue.close()  # even if the wait was cancelled

    def _connected(self) -> Trader:
        if self._trader is None:
            raise UserError("this client is not connected; use `async with`, or await it")
        return self._trader

    def _as_async(self, result: Any) -> Any:
        """Put an `AsyncOrder` in the place of each `Order`: the same one every time."""
        if isinstance(result, list | tuple):
            return type(result)(map(self._as_async, result))
        if result is None:
            return None
        return self._orders.get(result) or self._orders.setdefault(result, AsyncOrder(result))

    submit = _awaited(Trader.submit)
    buy = _awaited(Trader.buy)
    sell = _awaited(Trader.sell)
    cross = _awaited(Trader.cross)
    cancel = _awaited(Trader.cancel)
    replace = _awaited(Trader.replace)
    respond = _awaited(Trader.respond)
    quote = _awaited(Trader.quote)
    mass_quote = _awaited(Trader.mass_quote)
    cancel_all = _awaited(Trader.cancel_all)
    exercise = _awaited(Trader.exercise)
    rearm = _awaited(Trader.rearm)
    kill_switch = _awaited(Trader.kill_switch)
    open_series = _awaited(Trader.open_series)
    flush = _awaited(Trader.flush)

    order = _awaited(Trader.order)
    open_orders = _awaited(Trader.open_orders)
    open_quotes = _awaited(Trader.open_quotes)
    positions = _awaited(Trader.positions)
    position = _awaited(Trader.position)
    exercising = _awaited(Trader.exercising)
    cash = _awaited(Trader.cash)
    pnl = _awaited(Trader.pnl)
    mark = _awaited(Trader.mark)
    greeks = _awaited(Trader.greeks)

    classes = _awaited(Trader.classes)
    series = _awaited(Trader.series)
    settings = _awaited(Trader.settings)
    trading_date = _awaited(Trader.trading_date)
    class_time = _awaited(Trader.class_time)
    top = _awaited(Trader.top)
    away = _awaited(Trader.away)
    implied = _awaited(Trader.implied)
    depth = _awaited(Trader.depth)
    status = _awaited(Trader.status)
    expected = _awaited(Trader.expected)
    follow = _awaited(Trader.follow)
    auctions = _awaited(Trader.auctions)

    sleep = _awaited(Trader.sleep)
    run = _awaited(Trader.run)

    def stop(self) -> None:
        """End `run`."""
        self._connected().stop()

    @property
    def now(self) -> int:
        """Nanoseconds since 1970."""
        return self._connected().now

    @property
    def market_time(self) -> Awaitable[datetime.datetime]:
        """Await it for the `class_time` of the first class that this client listens to."""
        return suspending(getattr, self._connected(), "market_time")

    def reports(self, timeout: Duration | None = 0) -> Arrivals[Fill | Report]:
        """Await the firm's reports since the last call, or take each with `async for`.

        A `timeout` bounds the wait for one; when it runs out, iteration ends.
        """
        return Arrivals(self._reports, self._connected().reports, timeout)

    def feed(self, timeout: Duration | None = 0) -> Arrivals[Top | Print | Auction | News]:
        """Await the followed classes' new events, or take each with `async for`.

        A `timeout` bounds the wait for one; when it runs out, iteration ends.
        """
        return Arrivals(self._events, self._connected().feed, timeout)

    async def wait_until(
        self, condition: Callable[[], object], timeout: Duration | None = None
    ) -> bool:
        """Wait until `condition()`, which may be a coroutine, is true. False if time ran out."""

        def holds() -> object:
            found = condition()
            return suspend(found) if inspect.isawaitable(found) else found

        return await suspending(self._connected().wait_until, holds, timeout)

    @asynccontextmanager
    async def batch(self, *, wait: bool = False) -> AsyncIterator[None]:
        """Gather this task's commands, and send them together at the end; on an error, none.

        With `wait`, the end of the block waits for them, and raises `Rejected` if any was.
        """
        sender = self._connected()._sender
        if sender.batching:
            yield
            return
        with sender.gathering() as items:
            yield
        await suspending(sender.send_all, items, wait=wait)
