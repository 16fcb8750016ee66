// How the setting memory is split, and how much of each part is in use.

import { card, h, keyed, meter, setText } from "../dom.js";
import { bytes, percent } from "../format.js";
import { key } from "../plot.js";

/** @typedef {import("../types.js").Component & {color: string, share: number}} Part */

const colors = ["slate", "violet", "amber", "blue", "teal", "rose", "good"];

/** @param {Part} part */
function slice({ name, color }) {
  const root = h("i", { class: color, title: name });
  return {
    root,
    /** @param {Part} now */
    update(now) {
      root.style.width = `${100 * now.share}%`;
    },
  };
}

/** @param {Part} part */
function row({ name, color }) {
  const [budget, share, used] = [h("td"), h("td"), h("td")];
  const bar = meter();
  return {
    root: h("tr", {}, h("th", { scope: "row" }, key(name, color)), share, budget, used, h("td", { class: `bar ${color}` }, bar.root)),
    /** @param {Part} now */
    update(now) {
      setText(budget, bytes(now.budget));
      setText(share, percent(now.share));
      setText(used, now.used === undefined ? "–" : bytes(now.used));
      bar.root.hidden = now.used === undefined;
      bar.set((now.used ?? 0) / now.budget);
    },
  };
}

/** @returns {import("../types.js").Panel} */
export function memory() {
  const limit = h("span", { class: "muted" });
  const split = h("div", { class: "split", "aria-hidden": "true" });
  const rows = h("tbody");
  const nameOf = (/** @type {Part} */ part) => part.name;
  const views = [keyed(split, nameOf, slice), keyed(rows, nameOf, row)];
  const head = h("tr", {}, ...["Component", "Share", "Budget", "In use"].map((title) => h("th", {}, title)), h("td"));
  return {
    root: card("memory", "Memory", [limit], split, h("table", {}, h("thead", {}, head), rows)),
    update({ memory: { components, limit: all } }) {
      const spare = all - components.reduce((sum, c) => sum + c.budget, 0);
      setText(limit, spare > all / 100 ? `${bytes(all)}, of which ${bytes(spare)} is not allotted` : bytes(all));
      const parts = components.map((c, i) => ({ ...c, color: colors[i % colors.length], share: c.budget / all }));
      for (const show of views) show(parts);
    },
  };
}
