"""A strategy that owns a straddle and hedges its delta with stock, tried on a path that we choose.

The same class runs on a live market, by `Client(...).run(HedgedStraddle())`.
"""

from pathlib import Path

from lasalle import Fill, Simulation, Strategy, spreads

STRADDLE = spreads.straddle("XYZ071117C00040000")
LOT = 100  # the fewest shares that are worth trading


class HedgedStraddle(Strategy):
    def on_start(self) -> None:
        self.trader.buy(10, STRADDLE, self.trader.implied(STRADDLE).ask)
        self.every("1s")

    def on_timer(self) -> None:
        delta = round(self.delta())
        if abs(delta) >= LOT:
            self.trader.submit("sell" if delta > 0 else "buy", abs(delta), "XYZ")

    def on_fill(self, fill: Fill) -> None:
        print(fill.side, fill.qty, fill.symbol, "at", fill.price)

    def delta(self) -> float:
        """The whole position's delta, in shares."""
        return sum(
            qty if symbol == "XYZ" else 100 * qty * self.trader.greeks(symbol).delta
            for symbol, qty in self.trader.positions().items()
        )


if __name__ == "__main__":
    with Simulation(config=Path(__file__).with_name("market.toml")) as market:
        fund = market.add(HedgedStraddle(), "FUND", latency="5ms")
        operator = market.operator()
        for price in ("42.00", "38.00", "39.80"):
            market.sleep("5s")  # of simulated time, which takes no real time
            operator.move("XYZ", price)
        market.sleep("5s")
        print("profit", fund.pnl())
