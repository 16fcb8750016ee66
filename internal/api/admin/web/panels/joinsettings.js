// Controls for how the stream joins flush to disk. A poll never writes into a field.

import { command } from "../api.js";
import { h, outcome, setText } from "../dom.js";

/** @import {Joins} from "../types.js" */

/**
 * @param {"flush_policy" | "flush_at" | "flush_size"} name
 * @param {HTMLInputElement | HTMLSelectElement} field
 * @param {ReturnType<typeof outcome>} result
 */
function control(name, field, result) {
  const value = h("b");
  const root = h("form", { class: "pin", "data-setting": name },
    h("div", {}, h("code", {}, name), h("p", {}, value)), field, h("button", { "aria-label": `Set ${name}` }, "Set"));
  field.name = name;
  field.required = true;
  field.ariaLabel = `New ${name}`;
  root.addEventListener("submit", (event) => {
    event.preventDefault();
    const sent = field.value;
    result.of(async () => {
      // The API takes a bare number for a fraction. Here one from 1 up is a percentage.
      await command("PATCH", "joins/tuning", { [name]: sent.trim() + (Number(sent) >= 1 ? "%" : "") });
      if (field.value === sent) field.value = "";
    });
  });
  return { root, update: (/** @type {Joins} */ joins) => setText(value, joins[name]) };
}

export function joinSettings() {
  const result = outcome();
  const share = (/** @type {string} */ example) => h("input", { placeholder: example, autocomplete: "off", size: 6 });
  const policies = ["adaptive-global", "early-flush", "productivity"].map((policy) => h("option", {}, policy));
  const controls = [
    control("flush_policy", h("select", {}, h("option", { value: "" }, "as it is"), ...policies), result),
    control("flush_at", share("90%"), result),
    control("flush_size", share("5%"), result),
  ];
  return {
    root: h("div", { class: "join-settings" }, h("header", {}, h("h3", {}, "Settings")), ...controls.map((c) => c.root), result.root),
    /** @param {Joins} joins */
    update(joins) {
      for (const c of controls) c.update(joins);
    },
  };
}
