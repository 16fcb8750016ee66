// The API's replies, as far as the dashboard reads them. api/v1/openapi.json describes each field.

/**
 * @typedef {object} Point
 * @property {string} at
 * @property {number} rate
 * @property {number} row_rate
 * @property {number} lag
 * @property {number} latency_p50_seconds
 * @property {number} latency_p99_seconds
 */

/**
 * @typedef {Point & {
 *   name: string, started: string, ready: boolean, paused: boolean, outages: string[], warnings: string[],
 *   records: number, rows: number, waiting: number, dead_letters: Record<string, number>, skipped: Record<string, number>,
 *   predicted_rate: number, latency_target_seconds: number, bottleneck: string,
 *   stages: Stage[], memory: {limit: number, components: Component[]}, joins?: Joins, lookups: Lookup[], partitions: Partition[],
 *   outputs: Output[], members: Member[],
 * }} Status
 */

/** @typedef {{name: string, kind: string, output: string, detail: string, busy: number}} Stage */
/** @typedef {{name: string, kind: string, destination: string, rows: number}} Output */
/** @typedef {{name: string, budget: number, used?: number}} Component */
/** @typedef {{topic: string, partition: number, committed: number, lag: number}} Partition */
/** @typedef {{id: string, self: boolean, rate: number, lag: number, memory_budget: number, tasks: Task[]}} Member */
/** @typedef {{id: number, memory_bytes: number, disk_bytes: number, result_rate: number, productivity: number, replaying: boolean}} Task */

/**
 * @typedef {{
 *   flush_policy: string, flush_at: string, flush_size: string, tasks: number, replaying: boolean,
 *   memory_budget: number, memory_bytes: number, disk_bytes: number, spilled_bytes: number,
 *   operators: Operator[], streams: JoinedStream[],
 * }} Joins
 */

/**
 * @typedef {{
 *   name: string, state: string, memory_bytes: number, memory_tuples: number, disk_bytes: number, disk_tuples: number,
 *   runs: number, merges: number, results_on_arrival: number, results_from_disk: number, results_unmatched: number,
 * }} Operator
 */

/** @typedef {{name: string, topic: string, watermark?: string, held_by?: number, idle_partitions: number}} JoinedStream */

/**
 * @typedef {{
 *   name: string, table: string, tuning: Tuning, tuples: number, hit_ratio: number, waiting_tuples: number,
 *   probes: Record<string, Probes>, retunings: number, changes: Change[],
 * }} Lookup
 */

/** @typedef {{hot_bytes: number, waiting_bytes: number, probe: string, probe_rows: number, probes: number}} Settings */
/** @typedef {Settings & {pinned: string[], ranges: boolean, predicted_rate: number, measured_rate: number}} Tuning */
/** @typedef {Settings & {predicted_rate: number, hit_ratio: number}} Prediction */
/** @typedef {{count: number, fixed_seconds: number, row_seconds: number}} Probes */
/** @typedef {{at: string, settings: Settings, reason: string}} Change */

/**
 * @typedef {{
 *   id: number, stream: string, topic: string, partition: number, offset: number, key?: Payload, value?: Payload,
 *   headers: Record<string, unknown> | null, headers_truncated: boolean, reason: string, detail: string, created_at: string,
 * }} DeadLetter
 */

/** @typedef {{encoding: string, data: string, size: number, truncated: boolean}} Payload */

/**
 * A part of the page. It builds its elements once, and each poll only updates them, so that focus and typing survive.
 * @typedef {object} Panel
 * @property {HTMLElement} root
 * @property {(status: Status, history: Point[]) => void} update
 */

export {};
