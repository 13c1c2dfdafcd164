// Prices, symbols and times as traders write them. Prices are integers in 1/10,000 of a dollar.

import { PHRASES } from "./phrases.js"; // the web process writes this from the terminal's own table

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const OCC = /^(.+)(\d\d)(\d\d)(\d\d)([CP])(\d{8})$/;
const grouped = new Intl.NumberFormat("en-US");
const currency = new Intl.NumberFormat("en-US", { style: "currency", currency: "USD", signDisplay: "negative" });
const clock = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });

export function price(units) {
  if (units == null) return "";
  const size = Math.abs(Math.round(units));
  const places = String(size % 10000).padStart(4, "0").replace(/0{1,2}$/, "");
  return `${units < 0 ? "-" : ""}${Math.floor(size / 10000)}.${places}`;
}

/** Reads dollars as typed; null if they are no price. */
export function units(text) {
  const found = /^([+\-−]?)(\d{0,7})(?:\.(\d{0,4}))?$/.exec(text);
  if (!found || !(found[2] || found[3])) return null;
  const size = found[2] * 10000 + Number((found[3] ?? "").padEnd(4, "0"));
  return found[1] && found[1] !== "+" ? -size : size;
}

export const money = (dollars) => currency.format(dollars).replace("-", "−").replace(/\.00$/, "");
export const capital = (word) => word[0].toUpperCase() + word.slice(1);
export const strike = (units) => String(units / 10000);
export const count = (n) => (n ? grouped.format(n) : "");
export const signed = (n) => (n > 0 ? "+" : n < 0 ? "−" : "") + grouped.format(Math.abs(n));
export const time = (milliseconds) => clock.format(milliseconds);
export const market = (bid, ask) => `${price(bid) || "–"} × ${price(ask) || "–"}`;

export function span(seconds) {
  if (seconds == null) return "–";
  const [size, unit] = seconds < 1e-3 ? [1e6, "µs"] : seconds < 1 ? [1e3, "ms"] : [1, "s"];
  return `${Number((seconds * size).toPrecision(2))} ${unit}`;
}

/** The parts of an OCC symbol, or null for the stock. */
export function series(symbol) {
  const found = OCC.exec(symbol);
  if (!found) return null;
  const [, root, year, month, day, right, thousandths] = found;
  const ends = Date.UTC(2000 + +year, month - 1, day);
  return { root, right, ends, strike: thousandths * 10, expiry: `${+day} ${MONTHS[month - 1]} ${year}` };
}

export function legsOf(spelling) {
  const symbol = spelling.replaceAll(" ", "");
  if (!symbol.includes(":")) return [{ ratio: 1, symbol }];
  return symbol.split(",").map((leg) => ({ ratio: +leg.split(":")[0], symbol: leg.split(":")[1] }));
}

export function symbolOf(legs) {
  if (legs.length === 1) return legs[0].symbol;
  return legs.map(({ ratio, symbol }) => `${ratio > 0 ? "+" : ""}${ratio}:${symbol}`).join(",");
}

/** "17 Nov 07 45C", or "+1 45C −1 50C 17 Nov 07". A root is named if it is not the class's. */
export function name(symbol, home) {
  const legs = legsOf(symbol).map((leg) => ({ ...leg, ...series(leg.symbol) }));
  const when = (leg) => (leg.root === home ? "" : `${leg.root} `) + leg.expiry;
  const what = (leg) => strike(leg.strike) + leg.right;
  const whole = (leg) => (leg.right ? `${when(leg)} ${what(leg)}` : leg.symbol);
  if (legs.length === 1) return whole(legs[0]);
  const expiries = new Set(legs.filter((leg) => leg.right).map(when));
  const shared = expiries.size === 1 ? [...expiries] : [];
  const part = (leg) => (leg.right && shared.length ? what(leg) : whole(leg));
  return [legs.map((leg) => `${signed(leg.ratio)} ${part(leg)}`).join(" "), ...shared].join(" · ");
}

/** What a strategy is called on the floor. */
export function family(symbol) {
  const legs = legsOf(symbol).map((leg) => ({ ...leg, ...series(leg.symbol) }));
  const stock = legs.find((leg) => !leg.right);
  const [a, b, more] = legs.filter((leg) => leg.right);
  if (legs.length === 1) return "";
  if (stock) {
    const against = a.ratio * stock.ratio < 0;
    if (!b && a.right === "C" && against) return "buy-write";
    return !b && a.right === "P" && !against ? "married put" : "stock-option";
  }
  if (more || Math.abs(a.ratio) !== Math.abs(b.ratio)) return "spread";
  if (a.ratio === b.ratio) {
    if (a.right === b.right || a.expiry !== b.expiry) return "combination";
    return a.strike === b.strike ? "straddle" : "strangle";
  }
  if (a.right !== b.right) return "combination";
  return a.expiry === b.expiry ? "vertical" : a.strike === b.strike ? "calendar" : "diagonal";
}

/** A stored value in plain words. */
export const phrase = (topic, value, otherwise = value) =>
  Object.hasOwn(PHRASES[topic], value) ? PHRASES[topic][value] : otherwise;

/** A series' state, with the reason for it. */
export const standing = (state, reason) => phrase("state", state) + (reason ? ` (${phrase("state reason", reason)})` : "");

/** What has become of one of the API's orders. `kind` is that of its auction, if it is known. */
export function progress({ state, qty, filled, average, reason, place, routed, kind }) {
  if (!qty) return "busted";
  const places = {
    "": "working",
    auction: kind && `in ${kind.toUpperCase()}`,
    floor: routed && phrase("routed", routed),
  };
  const fills = filled ? `filled ${count(filled)} at ${price(average * 10000)}` : "";
  const rest = {
    live: places[place] || phrase("place", place),
    cancelled: `${filled ? "the rest " : ""}cancelled${reason && `: ${phrase("cancelled", reason)}`}`,
  };
  return [fills, rest[state]].filter(Boolean).join(", ");
}
