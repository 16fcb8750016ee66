// Requests to the API, with the token.

const tokenKey = "enrichd-token";
const timeout = 15_000;

/** Fires "unauthorized" when the token is refused, and "changed" after a command. */
export const events = new EventTarget();

export const token = {
  get: () => sessionStorage.getItem(tokenKey),
  /** @param {string} value */
  set: (value) => sessionStorage.setItem(tokenKey, value),
  forget: () => sessionStorage.removeItem(tokenKey),
};

/**
 * Resolves to the reply, or rejects with the problem's detail.
 * @param {string} method
 * @param {string} path below api/v1/
 * @param {object} [body]
 * @returns {Promise<any>}
 */
export async function request(method, path, body) {
  const headers = new Headers();
  const secret = token.get();
  if (secret) {
    // A header holds bytes, so a token beyond ASCII goes as its UTF-8.
    headers.set("Authorization", `Bearer ${String.fromCharCode(...new TextEncoder().encode(secret))}`);
  }
  if (body) headers.set("Content-Type", "application/json");
  const response = await fetch(`api/v1/${path}`, { method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(timeout) });
  if (response.ok) return response.json();
  if (response.status === 401) events.dispatchEvent(new Event("unauthorized"));
  const problem = await response.json().catch(() => ({}));
  throw new Error(problem.detail ?? `HTTP ${response.status}`);
}

/**
 * Sends a request that changes the pipeline, and resolves to the reply.
 * @param {string} method
 * @param {string} path
 * @param {object} [body]
 */
export async function command(method, path, body) {
  const reply = await request(method, path, body);
  events.dispatchEvent(new Event("changed"));
  return reply;
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}
