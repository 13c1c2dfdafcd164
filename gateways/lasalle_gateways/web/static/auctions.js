// Auctions as they run, and how each was allocated.

import { $, h, list, onPress, say, steady, unbroken } from "./dom.js";
import { mechanism, step } from "./steps.js";
import { count, family, name, price, time } from "./words.js";

const rows = $("#auctions .rows");
const pressed = { yours: false, hold: false };

onPress($("#auctions .tabs"), ({ toggle }) => {
  pressed[toggle] = !pressed[toggle];
  $(`[data-toggle=${toggle}]`).setAttribute("aria-pressed", pressed[toggle]);
});

export function drawAuctions({ auctions, now, settings, platform, name: home }) {
  const on = ["coa", "sal", "hal", "aim"].filter((kind) => settings[kind] !== "off");
  const periods = on.map((kind) => `${kind.toUpperCase()} ${settings[kind]}`).join(" · ");
  say($("#auctions .note"), periods || "off in this class");
  $("#auctions .note").title = periods;
  // The firm's latest stays at the top, however many others follow it.
  const own = auctions.find((auction) => auction.yours);
  const items = [...(own ? [own] : []), ...auctions.filter((auction) => auction !== own)].map((auction) => ({
    ...auction,
    home,
    platform,
    left: auction.running ? Math.max(0, auction.ends - now) : 0,
  }));
  const keyOf = (auction) => `${auction.home} ${auction.number}`;
  const kept = steady(rows, items, keyOf, { hold: pressed.hold, keep: (auction) => auction.home === home });
  list(rows, kept.filter((auction) => auction.yours || !pressed.yours), keyOf, (auction) =>
    h(auction.running ? "div.card.running" : "div.card", { title: auction.symbol },
      h("div.line", null,
        h(`span.kind.${auction.kind}`, { title: mechanism(auction.kind) }, auction.kind),
        h("b.name", null, unbroken(name(auction.symbol, home))),
        auction.yours && h("span.warn", null, "yours")),
      h("div.line.dim", null, h("span.name", null, request(auction)), h("span.result", null, state(auction))),
      auction.running ? countdown(auction) : allocation(auction),
      balance(auction)));
}

function request({ kind, symbol, side, qty, price: start, started }) {
  if (kind === "opening") return `${time(started)} · every series`;
  // A request for responses in a COA gives neither side nor price.
  const wanted = side ? `${side} ${count(qty)} at ${price(start)}` : `${count(qty)} × ${family(symbol)}`;
  return `${time(started)} · ${wanted}`;
}

function state({ running, left, filled, busted, early, missed }) {
  if (running) return left ? `${(left / 1000).toFixed(1)} s left` : "ending";
  if (missed) return "outcome missed";
  const parts = [filled ? `filled ${count(filled)}` : !busted && "no fill", busted && `${count(busted)} busted`];
  return [...parts, early && "ended early"].filter(Boolean).join(", ");
}

function countdown({ started, ends, left }) {
  const share = Math.min(100, (100 * left) / Math.max(1, ends - started));
  return h("div.meter", null, h("i", { style: `width: ${share}%` }));
}

function role(auction, share) {
  return auction.kind === "sal" ? round(auction, share) : { hal: "commitments", aim: "responses and the book" }[auction.kind];
}

/**
 * A print does not name its round of a SAL (Rule 6.13A(c)), but mostly implies it. Round 1 is for
 * the quotes that stopped the order. They cover all of it, so at the stop nothing is left for round
 * 2; and only round 1 has an entitlement. Hybrid 3.0 has a single round.
 */
function round({ platform, price: stop }, { price: at, rule }) {
  if (platform === "hybrid3") return at === stop ? "at the stop" : "improvers";
  if (at === stop) return "round 1, at the stop";
  return rule === "entitlement" ? "round 1" : "improvers in either round";
}

function allocation(auction) {
  const { kind, qty, filled, shares, stock, home } = auction;
  if (!shares.length) return null;
  const colour = (n) => `share-${n % 4}`;
  const part = (share, n) =>
    !share.leg && !share.busted &&
    h(`i.${colour(n)}`, { style: `width: ${(100 * share.qty) / Math.max(qty, filled)}%` });
  const line = (share, n) =>
    h(`div.line.${share.leg ? "dim" : colour(n)}.${share.busted ? "busted" : ""}`, null,
      h(share.leg ? "span.name" : "span.name.lamp", null,
        share.leg ? `↳ ${name(share.leg, home)}` : step(kind, share.rule, role(auction, share)),
        share.prints > 1 && h("span.dim", null, ` · ${count(share.prints)} fills`)),
      h("span", null, count(share.qty), share.price != null && ` at ${price(share.price)}`,
        share.corrected && h("span.warn", null, " corrected")));
  const onCbsx = stock > 0 &&
    h("div.line.dim", null, h("span.name", null, `${home} shares, on CBSX`), h("span", null, count(stock)));
  return [h("div.meter", null, shares.map(part)), ...shares.map(line), onCbsx];
}

function balance({ running, missed, qty, filled, busted, linkage }) {
  const left = qty - filled - busted;
  if (running || missed || left <= 0) return null;
  const where = linkage ? "the balance, on to Linkage" : "the balance, not filled here";
  return h("div.line.dim.balance", null, h("span.name", null, where), h("span", null, count(left)));
}
