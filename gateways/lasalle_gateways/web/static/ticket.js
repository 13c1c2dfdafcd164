// The order ticket: shows a draft, and sends it once.

import { atTheMoney } from "./chain.js";
import { marketFor, obstacle, warnings } from "./checks.js";
import { $, fill, h, onFirstPress, onPress, say } from "./dom.js";
import { Draft } from "./draft.js";
import { orderPath } from "./exchange.js";
import { drawPayoff } from "./payoff.js";
import { newId, Sender } from "./sender.js";
import { capital, count, family, name, price, progress, series, units } from "./words.js";

const HINTS = {
  single: "Press an offer to buy, or a bid to sell.",
  spread: "Press offers to buy legs, and bids to sell them.",
  "buy-write": "Press a call's bid to write it against 100 shares.",
};
const UNKNOWN = "No answer came, so this may or may not be in. Sending it again is safe: it goes in once.";

const form = $("#ticket form");
const fields = form.elements;

export class Ticket {
  draft = new Draft();
  sender = new Sender();
  view = null;
  spent = false; // the draft has been sent, and is no order again until the user touches it
  confirmed = ""; // the warnings that the user has accepted, with the order that they were about
  warned = "";
  priced = ""; // the side and symbol that the limit was last worked out for
  mouse = false; // a finger leaves a button "hovered" for good

