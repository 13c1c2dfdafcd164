// The mechanisms and the steps of an allocation, in words. A plug-in's step may have any name.

import { capital, phrase } from "./words.js";

const ALGORITHMS = ["time", "uma", "cuma", "pro-rata", "fallback"];

export const mechanism = (via) => capital(phrase("via", via));

/** Who shared in a step, and how. `role` names those whom the class's algorithm chose among. */
export function step(via, rule, role = "") {
  const how = phrase("rule", `${via} ${rule}`, phrase("rule", rule));
  const amongThem = ALGORITHMS.includes(rule) || how === rule || (via === "sal" && rule === "entitlement");
  return role && amongThem ? `${role}, ${how}` : how;
}
