// The pipeline's name, state and totals, and pause and resume.

import { command } from "../api.js";
import { figure, h, outcome, setText } from "../dom.js";
import { count, total, uptime } from "../format.js";

/** @import {Panel} from "../types.js" */

/** @returns {Panel & {disconnected: () => void}} */
export function header() {
  const name = h("h1");
  const state = h("span", { id: "state", role: "status" });
  const [records, rows, waiting, dead, skipped, up] = ["Records", "Rows", "Waiting", "Dead letters", "Skipped", "Up"].map(figure);
  const toggle = h("button", { id: "pause" });
  const result = outcome();
  waiting.root.title = "Records that wait for a master row, or to be replayed";
  let paused = false;
  toggle.addEventListener("click", () => result.of(async () => {
    await command("POST", paused ? "resume" : "pause");
  }));

  /**
   * @param {string} text
   * @param {string} tone
   */
  function showState(text, tone) {
    setText(state, text);
    state.className = `badge state ${tone}`;
    document.title = `${name.textContent} · ${text} · enrichd`;
  }

  return {
    root: h("header", { class: "top" },
      h("img", { src: "static/icon.svg", alt: "enrichd" }), name, state,
      h("dl", { class: "figures" }, records.root, rows.root, waiting.root, dead.root, skipped.root, up.root), toggle, result.root),
    update(status) {
      paused = status.paused;
      setText(name, status.name);
      if (paused) showState("Paused", "warn");
      else if (status.ready) showState("Running", "good");
      else showState("Waiting", "bad");
      setText(toggle, paused ? "Resume" : "Pause");
      toggle.classList.toggle("primary", paused);
      records.set(count(status.records));
      rows.set(count(status.rows));
      waiting.set(count(status.waiting));
      dead.set(count(total(status.dead_letters)));
      skipped.set(count(total(status.skipped)));
      skipped.root.title = Object.entries(status.skipped).map(([cause, n]) => `${cause}: ${count(n)}`).join("\n");
      up.set(uptime((Date.parse(status.at) - Date.parse(status.started)) / 1000));
    },
    disconnected: () => showState("Disconnected", "bad"),
  };
}
