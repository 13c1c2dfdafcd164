// Builds and updates the page. A string only ever becomes a text node or an attribute's value,
// so nothing that a member typed can become markup.

export const $ = (selector) => document.querySelector(selector);

/** h("span.bid", {title: "..."}, children). Children that are null or false are left out. */
export function h(name, attributes, ...children) {
  const [tag, ...classes] = name.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.className = classes.join(" ").trim();
  return furnish(element, attributes, children);
}

/** A strategy's name, which may wrap only between its legs or before its expiry. */
export const unbroken = (name) =>
  name.split(/(?<=·) | (?=[+−]\d)/).flatMap((part) => [" ", h("span.unbroken", null, part)]).slice(1);

export const svg = (tag, attributes, ...children) =>
  furnish(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function furnish(element, attributes, children) {
  for (const [key, value] of Object.entries(attributes ?? {})) {
    if (value != null && value !== false) setAttribute(element, key, value);
  }
  element.append(...children.flat().filter((child) => child != null && child !== false));
  return element;
}

function setAttribute(element, name, value) {
  // The content security policy allows styles only through the object model.
  if (name === "style") element.style.cssText = value;
  else element.setAttribute(name, value);
}

const calm = matchMedia("(prefers-reduced-motion: reduce)");

/** Makes `old` look like `fresh` in place, so that a click, the focus or a hover survives. */
function morph(old, fresh) {
  if (old.nodeName !== fresh.nodeName) return old.replaceWith(fresh);
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data === fresh.data) return;
    old.data = fresh.data;
    return flash(old.parentElement);
  }
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) setAttribute(old, name, value);
  }
  fill(old, ...fresh.childNodes);
}

function flash(element) {
  if (!element.hasAttribute("data-flash") || calm.matches) return;
  // In steps, since a smooth fade would repaint a busy chain on every frame.
  element.animate([{ backgroundColor: "#74b0ff38" }, {}], { duration: 500, easing: "steps(2)" });
}

export function fill(parent, ...children) {
  const old = [...parent.childNodes];
  const fresh = children.flat().filter(Boolean);
  fresh.forEach((child, n) => (n < old.length ? morph(old[n], child) : parent.append(child)));
  old.slice(fresh.length).forEach((child) => child.remove());
}

const drawn = new WeakMap(); // for each list: key -> its element, and the item that it shows

/** Shows one element an item, and draws only the items that changed. */
export function list(parent, items, keyOf, draw) {
  const before = drawn.get(parent) ?? new Map();
  const now = new Map();
  for (const item of items) {
    const key = keyOf(item);
    const text = JSON.stringify(item);
    const known = before.get(key);
    if (known && known.text !== text) morph(known.element, draw(item));
    now.set(key, { text, element: known?.element ?? draw(item) });
  }
  for (const [key, { element }] of before) if (!now.has(key)) element.remove();
  let next = parent.firstChild;
  for (const { element } of now.values()) {
    if (element === next) next = next.nextSibling;
    else parent.insertBefore(element, next);
  }
  drawn.set(parent, now);
}

const steadied = new WeakMap(); // for each list: key -> the item that it last had there
let mouse = false; // a finger leaves an element "hovered" for good
addEventListener("pointerover", ({ pointerType }) => (mouse = pointerType === "mouse"));

/**
 * Keeps a list's items in their places while the pointer is on it, or `hold` is set: new ones go to
 * the end. One that has left the list stays meanwhile if `keep` says so.
 */
export function steady(parent, items, keyOf, { hold = false, keep = () => false } = {}) {
  const fresh = new Map(items.map((item) => [keyOf(item), item]));
  const held = hold || (mouse && parent.matches(":hover"));
  const before = held ? [...(steadied.get(parent) ?? [])] : [];
  const now = new Map([...before.filter(([key, item]) => fresh.has(key) || keep(item)).slice(0, 100), ...fresh]);
  steadied.set(parent, now);
  return [...now.values()];
}

export function say(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Calls `act` with the data attributes of whichever button inside `parent` is pressed. */
export function onPress(parent, act) {
  parent.addEventListener("click", (event) => {
    const button = event.target.closest("button");
    if (button) act(button.dataset);
  });
}

/** The same, but not for the second click of a double click, by when another button may be there. */
export function onFirstPress(parent, act) {
  parent.addEventListener("click", (event) => {
    const button = event.target.closest("button");
    if (button && event.detail < 2) act(button.dataset);
  });
}
