// Turns a chart's data into SVG elements.

import { svg } from "./dom.js";

/** @typedef {[x: number, y: number | null]} Sample null breaks the line */
/** @typedef {{name: string, color: string, samples: Sample[], area?: boolean}} Series color names a CSS class */

/**
 * @typedef {object} Chart
 * @property {Series[]} series
 * @property {[number, number]} range of x
 * @property {[x: number, label: string][]} ticks
 * @property {number} least the lowest top of the y axis
 * @property {{y: number, label: string}} [level] a dashed line
 * @property {{x: number, y: number, label: string}} [mark] a dot
 */

/** @typedef {ReturnType<typeof frameOf>} Frame */

/** A level this many times above the data would flatten it, so it is only named. */
const farAbove = 5;

/**
 * The least round step that is at least x.
 * @param {number} x
 */
function roundStep(x) {
  const power = 10 ** Math.floor(Math.log10(x));
  return power * ([1, 2, 5].find((m) => m * power >= x) ?? 10);
}

/**
 * Maps data to pixels.
 * @param {Chart} chart
 * @param {number} width
 * @param {number} height
 * @param {number} em the font's size
 */
export function frameOf(chart, width, height, em) {
  let most = Math.max(chart.least, chart.mark?.y ?? 0, ...chart.series.flatMap((s) => s.samples.map(([, y]) => y ?? 0)));
  if (chart.level && chart.level.y <= farAbove * most) most = Math.max(most, chart.level.y);
  const step = roundStep(most / 4);
  const steps = Math.ceil(most / step);
  const [left, right, top, bottom] = [4.2 * em, width - em / 2, 1.7 * em, height - 1.8 * em];
  const [from, to] = chart.range;
  return {
    left, right, top, bottom, em, step, steps,
    x: (/** @type {number} */ x) => left + ((right - left) * (x - from)) / (to - from),
    y: (/** @type {number} */ y) => bottom - ((bottom - top) * y) / (step * steps),
    /** The inverse of x. */
    at: (/** @type {number} */ pixel) => from + ((to - from) * (pixel - left)) / (right - left),
  };
}

/**
 * @param {Chart} chart
 * @param {Frame} f
 * @param {(y: number) => string} formatY
 */
export function drawing(chart, f, formatY) {
  const parts = [];
  for (let i = 0; i <= f.steps; i++) {
    const y = Math.round(f.y(i * f.step)) + 0.5;
    parts.push(svg("line", { class: "grid", x1: f.left, x2: f.right, y1: y, y2: y }));
    parts.push(svg("text", { x: f.left - f.em / 2, y: y + f.em / 3, "text-anchor": "end" }, formatY(i * f.step)));
  }
  for (const [at, label] of chart.ticks) {
    const x = f.x(at);
    parts.push(svg("text", { x, y: f.bottom + 1.4 * f.em, "text-anchor": x > f.right - 2 * f.em ? "end" : "middle" }, label));
  }
  parts.push(...chart.series.flatMap((series) => lines(series, f)));
  if (chart.level) parts.push(...level(chart.level, f));
  if (chart.mark) parts.push(...mark(chart.mark, f));
  return parts;
}

/**
 * @param {Series} series
 * @param {Frame} f
 */
function lines(series, f) {
  /** @type {[number, number][][]} */
  const runs = [[]];
  for (const [x, y] of series.samples) {
    if (y === null) runs.push([]);
    else runs[runs.length - 1].push([f.x(x), f.y(y)]);
  }
  let line = "";
  let area = "";
  for (const run of runs.filter((r) => r.length > 0)) {
    const path = `M${run.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join("L")}h0`; // h0 makes a lone sample a dot
    line += path;
    area += `${path}V${f.bottom}H${run[0][0]}Z`;
  }
  const stroke = svg("path", { class: `line ${series.color}`, d: line });
  return series.area ? [svg("path", { class: `area ${series.color}`, d: area }), stroke] : [stroke];
}

/**
 * @param {NonNullable<Chart["level"]>} level
 * @param {Frame} f
 */
function level({ y, label }, f) {
  const beyond = y > f.step * f.steps;
  const at = beyond ? f.top : f.y(y);
  const text = svg("text", { class: "note", x: f.right, y: at - f.em / 2, "text-anchor": "end" }, beyond ? `↑ ${label}` : label);
  return beyond ? [text] : [svg("line", { class: "level", x1: f.left, x2: f.right, y1: at, y2: at }), text];
}

/**
 * @param {NonNullable<Chart["mark"]>} mark
 * @param {Frame} f
 */
function mark({ x, y, label }, f) {
  const [cx, cy] = [f.x(x), f.y(y)];
  const side = cx > (f.left + f.right) / 2 ? -1 : 1;
  const below = cy + 2 * f.em < f.bottom; // the curve is seldom under the dot
  return [
    svg("line", { class: "level", x1: cx, x2: cx, y1: cy, y2: f.bottom }),
    svg("circle", { class: "mark", cx, cy, r: f.em / 2 }),
    svg("text", { class: "note", x: cx + side * 0.7 * f.em, y: cy + (below ? 1.4 : -0.7) * f.em, "text-anchor": side < 0 ? "end" : "start" }, label),
  ];
}
