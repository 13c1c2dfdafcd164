// The depth ladder, the tape and the complex books.

import { $, fill, h, list, say, unbroken } from "./dom.js";
import { mechanism, step } from "./steps.js";
import { count, family, market, name, price, time } from "./words.js";

// The tape has room for one word. Its tooltip has the rest.
const VIAS = { sal: "SAL", hal: "HAL", coa: "COA", aim: "AIM", cob: "complex", linkage: "away" };

let shown = "";

export function drawLadder({ ladder, name: home }) {
  const rows = $("#ladder .rows");
  const most = Math.max(...[...ladder.bids, ...ladder.asks].map(([, size]) => size));
  const level = (side) => ([at, size]) => {
    const bar = h(`span.${side === "bid" ? "bids" : "offers"}`, {
      style: `--share: ${Math.ceil((100 * size) / most)}%`,
    }, count(size));
    const cells = [bar, h(`span.${side}`, null, price(at) || "market"), h("span")];
    return h("div.row", null, side === "bid" ? cells : cells.reverse());
  };
  const [bid, ask] = [ladder.bids, ladder.asks].map((side) => side[0]?.[0]);
  const caption = ladder.away ? `away ${market(...ladder.away)}` : width(bid, ask);
  const between = h("div.row.between", null, caption);
  const levels = [ladder.asks.map(level("ask")).reverse(), between, ladder.bids.map(level("bid"))];
  fill(rows, ...(most > 0 ? levels : []));
  say($("#ladder .note"), name(ladder.symbol, home));
  $("#ladder .note").title = ladder.symbol;

  const showing = `${ladder.symbol} ${ladder.asks.length}`;
  if (shown !== showing && most > 0) {
    shown = showing;
    rows.scrollTop = rows.querySelector(".between").offsetTop + 11 - rows.clientHeight / 2;
  }
}

function width(bid, ask) {
  if (bid == null || ask == null) return "one-sided";
  return ask > bid ? `${price(ask - bid)} wide` : ask === bid ? "locked" : "crossed";
}

export function drawTape({ tape, name: home }) {
  list($("#tape .rows"), tape, (print) => `${home} ${print.number}`, (print) =>
    h(print.busted ? "div.row.busted" : "div.row", { title: `${print.symbol}. ${mechanism(print.via)}: ${step(print.via, print.rule)}.` },
      h("span.dim", null, time(print.time)),
      h("span", null, unbroken(name(print.symbol, home))),
      h("span", null, count(print.qty)),
      print.was == null
        ? h("span", null, price(print.price))
        : h("span.warn", { title: `Corrected from ${price(print.was)}` }, `${price(print.price)}*`),
      h("span.dim", { "data-via": print.via }, VIAS[print.via] ?? print.via)));
}

export function drawComplex({ strategies, strategy_count: all, name: home }) {
  const some = all > strategies.length ? `${strategies.length} of ` : "";
  say($("#complex .note"), all ? `${some}${count(all)} with resting orders` : "");
  const quote = (top, style, side) =>
    h(`button.${style}`, {
      "data-symbol": top.symbol, "data-side": side, "data-limit": price(top[style]), "data-flash": "",
      title: `${side} ${top.symbol}`,
    }, price(top[style]) || "–");
  list($("#complex .rows"), strategies, (top) => top.symbol, (top) =>
    h("div.row", { title: top.symbol },
      h("span", null,
        top.yours.length > 0 && h("span.warn", null, `your ${top.yours.join(" and ").replace("ask", "offer")} `),
        unbroken(name(top.symbol, home)), h("span.dim.extra", null, ` ${family(top.symbol)}`)),
      h("span.dim", null, count(top.bid_size)),
      quote(top, "bid", "sell"),
      quote(top, "ask", "buy"),
      h("span.dim", null, count(top.ask_size)),
      h("span.dim.extra", null, market(...top.legs))));
}

/** The feed keeps no history, so what it lost is named in each panel that would have shown it. */
export function drawGap({ gap }) {
  const lost = { chain: "Last and Volume lack any trades", tape: "Any trades are missing", auctions: "Any results are missing" };
  for (const [panel, what] of Object.entries(lost)) {
    say($(`#${panel} .gap`), gap == null ? "" : `${what} from a break in the feed that ended at ${time(gap)}.`);
  }
}
