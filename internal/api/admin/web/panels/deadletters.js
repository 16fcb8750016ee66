// Recent dead letters, by reason and in pages. What they hold is only ever shown as text.

import { request } from "../api.js";
import { card, h, keyed, outcome, setText } from "../dom.js";
import { bytes, clock, count } from "../format.js";
import { replay } from "./replay.js";

/** @import {DeadLetter, Panel, Payload} from "../types.js" */

const pageSize = 8;
const refreshAfter = 5000;

/**
 * @param {string} title
 * @param {Payload | undefined} payload
 */
function part(title, payload) {
  if (!payload) return [h("dt", {}, title), h("dd", { class: "muted" }, "null")];
  const notes = [bytes(payload.size), payload.encoding === "base64" && "base64", payload.truncated && "cut short"];
  return [h("dt", {}, `${title} (${notes.filter(Boolean).join(", ")})`), h("dd", {}, h("pre", {}, payload.data))];
}

/**
 * @param {DeadLetter} l
 * @param {ReturnType<typeof replay>} again
 */
function letter(l, again) {
  const button = h("button", { class: "replay" }, "Replay this letter…");
  button.addEventListener("click", () => again.ask(`dead letter ${l.id}`, { ids: [l.id] }));
  return {
    root: h("details", {},
      h("summary", {},
        h("time", { datetime: l.created_at }, clock(l.created_at)),
        h("span", {}, h("span", { class: "badge bad" }, l.reason)),
        h("span", { class: "detail" }, l.detail),
        h("span", { class: "muted place" }, `${l.topic} / ${l.partition} @ ${l.offset}`)),
      h("dl", {},
        h("dt", {}, "Origin"), h("dd", {}, `id ${l.id}, stream ${l.stream}, topic ${l.topic}, partition ${l.partition}, offset ${l.offset}`),
        ...part("Key", l.key), ...part("Value", l.value),
        h("dt", {}, "Headers"), l.headers_truncated
          ? h("dd", { class: "muted" }, "Too large to show. They are in the table enrichd.dead_letters.")
          : h("dd", {}, h("pre", {}, JSON.stringify(l.headers)))),
      button),
  };
}

/** @param {[string, number]} entry */
function reasonOption([reason]) {
  const root = h("option", { value: reason });
  return { root, update: (/** @type {[string, number]} */ [, n]) => setText(root, reason ? `${reason} (${count(n)})` : "All reasons") };
}

/** @returns {Panel} */
export function deadLetters() {
  const filter = h("select", { id: "reason", "aria-label": "Reason", title: "The counts are since this process started" });
  const newer = h("button", { id: "newer", disabled: "" }, "Newer");
  const older = h("button", { id: "older", disabled: "" }, "Older");
  const replayAll = h("button", { id: "replay", disabled: "" }, "Replay all…");
  const again = replay(() => load([]));
  const list = h("div", { class: "letters" });
  const result = outcome();
  const showLetters = keyed(list, (/** @type {DeadLetter} */ l) => String(l.id), (l) => letter(l, again));
  const showReasons = keyed(filter, (/** @type {[string, number]} */ [reason]) => reason, reasonOption);
  /** @type {number[]} the parameter before of each page after the first, up to the one shown */
  let trail = [];
  let next = 0;
  let askedAt = 0;
  let latest = 0;
  let loading = 0;

  /** @param {number[]} to */
  async function load(to) {
    const turn = ++latest;
    const query = new URLSearchParams({ limit: String(pageSize) });
    if (filter.value) query.set("reason", filter.value);
    if (to.length > 0) query.set("before", String(to.at(-1)));
    askedAt = Date.now();
    loading++;
    await result.of(async () => {
      /** @type {{dead_letters: DeadLetter[], next_before?: number}} */
      const page = await request("GET", `dead-letters?${query}`);
      if (turn !== latest) return;
      [trail, next] = [to, page.next_before ?? 0];
      newer.disabled = trail.length === 0;
      older.disabled = next === 0;
      replayAll.disabled = page.dead_letters.length === 0;
      list.dataset.empty = "No dead letters.";
      showLetters(page.dead_letters);
    });
    loading--;
  }

  filter.addEventListener("change", () => load([]));
  replayAll.addEventListener("click", () => {
    const reason = filter.value;
    if (reason) again.ask(`all dead letters with the reason ${reason}`, { reason });
    else again.ask("all dead letters of this pipeline", {});
  });
  newer.addEventListener("click", () => load(trail.slice(0, -1)));
  older.addEventListener("click", () => load([...trail, next]));

  return {
    root: card("dead-letters", "Dead letters", [h("div", { class: "tools" }, filter, replayAll, newer, older)], ...again.parts, result.root, list),
    update(status) {
      if (document.activeElement !== filter) showReasons([["", 0], ...Object.entries(status.dead_letters)]);
      const beingRead = trail.length > 0 || list.querySelector("[open], :focus-visible");
      if (!beingRead && loading === 0 && Date.now() - askedAt >= refreshAfter) load([]);
    },
  };
}
