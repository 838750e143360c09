// How one contract is doing, at a glance: its name, its status and its bar.

import { nameOf } from "../service/book.js";
import { percentOf } from "../text/numbers.js";
import { instantOf } from "../text/times.js";
import { address } from "./address.js";
import { h, svg } from "./dom.js";

// In the order in which they need attention.
const STANDINGS = {
  risk: ["At risk", "warn"],
  pausedShort: ["Paused", "warn"],
  onTrack: ["On track", "good"],
  active: ["Active", "plain"],
  paused: ["Paused", "plain"],
  scheduled: ["Scheduled", "plain"],
  ended: ["Ended short", "bad"],
  finished: ["Delivered", "good"],
};
const ORDER = Object.keys(STANDINGS);

export const atRisk = ({ shortfall, status }) => shortfall > 0 && status !== "ended";

export const penaltyAtRisk = (contract) =>
  atRisk(contract) ? contract.shortfall * contract.penalty : 0;

function standing(contract) {
  if (atRisk(contract)) return contract.status === "paused" ? "pausedShort" : "risk";
  return contract.status === "active" && contract.projected !== null ? "onTrack" : contract.status;
}

export const urgency = (contract) => ORDER.indexOf(standing(contract));

export function badge(contract) {
  const [label, tone] = STANDINGS[standing(contract)];
  return h("span", { class: `badge ${tone}` }, label);
}

export const titleOf = ({ id, name }) => name || id;

export const contractLink = (id, name = nameOf(id)) =>
  h(
    "span",
    { class: "name" },
    h("a", { href: address("contract", { id }) }, h("bdi", {}, titleOf({ id, name }))),
    name && [" ", h("small", {}, id)],
  );

export const nameCell = ({ id, name }) => contractLink(id, name);

/** `share` fills the bar, `hoped` extends it faintly, and `mark` is a tick across it. */
export function bar(share, { hoped = 0, mark = null, tone = "" } = {}) {
  const along = (part) => `${(100 * Math.min(1, Math.max(0, part))).toFixed(1)}%`;
  const stretch = (kind, part) =>
    svg("rect", { class: kind, y: 3, height: 6, rx: 3, width: along(part) });
  return svg(
    "svg",
    { class: `bar ${tone}`, "aria-hidden": "true" },
    stretch("track", 1),
    stretch("hoped", hoped),
    stretch("done", share),
    mark > 0 && mark < 1 && svg("rect", { class: "mark", x: along(mark), width: 1.5, height: 12 }),
  );
}

export function progressCell(contract, now) {
  const { delivered, projected, goal } = contract;
  const [start, end] = [instantOf(contract.start), instantOf(contract.end)];
  const mark = start && end ? (now - start) / (end - start) : null;
  const tone = contract.shortfall > 0 ? "warn" : "";
  return h(
    "div",
    { class: "progress" },
    bar(goal ? delivered / goal : 1, { hoped: goal ? projected / goal : 1, mark, tone }),
    h("span", {}, percentOf(delivered, goal)),
  );
}
