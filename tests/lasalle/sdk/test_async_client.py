"""`AsyncClient`, on real processes."""

import asyncio
import copy
import functools
import inspect
import threading
from decimal import Decimal

import pytest

from lasalle import AsyncClient, Client, Rejected, Strategy, UserError
from tests.lasalle.sdk.markets import BUY_WRITE, C40, C45, quote_xyz

NOT_COROUTINES = {"batch", "feed", "market_time", "now", "reports", "stop"}


def on_a_loop(test):
    return functools.wraps(test)(lambda **fixtures: asyncio.run(test(**fixtures)))


def test_it_has_each_of_a_clients_calls_with_the_same_arguments():
    def arguments(call):
        return [
            (it.name, it.kind, it.default) for it in inspect.signature(call).parameters.values()
        ]

    for name in ["__init__", *(name for name in dir(Client) if not name.startswith("_"))]:
        ours, theirs = getattr(AsyncClient, name), getattr(Client, name)
        if callable(theirs):
            assert arguments(ours) == arguments(theirs), name
        assert inspect.iscoroutinefunction(ours) == (name not in {"__init__", *NOT_COROUTINES})


@on_a_loop
async def test_the_operator_cannot_wait_for_an_order_that_only_the_loop_hears_of(live):
    async with AsyncClient("FUND", live.data) as fund:
        order = await fund.buy(1, C45, "0.50", wait=False)
        with pytest.raises(UserError, match="await its client's flush"):
            live.operator.fill(order, 1, "0.50")
        await fund.flush()
        live.operator.fill(order, 1, "0.50")
        assert await order.wait(30) and order.filled == 1


@on_a_loop
async def test_a_buy_write_is_auctioned_while_other_tasks_run(live):
    quote_xyz(live.client("MM"))
    async with AsyncClient("FUND", live.data) as fund, AsyncClient("MM2", live.data) as maker:
        await maker.follow("XYZ")

        async def respond():
            async for event in maker.feed():
                if event.kind == "coa":
                    return await maker.respond(event, "sell", 1, "38.85", symbol=BUY_WRITE)
            raise AssertionError("the feed ended")

        responding = asyncio.create_task(respond())
        order = await fund.buy(1, BUY_WRITE, "39.00", coa=True)
        before, waiting = copy.copy(order), asyncio.create_task(order.wait())
        response = await responding
        assert not await order.wait(0) and await fund.open_orders() == [order]
        await asyncio.to_thread(live.advance, "1s")
        assert await waiting and await response.wait(30)
        assert (order.average, before.state) == (Decimal("38.85"), "live")
        assert await fund.order(order.id) is order
        assert await fund.positions() == {"XYZ": 100, C45: -1}
        assert (await fund.market_time).date() == await fund.trading_date("XYZ")
        with pytest.raises(Rejected) as refusal:
            await order.cancel()
        assert refusal.value.code == "too-late"


@on_a_loop
async def test_many_tasks_share_it_in_order_and_start_no_thread(live):
    fund = await AsyncClient("FUND", live.data)
    threads = set(threading.enumerate())
    orders = await asyncio.gather(*(fund.buy(1, C45, "0.50", id=f"o{n}") for n in range(2_000)))
    assert [order.number - orders[0].number for order in orders] == list(range(2_000))
    assert set(threading.enumerate()) <= threads

    seen = []
    async for report in fund.reports():
        seen.append(report.id)
        if len(seen) == 10:
            break
    seen += [report.id for report in await asyncio.create_task(fund.reports())]
    assert seen == [order.id for order in orders]
    assert [report async for report in fund.reports("10ms")] == []

    async def read_on():
        return [report.kind async for report in fund.reports()]

    reading = asyncio.create_task(read_on())
    await orders[0].replace(qty=2)
    await fund.close()
    assert await reading == ["replaced"]
    with pytest.raises(UserError, match="closed"):
        await fund.buy(1, C45)


@on_a_loop
async def test_the_loop_runs_while_a_shard_is_down_and_a_cancelled_call_loses_nothing(live):
    async with AsyncClient("FUND", live.data, timeout=60) as fund:
        await asyncio.to_thread(live.kill, "XYZ")
        patient = asyncio.create_task(fund.buy(1, C45, "0.50", id="patient"))
        for call in (fund.buy(1, C45, "0.55", id="hasty"), fund.reports(None)):
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(call, 0.05)
        assert (await fund.buy(100, "XYZ", "30.00", id="stock")).state == "live"
        assert not patient.done()
        await asyncio.to_thread(live.restart, "XYZ")
        assert (await patient).state == "live"
        await fund.flush()
        assert [report.id for report in await fund.reports()] == ["stock", "patient", "hasty"]


@on_a_loop
async def test_a_batch_is_its_tasks_own_and_an_error_sends_none_of_it(live):
    async with AsyncClient("FUND", live.data) as fund:
        go = asyncio.Event()

        async def when_told(id):
            await go.wait()
            return await fund.buy(1, C40, "0.50", id=id)

        outside = asyncio.create_task(when_told("outside"))
        with pytest.raises(ZeroDivisionError):
            async with fund.batch():
                dropped = await fund.buy(1, C45, "0.50")
                go.set()
                assert (await outside).state == "live"
                go.clear()
                outliving = asyncio.create_task(when_told("outliving"))
                raise ZeroDivisionError
        go.set()
        assert (dropped.state, (await outliving).state) == ("rejected", "live")
        with pytest.raises(Rejected, match="multiple"):
            async with fund.batch(wait=True):
                good, bad = await asyncio.gather(fund.buy(1, C45, "0.50"), fund.buy(1, C45, "0.52"))
                assert good.state == "sent"
        assert (good.state, bad.state) == ("live", "rejected")


@on_a_loop
async def test_a_strategy_runs_unchanged_and_a_condition_may_be_a_coroutine(live):
    class Lifter(Strategy):
        def on_start(self):
            self.trader.buy(1, C45, "0.50").replace(price="1.20")

        def on_fill(self, fill):
            self.trader.stop()

    async with AsyncClient("FUND", live.data) as fund, AsyncClient("MM", live.data) as maker:
        running = asyncio.create_task(fund.run(Lifter()))
        short = asyncio.create_task(maker.wait_until(lambda: maker.position(C45), 30))
        await maker.quote(C45, "1.00", 5, "1.20", 5)
        await running
        assert await short and await fund.positions() == {C45: 1}


@on_a_loop
async def test_one_tasks_condition_never_suspends_another_tasks_call(live):
    async with AsyncClient("FUND", live.data) as fund:
        askers, enough = set(), asyncio.Event()

        async def condition():
            askers.add(asyncio.current_task())
            await asyncio.sleep(0)
            return enough.is_set()

        waiting = asyncio.create_task(fund.wait_until(condition, 30))
        for _ in range(50):
            await fund.reports()
        enough.set()
        assert await waiting and askers == {waiting}


@on_a_loop
async def test_mistakes_in_connecting_name_their_cause(live, tmp_path):
    with pytest.raises(UserError, match="not connected"):
        await AsyncClient("FUND", live.data).positions()
    with pytest.raises(UserError, match="no market is running"):
        await AsyncClient("FUND", tmp_path)
    with pytest.raises(UserError, match="there is no class 'NONE'"):
        await AsyncClient("FUND", live.data, classes=["NONE"])
    with pytest.raises(Rejected, match="credential"):
        await AsyncClient("operator", address=live.address)
