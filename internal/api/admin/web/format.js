// Numbers and times as text.

const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

/** @param {number} n */
const rounded = (n) => (n >= 100 ? Math.round(n) : Number(n.toPrecision(3)));

/** @param {number} n */
export const compact = (n) => short.format(n < 1 ? Number(n.toFixed(2)) : n);

/** @param {number} n */
export const count = (n) => whole.format(n);

/** @param {number} n */
export const rate = (n) => `${compact(n)}/s`;

/** @param {number} share */
export const percent = (share) => (share > 0 && share < 0.005 ? "<1%" : `${Math.round(100 * share)}%`);

/** @param {number} n */
export function bytes(n) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(n, 1)) / 10));
  return `${rounded(n / 1024 ** power)} ${units[power]}`;
}

/** @param {number} s */
export function seconds(s) {
  if (s === 0) return "0";
  if (s < 1e-3) return `${rounded(s * 1e6)} µs`;
  if (s < 1) return `${rounded(s * 1e3)} ms`;
  if (s < 600) return `${rounded(s)} s`;
  return s < 7200 ? `${rounded(s / 60)} min` : `${rounded(s / 3600)} h`;
}

/** @param {number} s */
export function uptime(s) {
  const minutes = Math.floor(s / 60);
  const hours = Math.floor(minutes / 60);
  if (hours >= 24) return `${Math.floor(hours / 24)} d ${hours % 24} h`;
  if (hours > 0) return `${hours} h ${minutes % 60} min`;
  return minutes > 0 ? `${minutes} min` : `${Math.max(0, Math.floor(s))} s`;
}

/**
 * The local time, with the date if that is not today's.
 * @param {string | number} time
 */
export function clock(time) {
  const at = new Date(time);
  const text = at.toLocaleTimeString("en-GB");
  if (at.toDateString() === new Date().toDateString()) return text;
  return `${at.toLocaleDateString("en-GB", { day: "numeric", month: "short" })} ${text}`;
}

/** @param {import("./types.js").Settings} s */
export function settings(s) {
  const probe = s.probe === "range" ? `ranges of ${count(s.probe_rows)} rows` : `${count(s.probe_rows)} keys a probe`;
  return `cache ${bytes(s.hot_bytes)}, waiting ${bytes(s.waiting_bytes)}, ${probe}, ${s.probes} in flight`;
}

/** @param {Record<string, number>} counts */
export const total = (counts) => Object.values(counts).reduce((sum, n) => sum + n, 0);
