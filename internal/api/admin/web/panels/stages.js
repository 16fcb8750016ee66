// The stages in the order in which records pass them, with the bottleneck marked, and a branch for each of several outputs.

import { card, h, keyed, meter, setText } from "../dom.js";
import { count, percent } from "../format.js";

/** @import {Output, Panel, Stage, Status} from "../types.js" */

/**
 * What it means if a stage of some kind limits the rate.
 * @type {Record<string, string>}
 */
const meanings = {
  fetch: "Kafka delivers no faster.",
  decode: "Decoding takes the CPU; more cores or instances would help.",
  dedupe: "Finding repeats takes the CPU or the disk; more memory would help if the keys spill.",
  join: "The stream joins take the CPU or the disk; more memory would help if they spill.",
  filter: "The filter takes the CPU; more instances would help.",
  unnest: "Splitting arrays takes the CPU; more instances would help.",
  fork: "Copying rows for the outputs takes the CPU; more instances would help.",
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

/** @typedef {Stage & {limits: boolean}} MarkedStage */

/** A row of stages. */
function chain() {
  const root = h("ol");
  return { root, show: keyed(root, (/** @type {MarkedStage} */ s) => `${s.name} ${s.detail}`, stageBox) };
}

/**
 * One output's own stages, and the rows that it has been given.
 * @param {Output} output
 */
function branch({ name, kind, destination }) {
  const own = chain();
  const rows = h("b");
  const label = name === destination ? kind : `${kind} ${destination}`;
  const end = h("div", { class: "stage output" },
    h("span", { class: "name", title: name }, name),
    h("span", { class: "detail", title: label }, label),
    h("span", { class: "share" }, rows, " rows"));
  return {
    root: h("li", { class: "branch" }, own.root, end),
    /** @param {Output & {stages: MarkedStage[]}} now */
    update(now) {
      own.show(now.stages);
      setText(rows, count(now.rows));
    },
  };
}

/** @returns {Panel} */
export function stages() {
  const summary = h("span", { class: "muted" });
  const trunk = chain();
  const branches = h("ul", { "aria-label": "Outputs" });
  const showBranches = keyed(branches, (/** @type {Output & {stages: MarkedStage[]}} */ o) => o.name, branch);
  return {
    root: card("stages", "Pipeline", [summary], trunk.root, branches),
    update(status) {
      setText(summary, verdict(status));
      const marked = status.stages.map((stage) => ({ ...stage, limits: stage.name === status.bottleneck }));
      const outputs = status.outputs.length > 1 ? status.outputs : [];
      trunk.show(marked.filter((stage) => !outputs.some(({ name }) => name === stage.output)));
      showBranches(outputs.map((output) => ({ ...output, stages: marked.filter((stage) => stage.output === output.name) })));
    },
  };
}
