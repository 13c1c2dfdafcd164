"""A market-maker answers auctions while a customer sends three orders, all on one event loop."""

import asyncio
from decimal import Decimal

from lasalle import AsyncClient, Auction, spreads

IMPROVEMENT = Decimal("0.05")


async def answer_auctions(maker: AsyncClient) -> None:
    """Better the legs' market in every complex order auction. It hides its side, so do both."""
    async for event in maker.feed():
        if isinstance(event, Auction) and event.kind == "coa":
            market = await maker.implied(event.symbol)
            if market.bid is None or market.ask is None:
                continue
            async with maker.batch():
                await maker.respond(event, "buy", event.qty, market.bid + IMPROVEMENT)
                await maker.respond(event, "sell", event.qty, market.ask - IMPROVEMENT)


async def buy_straddle(customer: AsyncClient, strike: int) -> str:
    straddle = spreads.straddle(spreads.option("XYZ", "2007-11-17", "C", strike))
    offer = (await customer.implied(straddle)).ask
    order = await customer.buy(2, straddle, offer, coa=True)
    await order.wait()
    return f"the {strike} straddle: offered at {offer}, bought at {order.average}"


async def main() -> None:
    async with AsyncClient("MM1") as maker, AsyncClient("RETAIL") as customer:
        await maker.follow("XYZ")
        async with asyncio.TaskGroup() as tasks:
            answering = tasks.create_task(answer_auctions(maker))
            lines = await asyncio.gather(*(buy_straddle(customer, k) for k in (35, 40, 45)))
            answering.cancel()
    print(*lines, sep="\n")


if __name__ == "__main__":
    asyncio.run(main())
