// The partitions that this instance reads.

import { card, h, keyed, meter, setText } from "../dom.js";
import { count } from "../format.js";

/** @typedef {import("../types.js").Partition & {share: number}} Row */

/** @param {Row} partition */
function row({ topic, partition }) {
  const [committed, lag] = [h("td"), h("td")];
  const bar = meter();
  return {
    root: h("tr", {}, h("th", { scope: "row" }, `${topic} / ${partition}`), committed, lag, h("td", { class: "bar amber" }, bar.root)),
    /** @param {Row} now */
    update(now) {
      setText(committed, count(now.committed));
      setText(lag, count(now.lag));
      bar.set(now.share);
    },
  };
}

/** @returns {import("../types.js").Panel} */
export function partitions() {
  const summary = h("span", { class: "muted" });
  const rows = h("tbody");
  const show = keyed(rows, (/** @type {Row} */ p) => `${p.topic}/${p.partition}`, row);
  const head = h("tr", {}, ...["Partition", "Committed", "Lag"].map((title) => h("th", {}, title)), h("td"));
  return {
    root: card("partitions", "Partitions", [summary], h("div", { class: "scroll" }, h("table", {}, h("thead", {}, head), rows))),
    update(status) {
      setText(summary, `${status.partitions.length} on this instance`);
      // Less than a second's work is no backlog, and should not fill a bar.
      const full = Math.max(status.rate, ...status.partitions.map((p) => p.lag));
      show(status.partitions.map((p) => ({ ...p, share: p.lag / full })));
    },
  };
}
