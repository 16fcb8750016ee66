// The stages in the order in which records pass them, with the bottleneck marked.

import { card, h, keyed, meter, setText } from "../dom.js";
import { percent } from "../format.js";

/** @import {Panel, Stage, Status} from "../types.js" */

/**
 * What it means if a stage of some kind limits the rate.
 * @type {Record<string, string>}
 */
const meanings = {
  fetch: "Kafka delivers no faster.",
  decode: "Decoding takes the CPU; more cores or instances would help.",
  join: "The stream joins take the CPU or the disk; more memory would help if they spill.",
  filter: "The filter takes the CPU; more instances would help.",
  lookup: "The lookup takes the CPU; more instances would help.",
  master: "The lookup waits for its master; more memory would help.",
  encode: "Expressions and encoding take the CPU; more cores or instances would help.",
  commit: "The output takes rows no faster.",
};

/** @param {Status} status */
function verdict(status) {
  if (status.paused) return "Paused: the partitions are kept, and nothing is consumed.";
  if (!status.ready) return "Waiting.";
  const stage = status.stages.find((s) => s.name === status.bottleneck);
  return stage ? `Limited by ${stage.name}. ${meanings[stage.kind] ?? ""}` : "Keeping up: no stage limits the rate.";
}

/** @param {Stage} stage */
function stageBox({ name, kind, detail }) {
  const busy = h("b");
  const bar = meter();
  const flag = h("span", { class: "flag" }, "bottleneck");
  const root = h("li", { class: `stage ${kind}` }, flag,
    h("span", { class: "name", title: name }, name),
    h("span", { class: "detail", title: detail }, detail),
    h("span", { class: "share" }, busy, kind === "master" ? " waited for" : " busy"), bar.root);
  return {
    root,
    /** @param {Stage & {limits: boolean}} now */
    update(now) {
      setText(busy, percent(now.busy));
      bar.set(now.busy);
      flag.hidden = !now.limits;
      root.classList.toggle("bottleneck", now.limits);
    },
  };
}

/** @returns {Panel} */
export function stages() {
  const summary = h("span", { class: "muted" });
  const list = h("ol");
  const show = keyed(list, (/** @type {Stage & {limits: boolean}} */ s) => `${s.name} ${s.detail}`, stageBox);
  return {
    root: card("stages", "Pipeline", [summary], list),
    update(status) {
      setText(summary, verdict(status));
      show(status.stages.map((stage) => ({ ...stage, limits: stage.name === status.bottleneck })));
    },
  };
}
