// The rate that the cost model predicts for each size of a lookup's cache, with the setting in force marked.

import { request } from "../api.js";
import { h, outcome } from "../dom.js";
import { bytes, compact, rate, settings } from "../format.js";
import { key, plot } from "../plot.js";

/** @import {Chart, Sample} from "../drawing.js" */
/** @import {Lookup, Prediction, Tuning} from "../types.js" */

const refreshAfter = 5000;
const kinds = [["keys", "blue"], ["range", "teal"]];

/**
 * @param {Prediction[]} points
 * @param {Tuning} tuning
 * @returns {Chart}
 */
function chartOf(points, tuning) {
  const most = Math.max(1024, tuning.hot_bytes, ...points.map((p) => p.hot_bytes));
  const step = 2 ** Math.ceil(Math.log2(most / 5));
  /** @type {Chart["ticks"]} */
  const ticks = [];
  for (let x = 0; x <= most; x += step) ticks.push([x, bytes(x)]);
  const series = kinds.map(([name, color]) => ({
    name, color, area: name === tuning.probe,
    samples: points.filter((p) => p.probe === name).map((p) => /** @type {Sample} */ ([p.hot_bytes, p.predicted_rate])).sort((a, b) => a[0] - b[0]),
  }));
  const label = `${tuning.pinned.length > 0 ? "pinned" : "chosen"} ${rate(tuning.predicted_rate)}`;
  return {
    range: [0, most], ticks, least: 4,
    series: series.filter((s) => s.samples.length > 0),
    mark: tuning.predicted_rate > 0 ? { x: tuning.hot_bytes, y: tuning.predicted_rate, label } : undefined,
  };
}

/** @param {string} path the lookup's */
export function curve(path) {
  const chart = plot("Predicted rate by cache size", (x) => `cache ${bytes(x)}`, compact);
  const legend = kinds.map(([name, color]) => key(name, color));
  const result = outcome();
  /** @type {Prediction[]} */
  let points = [];
  /** @type {Tuning} */
  let tuning;
  let asked = { at: 0, settings: "" };

  return {
    root: h("div", { class: "curve" },
      h("header", {}, h("h3", {}, "Predicted rate by cache size"), h("span", { class: "legend" }, ...legend)), chart.root, result.root),
    /** @param {Lookup} lookup */
    update(lookup) {
      tuning = lookup.tuning;
      legend[1].hidden = !tuning.ranges;
      chart.show(chartOf(points, tuning));
      if (Date.now() - asked.at < refreshAfter && asked.settings === settings(tuning)) return;
      asked = { at: Date.now(), settings: settings(tuning) };
      result.of(async () => {
        points = (await request("GET", `${path}/curve`)).points;
        chart.show(chartOf(points, tuning));
        return points.length > 0 ? "" : "The model has no curve yet.";
      });
    },
  };
}
