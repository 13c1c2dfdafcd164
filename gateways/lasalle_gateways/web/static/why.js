// "Why did I get this fill?": each fill in words, and a scenario in which the order fares the same.

import { $, fill, h, say } from "./dom.js";
import { orderPath, v1 } from "./exchange.js";
import { mechanism, step } from "./steps.js";
import { count, name, time } from "./words.js";

const PATIENCE = 130_000; // milliseconds: the API may spend a minute on another's, and one on this
let asked = null;

export async function explain(order) {
  const home = order.class_name;
  say($("#why h2"), `Why ${order.id} filled as it did`);
  fill($("#why .fills"), order.fills.map((made) =>
    h("div.card", null,
      h("div.line", null,
        h("b.name", null, `${made.side === "buy" ? "Bought" : "Sold"} ${count(made.qty)} at ${made.price}`),
        h("span.dim", null, `trade ${made.trade} · ${time(made.time / 1e6)}`)),
      h("p", null, `${mechanism(made.via)}: ${step(made.via, made.rule)}.`),
      made.legs.map((leg) => h("p.dim", null, `↳ ${leg.side} ${count(leg.qty)} × ${name(leg.symbol, home)} at ${leg.price}`)))));
  say($("#why pre"), "Reading the journal…");
  $("#why").showModal();
  asked = order;
  const path = `${orderPath(order, "/explanation")}&number=${order.number}`;
  const text = await v1("GET", path, undefined, PATIENCE).then(
    ({ value }) => value.scenario,
    (error) => `There is no scenario: ${error.message}`);
  if (asked === order) say($("#why pre"), text);
}
