// Replays dead letters, once the user has confirmed it.

import { command } from "../api.js";
import { h, outcome, setText } from "../dom.js";
import { count } from "../format.js";

/** @param {{replayed: number, skipped: number}} reply */
function report({ replayed, skipped }) {
  const done = replayed === 0 ? "Nothing was replayed." : `Replayed ${count(replayed)}. What fails again comes back as a new dead letter.`;
  return skipped === 0 ? done : `${done} Skipped ${count(skipped)}: input of a stream join, or too large to have been kept.`;
}

/**
 * Repeats the request until no letter is left.
 * @param {object} which
 * @param {(text: string) => void} tell is given the progress
 */
async function replayAll(which, tell) {
  const sum = { replayed: 0, skipped: 0 };
  for (let range = {}; ;) {
    /** @type {{replayed: number, skipped: number, next?: {after: number, before: number}}} */
    const reply = await command("POST", "dead-letters/replay", { ...which, ...range });
    sum.replayed += reply.replayed;
    sum.skipped += reply.skipped;
    if (!reply.next) return report(sum);
    range = reply.next;
    tell(`Replayed ${count(sum.replayed)} so far. Keep this page open for the rest.`);
  }
}

/** @param {() => void} replayed is called after each replay */
export function replay(replayed) {
  const question = h("h3", { id: "replay-question" });
  const cancel = h("button", { class: "cancel", autofocus: "" }, "Cancel");
  const confirm = h("button", { class: "primary confirm" }, "Replay");
  const dialog = h("dialog", { "aria-labelledby": question.id }, question,
    h("p", { class: "muted" }, "A letter leaves this list and goes through the pipeline again, once. That cannot be undone."),
    h("div", { class: "tools" }, cancel, confirm));
  const result = outcome();
  let body = {};
  cancel.addEventListener("click", () => dialog.close());
  confirm.addEventListener("click", () => {
    dialog.close();
    result.of(() => replayAll(body, (text) => setText(result.root, text))).then(replayed);
  });
  return {
    parts: [dialog, result.root],
    /**
     * @param {string} what in words
     * @param {{reason?: string, ids?: number[]}} which
     */
    ask(what, which) {
      body = which;
      setText(question, `Replay ${what}?`);
      dialog.showModal();
    },
  };
}
