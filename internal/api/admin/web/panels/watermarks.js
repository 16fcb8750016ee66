// Each joined stream's watermark, and the partition that holds it back.

import { h, keyed, setText } from "../dom.js";
import { clock, count, seconds } from "../format.js";

/** @import {JoinedStream, Joins} from "../types.js" */
/** @typedef {JoinedStream & {behind: number, slowest: boolean}} Row behind is in seconds, and NaN without a watermark */

/** @param {Row} stream */
function row({ name }) {
  const flag = h("span", { class: "badge", title: "Its watermark is furthest behind" }, "slowest");
  const [watermark, behind, heldBy, idle] = [h("td"), h("td"), h("td"), h("td")];
  return {
    root: h("tr", { "data-stream": name }, h("th", { scope: "row" }, name, " ", flag), watermark, behind, heldBy, idle),
    /** @param {Row} now */
    update(now) {
      flag.hidden = !now.slowest;
      setText(watermark, now.watermark ? clock(now.watermark) : "none yet");
      watermark.title = now.watermark ?? "A partition has had no record, and is not idle";
      setText(behind, now.behind > 0 ? seconds(now.behind) : "–");
      setText(heldBy, now.held_by === undefined ? "–" : `${now.topic} / ${now.held_by}`);
      setText(idle, count(now.idle_partitions));
    },
  };
}

export function watermarks() {
  const rows = h("tbody");
  const show = keyed(rows, (/** @type {Row} */ s) => s.name, row);
  const head = h("tr", {}, ...["Stream", "Watermark", "Behind the leader", "Held back by", "Idle partitions"].map((title) => h("th", {}, title)));
  return {
    root: h("div", { class: "watermarks" }, h("header", {}, h("h3", {}, "Event time")), h("div", { class: "scroll" }, h("table", {}, h("thead", {}, head), rows))),
    /** @param {Joins} joins */
    update({ streams }) {
      const times = streams.map((s) => (s.watermark ? Date.parse(s.watermark) : -Infinity));
      const [least, most] = [Math.min(...times), Math.max(...times)];
      show(streams.map((s, i) => ({ ...s, behind: s.watermark ? (most - times[i]) / 1000 : NaN, slowest: times[i] === least && least < most })));
    },
  };
}
