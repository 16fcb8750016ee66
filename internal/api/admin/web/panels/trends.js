// Rate, lag and latency over the last minutes.

import { card, h, setText } from "../dom.js";
import { clock, compact, count, rate, seconds } from "../format.js";
import { key, plot } from "../plot.js";

/** @import {Chart, Sample} from "../drawing.js" */
/** @import {Panel, Point} from "../types.js" */

const minute = 60_000;

/**
 * The shortest of a few windows that holds the history.
 * @param {Point[]} history not empty
 * @returns {Pick<Chart, "range" | "ticks">}
 */
function timeAxis(history) {
  const now = Date.parse(history[history.length - 1].at);
  const age = now - Date.parse(history[0].at);
  const [span, step] = [[1, 0.25], [2, 0.5], [4, 1], [6, 2]].find(([minutes]) => age <= minutes * minute) ?? [10, 2];
  /** @type {Chart["ticks"]} */
  const ticks = [[now, "now"]];
  for (let ago = step; ago <= span; ago += step) ticks.push([now - ago * minute, step < 1 ? `−${ago * 60} s` : `−${ago} min`]);
  return { range: [now - span * minute, now], ticks };
}

/**
 * @param {string} title
 * @param {(y: number) => string} format
 * @param {...Node} legend
 */
function trend(title, format, ...legend) {
  const value = h("b");
  const unit = h("span", { class: "muted" });
  const chart = plot(title, clock, format);
  return {
    root: card("trend", title, [h("span", { class: "legend" }, ...legend)], h("p", { class: "headline" }, value, unit), chart.root),
    value,
    /**
     * @param {string} figure
     * @param {string} words
     * @param {Chart} data
     */
    show(figure, words, data) {
      setText(value, figure);
      setText(unit, words);
      chart.show(data);
    },
  };
}

/** @returns {Panel} */
export function trends() {
  const speed = trend("Rate", compact);
  const lag = trend("Lag", compact);
  const latency = trend("Latency", seconds, key("p99", "violet"), key("median", "teal"));
  return {
    root: h("div", { class: "trends" }, speed.root, lag.root, latency.root),
    update(status, history) {
      const axis = timeAxis(history);
      /** @type {(pick: (p: Point) => number | null) => Sample[]} */
      const samples = (pick) => history.map((p) => [Date.parse(p.at), pick(p)]);
      const { predicted_rate: predicted, latency_target_seconds: target, latency_p99_seconds: p99 } = status;

      speed.show(count(status.rate), "records/s", {
        ...axis, least: 4,
        series: [{ name: "records/s", color: "blue", area: true, samples: samples((p) => p.rate) }],
        level: predicted > 0 ? { y: predicted, label: `predicted under backlog ${rate(predicted)}` } : undefined,
      });
      lag.show(count(status.lag), "records to commit", {
        ...axis, least: 4,
        series: [{ name: "records", color: "amber", area: true, samples: samples((p) => p.lag) }],
      });
      latency.value.classList.toggle("over", p99 > target);
      latency.show(p99 ? seconds(p99) : "–", p99 ? "p99, Kafka to commit" : "nothing committed just now", {
        ...axis, least: 0.01,
        series: [
          { name: "p99", color: "violet", area: true, samples: samples((p) => p.latency_p99_seconds || null) },
          { name: "median", color: "teal", samples: samples((p) => p.latency_p50_seconds || null) },
        ],
        level: { y: target, label: `target ${seconds(target)}` },
      });
    },
  };
}
