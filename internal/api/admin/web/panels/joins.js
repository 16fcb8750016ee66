// The stream joins: their totals and operators, with the watermarks and the settings.

import { card, figure, h, keyed, meter, setText } from "../dom.js";
import { bytes, compact, count, percent } from "../format.js";
import { key } from "../plot.js";
import { joinSettings } from "./joinsettings.js";
import { watermarks } from "./watermarks.js";

/** @import {Joins, Operator, Panel} from "../types.js" */
/** @typedef {Operator & {scale: number}} Row scale is the bytes that fill a bar */

/** @type {Record<string, [text: string, tone: string, meaning: string]>} */
const states = {
  memory: ["in memory", "good", "Joins arriving records with what is in memory"],
  "disk-merge": ["disk merge", "violet", "Joins recent records with the runs on disk"],
  blocked: ["blocked", "warn", "Waits for the merge of a later operator"],
};

/** @type {[field: "results_on_arrival" | "results_from_disk" | "results_unmatched", name: string, color: string][]} */
const origins = [["results_on_arrival", "on arrival", "blue"], ["results_from_disk", "from disk", "violet"], ["results_unmatched", "unmatched", "amber"]];

/**
 * State of one kind: its size, what it consists of, and a bar.
 * @param {string} label
 * @param {string} color
 */
function holding(label, color) {
  const [size, words, bar] = [h("b"), h("span", { class: "muted" }), meter()];
  return {
    root: h("div", { class: color }, h("p", {}, size, ` ${label}`, words), bar.root),
    /** @type {(n: number, scale: number, text: string) => void} */
    set(n, scale, text) {
      setText(size, bytes(n));
      setText(words, text);
      bar.set(n / scale);
    },
  };
}

/** @param {Row} operator */
function operatorRow({ name }) {
  const state = h("span");
  const [memory, disk] = [holding("in memory", "blue"), holding("on disk", "violet")];
  const total = h("b");
  const slices = origins.map(([, , color]) => h("i", { class: color }));
  const shares = origins.map(() => h("span"));
  const legend = origins.map(([, origin, color], i) => h("span", {}, key(origin, color), " ", shares[i]));
  return {
    root: h("li", { class: "operator", "data-operator": name }, h("div", {}, h("h3", {}, `+ ${name.replaceAll("+", " + ")}`), state), memory.root, disk.root,
      h("div", {}, h("p", {}, total, " results", h("span", { class: "muted origins" }, ...legend)), h("div", { class: "split", "aria-hidden": "true" }, ...slices))),
    /** @param {Row} now */
    update(now) {
      const [text, tone, meaning] = states[now.state];
      setText(state, text);
      state.className = `badge ${tone}`;
      state.title = meaning;
      memory.set(now.memory_bytes, now.scale, `${count(now.memory_tuples)} tuples`);
      disk.set(now.disk_bytes, now.scale, `${count(now.disk_tuples)} tuples, ${count(now.runs)} runs, ${compact(now.merges)} merges`);
      const results = origins.reduce((sum, [field]) => sum + now[field], 0);
      setText(total, count(results));
      origins.forEach(([field], i) => {
        slices[i].style.width = `${(100 * now[field]) / results || 0}%`;
        slices[i].hidden = legend[i].hidden = now[field] === 0;
        legend[i].title = count(now[field]);
        setText(shares[i], percent(now[field] / results || 0));
      });
    },
  };
}

/**
 * @param {Joins} joins
 * @returns {[badge: string, words: string]}
 */
function situation({ tasks, replaying, streams }) {
  if (tasks === 0) return ["standing by", "This instance has no task of the join. It takes over if another stops."];
  if (replaying) return ["replaying", "Rebuilding the state from the topics. Results that were committed are not written again."];
  return ["", streams.map((s) => s.name).join(" + ") + (tasks > 1 ? `, in ${tasks} tasks` : "")];
}

/** @returns {Panel} */
export function joins() {
  const badge = h("span", { class: "badge warn" });
  const words = h("span", { class: "muted" });
  const totals = ["Memory", "Disk", "Spilled so far"].map(figure);
  const [memory, disk, spilled] = totals;
  const list = h("ol");
  const show = keyed(list, (/** @type {Row} */ op) => op.name, operatorRow);
  const [times, settings] = [watermarks(), joinSettings()];
  const root = card("joins", "Stream joins", [badge, words, h("dl", { class: "figures" }, ...totals.map((f) => f.root))],
    list, h("div", { class: "columns" }, times.root, settings.root));
  return {
    root,
    update({ joins: now }) {
      root.hidden = !now;
      if (!now) return;
      const [flag, text] = situation(now);
      badge.hidden = !flag;
      setText(badge, flag);
      setText(words, text);
      memory.set(`${bytes(now.memory_bytes)} of ${bytes(now.memory_budget)}`);
      disk.set(bytes(now.disk_bytes));
      spilled.set(bytes(now.spilled_bytes));
      const scale = Math.max(now.memory_budget, ...now.operators.map((op) => op.disk_bytes));
      show(now.operators.map((op) => ({ ...op, scale })));
      times.update(now);
      settings.root.hidden = now.streams.length === 1; // dedupe alone has no flush policy
      settings.update(now);
    },
  };
}
