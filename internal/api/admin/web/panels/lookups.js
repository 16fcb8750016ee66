// A card for each lookup: its figures, the model's curve, its settings and the tuner's decisions.

import { command } from "../api.js";
import { card, figure, h, keyed, outcome, setText } from "../dom.js";
import { clock, count, percent, rate, seconds, settings } from "../format.js";
import { curve } from "./curve.js";
import { pins } from "./pins.js";

/** @import {Change, Lookup, Panel} from "../types.js" */

function decisions() {
  const total = h("span", { class: "muted" });
  const list = h("ol", { class: "scroll", "data-empty": "The tuner has changed nothing yet." });
  const show = keyed(list, (/** @type {Change} */ change) => change.at, (change) => ({
    root: h("li", {}, h("time", { datetime: change.at }, clock(change.at)),
      h("div", {}, h("p", {}, change.reason), h("p", { class: "muted" }, settings(change.settings)))),
  }));
  return {
    root: h("div", { class: "decisions" }, h("header", {}, h("h3", {}, "Decisions"), total), list),
    /** @param {Lookup} lookup */
    update(lookup) {
      setText(total, `${count(lookup.retunings)} so far`);
      show([...lookup.changes].reverse());
    },
  };
}

function figures() {
  const all = ["Measured", "Predicted under backlog", "Cache hits", "Waiting rows", "Probes", "Cost of a probe"].map(figure);
  const [measured, predicted, hits, waiting, probes, cost] = all;
  return {
    root: h("dl", { class: "figures" }, ...all.map((f) => f.root)),
    /** @param {Lookup} lookup */
    update(lookup) {
      const { tuning } = lookup;
      const inForce = lookup.probes[tuning.probe];
      const unit = tuning.probe === "range" ? "row" : "key";
      measured.set(rate(tuning.measured_rate));
      predicted.set(tuning.predicted_rate ? rate(tuning.predicted_rate) : "–");
      hits.set(percent(lookup.hit_ratio));
      waiting.set(count(lookup.waiting_tuples));
      probes.set(count(Object.values(lookup.probes).reduce((sum, p) => sum + p.count, 0)));
      cost.set(inForce?.count ? `${seconds(inForce.fixed_seconds)} + ${seconds(inForce.row_seconds)}/${unit}` : "–");
    },
  };
}

/** @param {Lookup} lookup */
function lookupCard({ name, table }) {
  const path = `lookups/${encodeURIComponent(name)}`;
  const [numbers, ...columns] = [figures(), curve(path), pins(path), decisions()];
  const result = outcome();
  const invalidate = h("button", { class: "invalidate", title: "Forget the cached master rows" }, "Invalidate cache");
  invalidate.addEventListener("click", () => result.of(async () => {
    await command("POST", `${path}/invalidate`);
    return `Emptied at ${clock(Date.now())}.`;
  }));
  return {
    root: card("lookup", `Lookup ${name}`, [h("code", { class: "muted" }, table), h("div", { class: "tools" }, result.root, invalidate)],
      numbers.root, h("div", { class: "columns" }, ...columns.map((column) => column.root))),
    /** @param {Lookup} now */
    update(now) {
      for (const part of [numbers, ...columns]) part.update(now);
    },
  };
}

/** @returns {Panel} */
export function lookups() {
  const root = h("div", { class: "lookups" });
  const show = keyed(root, (/** @type {Lookup} */ lookup) => lookup.name, lookupCard);
  return { root, update: (status) => show(status.lookups) };
}
