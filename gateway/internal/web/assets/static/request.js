// Sends requests through the tunnel, so that they pass front doors that know only GET and POST.

import { config } from "./config.js";

const maxTries = 12;

/** The statuses with which the server says that it has done nothing, and may do it later. */
const busy = [429, 503];

/** The words of the one such refusal that lasts. */
const suspended = "the owner of this share has been disabled";

/** With these too a request may succeed later, but it may also have happened already. */
export const busyOrUnanswered = [...busy, 0, 502, 504];

export class Refusal extends Error {
  /** @param {number} status 0 if the server was not reached @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {unknown} error @param {...number} statuses @returns {boolean} */
export function refusedWith(error, ...statuses) {
  return error instanceof Refusal && statuses.includes(error.status);
}

/**
 * @typedef {object} Options
 * @property {Record<string, string>} [headers]
 * @property {string} [destination] the route for the Destination header
 * @property {Blob | string | URLSearchParams} [body] a string is XML
 * @property {(sent: number) => void} [onProgress]
 * @property {AbortSignal} [signal]
 * @property {number[]} [retryOn] the statuses after which to try again
 * @property {(refusal: Refusal) => boolean} [isFinal] picks refusals after which not to, whatever their status
 */

/** @typedef {{status: number, body: Blob, header: (name: string) => string | null}} Reply */

/**
 * Sends a request, and rejects with a Refusal unless it succeeds.
 * @param {string} method @param {string} route under the base URL @param {Options} [options]
 * @returns {Promise<Reply>}
 */
export async function request(method, route, options = {}) {
  for (let tries = 1; ; tries++) {
    const reply = await sendOnce(method, route, options);
    if (reply.status >= 200 && reply.status < 300) return reply;
    const refusal = new Refusal(reply.status, await causeOf(reply));
    if (tries === maxTries || !(options.retryOn ?? busy).includes(reply.status) || refusal.message === suspended || options.isFinal?.(refusal)) throw refusal;
    await new Promise((resume) => setTimeout(resume, tries * 1000));
  }
}

/** Sends a request that outlives the page, and asks for no reply. @param {string} method @param {string} route @returns {void} */
export function requestOnLeaving(method, route) {
  fetch(config.base + "/tunnel", { method: "POST", keepalive: true, headers: { "Bucketdav-Method": method, "Bucketdav-Target": route } }).catch(() => {});
}

/** Uses XMLHttpRequest, as fetch reports no progress. @param {string} method @param {string} route @param {Options} options @returns {Promise<Reply>} */
function sendOnce(method, route, { headers, destination, body, onProgress, signal }) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const post = new XMLHttpRequest();
    post.open("POST", config.base + "/tunnel");
    post.responseType = "blob";
    const all = { ...headers, "Bucketdav-Method": method, "Bucketdav-Target": route, "Content-Type": "application/octet-stream" };
    for (const [name, value] of Object.entries(all)) post.setRequestHeader(name, value);
    if (destination) post.setRequestHeader("Destination", config.base + destination);
    if (body instanceof URLSearchParams) post.setRequestHeader("Bucketdav-Wrapped-Content-Type", "application/x-www-form-urlencoded");
    if (typeof body === "string") post.setRequestHeader("Bucketdav-Wrapped-Content-Type", "application/xml; charset=utf-8");
    if (onProgress) post.upload.onprogress = (event) => onProgress(event.loaded);
    const abort = () => post.abort();
    signal?.addEventListener("abort", abort);
    post.onloadend = () => {
      signal?.removeEventListener("abort", abort);
      if (signal?.aborted) reject(signal.reason);
      else resolve({ status: post.status, body: post.response ?? new Blob(), header: (name) => post.getResponseHeader(name) });
    };
    post.send(body);
  });
}

/** Finds the server's explanation in a WebDAV or an OCS error. @param {Reply} reply @returns {Promise<string>} */
async function causeOf({ status, body }) {
  if (status === 0) return "the server cannot be reached";
  if (status === 401) return "you are signed out; reload the page";
  const text = await body.text();
  const cause = body.type.includes("json")
    ? JSON.parse(text).ocs?.meta?.message
    : new DOMParser().parseFromString(text, "application/xml").getElementsByTagName("s:message")[0]?.textContent;
  return cause || `the server answered ${status}`;
}

/**
 * Sends a request that only reads, and returns the whole text of its multistatus reply.
 * The tunnel leaves such a reply compressed, and sends it in slices if it is larger than the front door's cap.
 * @param {string} method @param {string} route @param {Options} options
 * @returns {Promise<string>}
 */
export async function requestListing(method, route, options) {
  let [received, whole] = [new Blob(), ""];
  for (let restarts = 0; restarts < 3; ) {
    const reply = await request(method, route, { ...options, headers: { ...options.headers, "Bucketdav-From": String(received.size) } });
    const described = reply.header("Bucketdav-Whole") ?? ""; // its length and digest
    if (received.size > 0 && described !== whole || described && reply.body.size === 0) {
      received = new Blob();
      restarts++;
      continue;
    }
    [received, whole] = [new Blob([received, reply.body]), described];
    if (!whole || received.size >= parseInt(whole)) return textOf({ ...reply, body: received });
  }
  throw new Error("the folder keeps changing while it is being listed; try again");
}

/** @param {Reply} reply @returns {Promise<string>} */
export function textOf({ body, header }) {
  if (header("Bucketdav-Wrapped-Content-Encoding") !== "gzip") return body.text();
  return new Response(body.stream().pipeThrough(new DecompressionStream("gzip"))).text();
}
