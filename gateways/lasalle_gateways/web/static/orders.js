// The orders of the page's firm in the class on view, a page at a time.

import { $, h, list, onFirstPress, say, steady, unbroken } from "./dom.js";
import { addressable, orderPath, post, v1 } from "./exchange.js";
import { explain } from "./why.js";
import { count, name, progress } from "./words.js";

const PAGE = 50;
const TONES = { live: "warn", filled: "good", cancelled: "dim" };

export class OrderCards {
  home = "";
  offsets = { live: 0, finished: 0 };
  shown = new Map();
  cancelling = ""; // the order whose cancel has been sent, unless that has failed

  /** `change` puts an order on the ticket, and `changed` asks for a new picture. */
  constructor(change, changed) {
    this.changed = changed;
    onFirstPress($("#orders"), ({ act, key }) => {
      const order = this.shown.get(key);
      ({ change, why: explain, cancel: () => this.cancel(order) })[act](order);
    });
    onFirstPress($("#pages"), ({ state, by }) => {
      if (state) this.offsets[state] = Math.max(0, this.offsets[state] + by * PAGE);
      else this.cancelAll();
      this.turned = true;
      changed();
    });
  }

  async refresh(view) {
    if (view.name !== this.home) {
      Object.assign(this, { home: view.name, offsets: { live: 0, finished: 0 }, turned: true });
      list($("#orders"), [], String, String);
      this.tell("", "");
    }
    const [live, finished] = [await this.fetchPage("live"), await this.fetchPage("finished")];
    // One that finished between the two questions is in both answers.
    const orders = new Map([...live.orders, ...finished.orders].map((order) => [keyOf(order), order]));
    const kinds = new Map(view.auctions.map((auction) => [auction.number, auction.kind]));
    const items = [...orders.values()].map((order) => ({ ...order, kind: kinds.get(order.auction) }));
    this.shown = orders;
    if (orders.get(this.cancelling)?.state !== "live") this.cancelling = "";
    list($("#orders"), this.turned ? items : steady($("#orders"), items, keyOf), keyOf, drawOrder);
    this.turned = false;
    const several = this.offsets.live + live.orders.length > 1;
    const buttons = [...live.turns, ...finished.turns, ...(several ? [["Cancel all in this class"]] : [])];
    list($("#pages"), buttons, ([text]) => text, ([text, state, by]) =>
      h("button", { "data-state": state, "data-by": by }, text));
  }

  async fetchPage(state) {
    const offset = this.offsets[state];
    const query = new URLSearchParams({ state, class_name: this.home, limit: PAGE + 1, offset });
    const { value: orders } = await v1("GET", `orders?${query}`);
    if (offset && !orders.length) {
      this.offsets[state] = Math.max(0, offset - PAGE);
      return this.fetchPage(state);
    }
    const turns = [offset && [`Newer ${state}`, state, -1], orders.length > PAGE && [`Older ${state}`, state, 1]];
    return { orders: orders.slice(0, PAGE), turns: turns.filter(Boolean) };
  }

  cancel(order) {
    if (this.cancelling === keyOf(order)) return;
    this.cancelling = keyOf(order);
    const book = order.symbol === order.class_name ? `cbsx:${order.symbol}` : order.class_name;
    const asked = addressable(order) ? v1("DELETE", orderPath(order)) : post("cancel", { book, id: order.id });
    asked.catch(() => (this.cancelling = ""));
    // An order that is out on Linkage, or whose shares are held, ends only when the answer comes.
    this.report(asked, ({ value }) => `${value?.state === "live" ? "Asked to cancel" : "Cancelled"} ${order.id}`);
  }

  cancelAll() {
    if (!confirm(`Cancel every live order in ${this.home} and its stock?`)) return;
    const asked = v1("DELETE", `orders?${new URLSearchParams({ class_name: this.home })}`);
    this.report(asked, () => "Cancelled all that could be cancelled");
  }

  async report(asked, words) {
    await asked.then((answer) => this.tell("good", words(answer)), (error) => this.tell("bad", error.message));
    this.changed();
  }

  tell(tone, text) {
    $("#cancelled").className = tone;
    say($("#cancelled"), text);
  }
}

const keyOf = (order) => `${order.symbol} ${order.number} ${order.id}`;

function drawOrder(order) {
  const live = order.state === "live";
  const button = (act, text) => h(`button.act.${act}`, { "data-act": act, "data-key": keyOf(order) }, text);
  const terms = [
    order.price ?? "market",
    order.stop && `stop ${order.stop}`,
    order.tif !== "day" && order.tif.toUpperCase(),
    order.aon && "all-or-none",
  ];
  return h("div.card", { title: order.symbol },
    h("div.line", null,
      h(`b.${order.side}`, null, `${order.side} ${count(order.qty)}`),
      h("span.name", null, unbroken(name(order.symbol, order.class_name))),
      h("span", null, terms.filter(Boolean).join(" "))),
    h("div.line", null,
      h("span.name.dim.id", { title: order.id }, order.id),
      h(`span.state.${order.qty ? TONES[order.state] : "bad"}`, null, progress(order)),
      order.filled > 0 && addressable(order) && button("why", "Why?"),
      live && addressable(order) && button("change", "Change"),
      live && button("cancel", "Cancel")));
}
