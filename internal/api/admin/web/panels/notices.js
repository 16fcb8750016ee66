// Outages and warnings.

import { h, keyed } from "../dom.js";

/** @typedef {{title: string, tone: string, text: string}} Notice */

/** @returns {import("../types.js").Panel} */
export function notices() {
  const root = h("div", { class: "notices", role: "log", "aria-label": "Outages and warnings" });
  const show = keyed(root, (/** @type {Notice} */ n) => n.title + n.text, (n) => ({
    root: h("p", { class: `notice ${n.tone}` }, h("strong", {}, n.title), n.text),
  }));
  return {
    root,
    update: (status) => show([
      ...status.outages.map((text) => ({ title: "Waiting", tone: "bad", text })),
      ...status.warnings.map((text) => ({ title: "Warning", tone: "warn", text })),
    ]),
  };
}
