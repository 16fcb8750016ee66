// All instances of the pipeline, and their tasks.

import { card, h, keyed, meter, setText } from "../dom.js";
import { bytes, compact, count, rate } from "../format.js";

/** @import {Member, Task} from "../types.js" */
/** @typedef {Member & {joins: boolean}} Row */

/** @param {Task} task */
function chip({ id }) {
  const root = h("span", {}, String(id));
  return {
    root,
    /** @param {Task} now */
    update(now) {
      root.className = `badge ${now.replaying ? "violet" : now.disk_bytes > 0 ? "amber" : "slate"}`;
      const state = `: ${bytes(now.memory_bytes)} in memory, ${bytes(now.disk_bytes)} on disk, productivity ${compact(now.productivity)}`;
      root.title = `Task ${id}${now.replaying ? ", replaying" : ""}${now.memory_bytes + now.disk_bytes > 0 ? state : ""}`;
    },
  };
}

/** @param {Row} member */
function row({ id, self }) {
  const name = h("th", { scope: "row" }, id, " ", self ? h("span", { class: "badge blue" }, "this instance") : "");
  const [tasks, idle] = [h("div", { class: "tasks" }), h("span", { class: "muted" }, "stands by")];
  const showTasks = keyed(tasks, (/** @type {Task} */ t) => String(t.id), chip);
  const [memory, disk, productivity, speed, lag] = [h("td"), h("td"), h("td"), h("td"), h("td")];
  const bar = meter();
  const ofJoins = [memory, h("td", { class: "bar" }, bar.root), disk, productivity];
  return {
    root: h("tr", {}, name, h("td", {}, tasks, idle), ...ofJoins, speed, lag),
    /** @param {Row} now */
    update(now) {
      const sum = (/** @type {(t: Task) => number} */ of) => now.tasks.reduce((total, t) => total + of(t), 0);
      const [inMemory, onDisk] = [sum((t) => t.memory_bytes), sum((t) => t.disk_bytes)];
      showTasks([...now.tasks].sort((a, b) => a.id - b.id));
      idle.hidden = now.tasks.length > 0;
      for (const cell of ofJoins) cell.hidden = !now.joins;
      setText(memory, `${bytes(inMemory)} of ${bytes(now.memory_budget)}`);
      bar.set(inMemory / now.memory_budget);
      setText(disk, bytes(onDisk));
      const state = inMemory + onDisk;
      setText(productivity, state > 0 ? compact(sum((t) => t.productivity * (t.memory_bytes + t.disk_bytes)) / state) : "–");
      setText(speed, rate(now.rate));
      setText(lag, count(now.lag));
    },
  };
}

/** @returns {import("../types.js").Panel} */
export function members() {
  const summary = h("span", { class: "muted" });
  const rows = h("tbody");
  const show = keyed(rows, (/** @type {Row} */ m) => m.id, row);
  const ofJoins = [
    h("th", { title: "Against the size at which spilling starts" }, "Join memory"),
    h("td"),
    h("th", {}, "Disk"),
    h("th", { title: "Results a second for each MiB of state" }, "Productivity"),
  ];
  const head = h("tr", {}, h("th", {}, "Instance"), h("th", {}, "Tasks"), ...ofJoins, h("th", {}, "Rate"), h("th", {}, "Lag"));
  return {
    root: card("members", "Instances", [summary], h("div", { class: "scroll" }, h("table", {}, h("thead", {}, head), rows))),
    update({ members: all, joins }) {
      const working = all.filter((m) => m.tasks.length > 0).length;
      const together = rate(all.reduce((total, m) => total + m.rate, 0));
      setText(summary, `${working} at work${working < all.length ? `, ${all.length - working} standing by` : ""}, ${together} in all`);
      for (const cell of ofJoins) cell.hidden = !joins;
      show(all.map((m) => ({ ...m, joins: Boolean(joins) })));
    },
  };
}
