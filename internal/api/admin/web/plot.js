// A line chart that follows its box's size, and whose values the pointer or the arrow keys read out.

import { h, setText, svg } from "./dom.js";
import { drawing, frameOf } from "./drawing.js";

/** @import {Chart, Frame, Sample} from "./drawing.js" */

/**
 * @param {Sample[]} samples
 * @param {number} x
 * @returns {Sample | undefined}
 */
function nearest(samples, x) {
  return samples.reduce((best, s) => (Math.abs(s[0] - x) < Math.abs(best[0] - x) ? s : best), samples[0]);
}

/**
 * @param {string} label
 * @param {(x: number) => string} formatX
 * @param {(y: number) => string} formatY
 */
export function plot(label, formatX, formatY) {
  const data = svg("g");
  const cursorLayer = svg("g");
  const readout = h("div", { class: "readout", role: "status" });
  const root = h("div", { class: "plot", tabindex: 0, role: "group", "aria-label": `${label}. The arrow keys read its values.` },
    svg("svg", { "aria-hidden": "true" }, data, cursorLayer), readout);
  /** @type {Chart | undefined} */
  let chart;
  /** @type {Frame | undefined} */
  let frame;
  /** @type {number | undefined} in pixels */
  let cursor;

  function draw() {
    if (!chart || root.clientWidth === 0) return;
    frame = frameOf(chart, root.clientWidth, root.clientHeight, parseFloat(getComputedStyle(root).fontSize));
    data.replaceChildren(...drawing(chart, frame, formatY));
    moveCursor(cursor);
  }

  /** @param {number | undefined} pixel */
  function moveCursor(pixel) {
    cursor = pixel;
    cursorLayer.replaceChildren();
    const at = chart && frame && pixel !== undefined && nearest(chart.series.flatMap((s) => s.samples), frame.at(pixel));
    if (!chart || !frame || !at) return setText(readout, "");
    const x = frame.x(at[0]);
    const lines = [formatX(at[0])];
    cursorLayer.append(svg("line", { class: "cursor", x1: x, x2: x, y1: frame.top, y2: frame.bottom }));
    for (const { name, color, samples } of chart.series) {
      const [sx, sy] = nearest(samples, at[0]) ?? [0, null];
      lines.push(`${name}: ${sy === null ? "none" : formatY(sy)}`);
      if (sy !== null) cursorLayer.append(svg("circle", { class: `dot ${color}`, cx: frame.x(sx), cy: frame.y(sy), r: frame.em / 3 }));
    }
    setText(readout, lines.join("\n"));
    readout.classList.toggle("left", x > (frame.left + frame.right) / 2);
  }

  root.addEventListener("pointermove", (event) => moveCursor(event.clientX - root.getBoundingClientRect().left));
  root.addEventListener("pointerleave", () => moveCursor(undefined));
  root.addEventListener("blur", () => moveCursor(undefined));
  root.addEventListener("keydown", (event) => {
    if (event.key === "Escape") moveCursor(undefined);
    if (!frame || (event.key !== "ArrowLeft" && event.key !== "ArrowRight")) return;
    event.preventDefault();
    const step = ((event.key === "ArrowLeft" ? -1 : 1) * (frame.right - frame.left)) / 40;
    moveCursor(Math.min(frame.right, Math.max(frame.left, cursor === undefined ? frame.right : cursor + step)));
  });
  new ResizeObserver(draw).observe(root);

  return {
    root,
    /** @param {Chart} next */
    show(next) {
      chart = next;
      draw();
    },
  };
}

/**
 * A legend's entry.
 * @param {string} name
 * @param {string} color
 */
export function key(name, color) {
  return h("span", { class: "key" }, h("i", { class: color }), name);
}