  /** `changed` is called when the ticket needs a new picture of the market and the account. */
  constructor(changed) {
    this.changed = changed;
    const { draft } = this;
    onPress($("#ticket .tabs"), ({ mode }) => this.edit(() => this.start(mode)));
    onPress($("#legs"), ({ leg, step }) => this.edit(() => draft.resize(draft.legs[leg], +(step ?? 0))));
    onPress($("#natural"), ({ limit }) => this.edit(() => draft.setLimit(limit)));
    onFirstPress($("#after"), ({ act }) => (act === "again" ? this.edit(() => {}) : this.giveUp()));
    for (const event of ["input", "change"]) {
      form.addEventListener(event, ({ target }) => this.read(target, event));
    }
    form.addEventListener("pointerover", ({ pointerType }) => (this.mouse = pointerType === "mouse"));
    form.addEventListener("keydown", (event) => event.key === "Enter" && event.repeat && event.preventDefault());
    $("#send").addEventListener("click", (event) => event.detail > 1 && event.preventDefault());
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      if (!$("#send").disabled) this.send();
    });
    if (this.sender.unanswered) this.tell("warn", UNKNOWN);
  }

  /** What the ladder shows. */
  get depth() {
    return this.draft.symbol;
  }

  update(view) {
    const moved = view.name !== this.view?.name;
    const priced = view.underlying != null && this.view?.underlying == null;
    const { mode, suggested, setFor, qty, side, market } = this.draft;
    const untouched = suggested && setFor == null && qty === "1" && side === "buy" && !market;
    this.view = view;
    if (moved || (priced && untouched && !this.spent)) {
      this.start(mode);
      this.spent = false;
      if (!this.sender.unanswered) this.tell("", "");
      this.changed();
    }
    this.draw();
  }

  start(mode) {
    const { chain, name: stock } = this.view;
    const calls = chain.slice(chain.indexOf(atTheMoney(this.view))).flatMap((row) => row.C?.symbol ?? []);
    this.draft.suggest(mode, stock, calls);
  }

  pick(symbol, side) {
    this.choose(() => this.draft.pick(symbol, side, this.view.name));
  }

  load(symbol, side, limit) {
    this.choose(() => this.draft.load(symbol, side, limit));
  }

  change(order) {
    this.choose(() => this.draft.change(order));
    $("#ticket").scrollIntoView({ block: "nearest" });
  }

  /** Something else is to be traded. A limit that has been sent has done its work. */
  choose(act) {
    this.edit(() => {
      if (this.spent) this.draft.setFor = null;
      act();
    });
  }

  edit(act) {
    if (!this.view || this.sender.unanswered) return;
    act();
    this.spent = false;
    this.tell("", "");
    this.draw();
    this.changed();
  }

  /** Takes what the user has put in a field. */
  read(field, event) {
    const { draft } = this;
    const typed = field.value.trim();
    // Leaving a field sends `change`, which is no new edit unless `input` has not told of it.
    const held = { side: draft.side, qty: draft.qty, price: draft.limit }[field.name] ?? typed;
    if (event === "change" && held === typed) return;
    if (field.name === "anyway") {
      this.confirmed = field.checked ? this.warned : "";
      return this.draw();
    }
    this.edit(() => {
      if (field.name === "price") draft.setLimit(typed);
      else if (field.name === "market") draft.market = field.checked;
      else if (field.name === "side" || field.name === "qty") draft[field.name] = typed;
    });
  }

  draw() {
    const { view, draft, sender } = this;
    if (!view) return;
    // Until the picture catches up with the legs, there is no market to show or to follow.
    const known = draft.ready && view.asked === draft.symbol;
    const market = known ? marketFor(view, draft.side) : { bid: null, mid: null, ask: null };
    // The limit holds still under the pointer or the cursor, so that the price seen is the price sent.
    const aimed = (this.mouse && $("#send").matches(":hover")) || document.activeElement === fields.price;
    if (!this.spent && !sender.unanswered && !(aimed && known && this.priced === draft.subject)) {
      draft.follow(market);
    }
    this.priced = known ? draft.subject : "";

    this.drawFields(market);
    const stopped = obstacle(draft, fields.order.value) || this.nothingChanged();
    const idle = this.spent || sender.unanswered;
    const found = known && !stopped && !idle ? warnings(draft, market) : new Map();
    // A limit that follows the market is not the user's, so its moves need no new confirmation.
    const own = draft.setFor == null ? "" : draft.limit;
    this.warned = found.size ? [draft.subject, draft.qty, own, draft.market, ...found.keys()].join(" ") : "";
    if (known && this.confirmed !== this.warned) this.confirmed = "";
    $("#warning").hidden = !found.size;
    say($("#warning span"), [...found.values(), "Send it anyway."].join(" "));
    fields.anyway.checked = Boolean(this.confirmed);
    drawPayoff(known && !stopped ? draft : null, market, view);

    const retry = sender.unanswered && (sender.sending ? "Sending…" : `Send again: ${sender.unanswered.words}`);
    say($("#send"), retry || (this.spent ? "Sent" : stopped || this.words()));
    $("#send").className = `primary ${idle || stopped ? "" : draft.side}`;
    const barred = this.spent || !known || stopped || this.confirmed !== this.warned;
    $("#send").disabled = Boolean(sender.unanswered ? sender.sending : barred);
    $("[data-act=again]").hidden = !this.spent || Boolean(draft.changing);
    $("[data-act=give-up]").hidden = !sender.unanswered || sender.sending;
  }

  drawFields(market) {
    const { view, draft } = this;
    const { mode, changing } = draft;
    for (const tab of $("#ticket .tabs").children) {
      tab.setAttribute("aria-pressed", !changing && tab.dataset.mode === mode);
    }
    $("#terms").disabled = Boolean(this.sender.unanswered);
    $("#terms").hidden = this.sender.unanswered != null && this.sender.unanswered.words !== this.words();
    fill($("#legs"), draft.legs.map((leg, n) => this.drawLeg(leg, n)));
    say($("#hint"), changing ? `Changing ${changing.id}. The quantity includes what has filled.` : HINTS[mode]);
    fill($("#natural"), Object.entries(market).map(([label, at]) =>
      h(`button.${label}`, { type: "button", "data-limit": price(at), disabled: at == null },
        h("small", null, label), price(at) || "–")));

    const values = { side: draft.side, qty: draft.qty, price: draft.market ? "" : draft.limit };
    for (const [key, value] of Object.entries(values)) {
      if (fields[key].value.trim() !== value) fields[key].value = value;
    }
    say($("#unit"), draft.unit);
    fields.market.checked = fields.price.disabled = draft.market;
    fields.side.disabled = Boolean(changing);
    for (const field of [fields.tif, fields.order]) field.parentElement.hidden = Boolean(changing);
    const auction = view.settings.coa;
    fields.coa.disabled = mode === "single" || auction === "off";
    fields.coa.parentElement.hidden = mode === "single" || Boolean(changing);
    say($("#coa"), auction === "off" ? "This class has no complex order auction" : `Auction it first (COA, ${auction})`);
  }

  /** A leg as the whole order trades it. */
  drawLeg({ ratio, symbol }, n) {
    const { sign, qty, mode, changing } = this.draft;
    const side = sign * ratio > 0 ? "buy" : "sell";
    const button = (text, label, step) =>
      h("button", { type: "button", "data-leg": n, "data-step": step, "aria-label": label }, text);
    return h("div.leg", { title: symbol },
      h(`b.${side}`, null, `${capital(side)} ${count(Math.abs(ratio) * (/^\d{1,8}$/.test(qty) ? qty : 0))}`),
      h("span", null, series(symbol) ? name(symbol, this.view.name) : `${symbol} shares`),
      mode === "spread" && !changing &&
        [button("−", "Lower the ratio", -1), button("+", "Raise the ratio", 1), button("×", "Remove the leg")]);
  }

  words() {
    const { side, qty, symbol, limit, market, changing, ready } = this.draft;
    const what = ready ? family(symbol) || name(symbol, this.view.name) : "";
    const verb = changing ? `Change to ${side}` : capital(side);
    return `${verb} ${count(+qty)} ${what} at ${market ? "the market" : price(units(limit))}`;
  }

  /** The fields of a change that differ from its order. */
  differences() {
    const { changing, qty, limit, market } = this.draft;
    return {
      ...(+qty !== changing.qty && { qty: +qty }),
      ...(market && changing.price != null && { market }),
      ...(!market && units(limit) !== units(changing.price ?? "") && { price: price(units(limit)) }),
    };
  }

  nothingChanged() {
    const same = this.draft.changing && !Object.keys(this.differences()).length;
    return same ? "Change the quantity or the limit" : "";
  }

  request() {
    const { symbol, side, qty, limit, market, changing } = this.draft;
    const words = this.words();
    if (changing) return { method: "PATCH", path: orderPath(changing), body: this.differences(), words };
    const body = {
      id: fields.order.value || newId(),
      symbol,
      side,
      qty: +qty,
      price: market ? null : price(units(limit)),
      tif: fields.tif.value,
      coa: fields.coa.checked && !fields.coa.disabled,
    };
    return { method: "POST", path: "orders", body, words };
  }

  async send() {
    const retried = Boolean(this.sender.unanswered);
    const request = this.sender.unanswered ?? this.request();
    const answered = this.sender.send(request);
    this.tell("", "");
    this.draw();
    try {
      const { value: order, repeated } = await answered;
      this.spent = true;
      this.confirmed = fields.order.value = "";
      if (this.draft.changing) this.draft.changing = order;
      this.tell(...outcome(order, request.method === "PATCH", repeated && !retried));
    } catch (error) {
      if (this.sender.unanswered) this.tell("warn", error.status ? `${UNKNOWN} (${error.message})` : UNKNOWN);
      else this.tell("bad", `Refused: ${error.message}`);
      // The first try may be the very order that has made this one too late, or its id taken.
      this.spent = retried && !this.sender.unanswered;
    }
    this.draw();
    this.changed();
  }

  giveUp() {
    this.sender.keep(null);
    this.spent = true;
    this.tell("warn", "It may still have gone in. Look under Account before you send another.");
    this.draw();
  }

  tell(tone, text) {
    $("#outcome").className = tone;
    say($("#outcome"), text);
  }
}

function outcome(order, changed, repeated) {
  if (repeated) return ["warn", `Nothing was sent: ${order.id} is this very order, from before.`];
  if (order.state === "cancelled") {
    return ["warn", `${order.filled ? order.id : `Nothing traded. ${order.id} was`} ${progress(order)}`];
  }
  return ["good", changed ? `Changed ${order.id}` : `Accepted as ${order.id}`];
}
