// Controls that pin and free a lookup's settings. A poll never writes into a field.

import { command, request } from "../api.js";
import { h, outcome, setText } from "../dom.js";
import { bytes, count, percent, rate, settings } from "../format.js";

/** @import {Lookup, Prediction, Tuning} from "../types.js" */
/** @typedef {"hot_bytes" | "waiting_bytes" | "probe" | "probe_rows"} Name */

/** @param {string} example */
const textField = (example) => h("input", { placeholder: example, autocomplete: "off", spellcheck: "false", size: 6 });

/**
 * @param {Name} name
 * @param {HTMLInputElement | HTMLSelectElement} field
 * @param {(tuning: Tuning) => string} format
 * @param {(edits: object, then: () => void) => void} send
 */
function control(name, field, format, send) {
  const value = h("b");
  const badge = h("span");
  const free = h("button", { type: "button", class: "free", "aria-label": `Free ${name}` }, "Free");
  const root = h("form", { class: "pin", "data-setting": name },
    h("div", {}, h("code", {}, name), h("p", {}, value, badge)), field, h("button", { "aria-label": `Pin ${name}` }, "Pin"), free);
  field.name = name;
  field.ariaLabel = `New ${name}`;
  /** @type {string | number} */
  let present = "";

  /** What the field holds, as the API takes it. */
  function typed() {
    const text = field.value.trim();
    return /^\d{1,15}$|^\d{1,3}(,\d{3}){1,4}$/.test(text) ? Number(text.replaceAll(",", "")) : text || undefined;
  }

  root.addEventListener("submit", (event) => {
    event.preventDefault();
    const sent = field.value;
    send({ [name]: typed() ?? present }, () => {
      if (field.value === sent) field.value = "";
    });
  });
  // The button is about to be disabled, which would drop the focus.
  free.addEventListener("click", () => send({ [name]: "auto" }, () => document.activeElement === free && field.focus()));

  return {
    root, name, typed,
    /** @param {Tuning} tuning */
    update(tuning) {
      const pinned = tuning.pinned.includes(name);
      present = tuning[name];
      setText(value, format(tuning));
      setText(badge, pinned ? "pinned" : "auto");
      badge.className = pinned ? "badge warn" : "badge";
      free.disabled = !pinned;
    },
  };
}

/** @param {string} path the lookup's */
export function pins(path) {
  const result = outcome();
  /** @type {Parameters<typeof control>[3]} */
  const send = (edits, then) => result.of(async () => {
    await command("PATCH", `${path}/tuning`, edits);
    then();
  });
  const range = h("option", {}, "range");
  const controls = [
    control("hot_bytes", textField("16MiB"), (t) => bytes(t.hot_bytes), send),
    control("waiting_bytes", textField("4MiB"), (t) => bytes(t.waiting_bytes), send),
    control("probe", h("select", {}, h("option", { value: "" }, "as it is"), h("option", {}, "keys"), range), (t) => t.probe, send),
    control("probe_rows", textField("1000"), (t) => count(t.probe_rows), send),
  ];
  const predict = h("button", { class: "predict", title: "Ask the model about the values typed in, without applying them" }, "Predict");
  predict.addEventListener("click", () => result.of(async () => {
    /** @type {Prediction} */
    const p = await request("POST", `${path}/predict`, Object.fromEntries(controls.map((c) => [c.name, c.typed()])));
    return `Expect ${rate(p.predicted_rate)} and ${percent(p.hit_ratio)} hits with ${settings(p)}.`;
  }));

  return {
    root: h("div", { class: "pins" }, h("header", {}, h("h3", {}, "Settings"), h("div", { class: "tools" }, predict)),
      ...controls.map((c) => c.root), result.root),
    /** @param {Lookup} lookup */
    update({ tuning }) {
      range.disabled = !tuning.ranges;
      for (const c of controls) c.update(tuning);
    },
  };
}
