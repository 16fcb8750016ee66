// Follows the status while the tab is visible, and keeps the last ten minutes.

import { events, request } from "./api.js";

/** @import {Point, Status} from "./types.js" */

const interval = 1000;
const kept = 600_000;
/** After a longer silence, the server's history fills the gap. */
const gap = 3000;

/**
 * @param {(status: Status, history: Point[]) => void} show
 * @param {(error: unknown) => void} lost
 */
export function poller(show, lost) {
  /** @type {Point[]} */
  let history = [];
  let timer = 0;
  let running = false;
  let latest = 0; // only the latest poll may show its reply and go on

  async function fetchState() {
    /** @type {Status} */
    const status = await request("GET", "status");
    const now = Date.parse(status.at);
    const last = history.at(-1);
    /** @type {Point[]} */
    const earlier = last && Math.abs(now - Date.parse(last.at)) <= gap ? history : (await request("GET", "history")).points;
    const { at, rate, row_rate, lag, latency_p50_seconds, latency_p99_seconds } = status;
    const points = earlier.filter((p) => Date.parse(p.at) < now && Date.parse(p.at) >= now - kept);
    return { status, points: [...points, { at, rate, row_rate, lag, latency_p50_seconds, latency_p99_seconds }] };
  }

  async function poll() {
    const turn = ++latest;
    clearTimeout(timer);
    if (!running || document.hidden) return;
    const state = await fetchState().catch((error) => {
      if (turn === latest) lost(error);
    });
    if (turn !== latest) return;
    timer = setTimeout(poll, interval);
    if (state) {
      history = state.points;
      show(state.status, history);
    }
  }

  document.addEventListener("visibilitychange", poll);
  events.addEventListener("changed", poll);
  return {
    /** @param {boolean} on */
    run(on) {
      running = on;
      poll();
    },
  };
}
