// The option chain of one expiry: calls, strikes, puts.

import { $, h, list } from "./dom.js";
import { count, price, series, strike } from "./words.js";

const rows = $("#chain .rows");
let shown = "";

export function drawChain(view, picked) {
  const tabs = view.expiries.map((key) => [key, key === view.expiry, view.name]);
  list($("#expiries"), tabs, ([key]) => key, drawExpiry);

  const above = view.chain.find((row) => view.underlying != null && row.strike > view.underlying);
  const items = view.chain.map((row) => ({
    ...row,
    calls: view.underlying != null && row.strike < view.underlying,
    puts: view.underlying != null && row.strike > view.underlying,
    money: row === above && row !== view.chain[0],
    picked: [row.C, row.P].map((side) => picked.includes(side?.symbol)),
  }));
  list(rows, items, (row) => view.expiry + row.strike, drawRow);

  const showing = `${view.expiry} ${view.underlying == null}`;
  if (shown !== showing) {
    shown = showing;
    const middle = rows.children[view.chain.indexOf(atTheMoney(view))];
    rows.scrollTop = (middle?.offsetTop ?? 0) - rows.clientHeight / 2;
    $("#expiries [aria-pressed=true]")?.scrollIntoView({ block: "nearest", inline: "nearest" });
  }
}

/** The first row at or above the stock's price. */
export function atTheMoney({ chain, underlying }) {
  if (underlying == null) return chain[chain.length >> 1];
  return chain.find((row) => row.strike >= underlying) ?? chain.at(-1);
}

function drawExpiry([key, pressed, home]) {
  const { root, expiry } = series(`${key}C00000000`);
  const label = root === home ? expiry : `${expiry} ${root}`;
  return h("button", { "data-expiry": key, "aria-pressed": String(pressed) }, label);
}

function drawRow(row) {
  const call = drawSeries(row.C, row.picked[0] ? "picked" : row.calls ? "itm" : "");
  const put = drawSeries(row.P, row.picked[1] ? "picked" : row.puts ? "itm" : "");
  const middle = h("span.strike", { role: "rowheader" }, strike(row.strike));
  const cells = [call.volume, call.last, call.quote, middle, put.quote, put.last, put.volume];
  return h(row.money ? "div.row.money" : "div.row", { role: "row" }, ...cells);
}

function drawSeries(side, tint) {
  const cell = (style, text, title) => h(`span.${style}.${tint}`, { role: "cell", title }, text);
  const trade = (style, action) => {
    if (!side) return cell("dim", "");
    const title = side.state ? `This series is ${side.state}` : `${action} ${side.symbol}`;
    const data = { "data-symbol": side.symbol, "data-side": action, "data-flash": "", title };
    return h(`button.${side.state ? "shut" : style}.${tint}`, data, price(side[style]) || "–");
  };
  const [bidSize, askSize] = [side?.bid_size, side?.ask_size].map((n) => cell("dim", count(n)));
  return {
    quote: [bidSize, trade("bid", "sell"), trade("ask", "buy"), askSize],
    volume: cell("extra.dim", count(side?.volume)),
    last: side?.expected
      ? cell("extra.expected", price(side.expected), "The expected opening price")
      : cell("extra", price(side?.last)),
  };
}
