// Sends one file: whole if it is small, and otherwise in chunks that fit the front door.

import { config } from "./config.js";
import { busyOrUnanswered, refusedWith, request, requestOnLeaving } from "./request.js";

const preferredChunk = 8 << 20;
/** S3 joins at most 10,000 parts. */
const maxChunks = 9000;

/**
 * The failed uploads that could not be deleted. Their chunks would take the room that the next try needs.
 * @type {Set<string>}
 */
const leftovers = new Set();

/** @param {string} upload */
async function discard(upload) {
  leftovers.delete(upload);
  await request("DELETE", upload, { retryOn: [] }).catch((error) => refusedWith(error, 404) || leftovers.add(upload));
}

/**
 * @param {File} file @param {string} path
 * @param {{overwrite: boolean, onProgress: (sent: number) => void, signal?: AbortSignal}} options
 * @returns {Promise<void>}
 */
export async function sendFile(file, path, { overwrite, onProgress, signal }) {
  const target = config.files + path;
  const headers = { "X-OC-Mtime": String(Math.floor(file.lastModified / 1000)), ...(!overwrite && { "If-None-Match": "*" }) };
  const chunkSize = Math.min(Math.max(preferredChunk, Math.ceil(file.size / maxChunks)), config.maxRequest || Infinity);
  if (file.size <= chunkSize || !config.uploads) {
    await request("PUT", target, { headers, body: file, onProgress, signal });
    return;
  }
  const upload = `${config.uploads}web-${crypto.getRandomValues(new Uint32Array(4)).join("-")}`;
  const whole = { destination: target, headers: { ...headers, "OC-Total-Length": String(file.size) } };
  await Promise.all([...leftovers].map(discard));
  await request("MKCOL", upload, { ...whole, signal });
  // Nothing could finish it after that, and its chunks would take the room that sending the file again needs.
  const abandon = () => requestOnLeaving("DELETE", upload);
  addEventListener("pagehide", abandon);
  try {
    for (let offset = 0; offset < file.size; offset += chunkSize) {
      const body = file.slice(offset, offset + chunkSize);
      await request("PUT", `${upload}/${offset}`, { body, onProgress: (sent) => onProgress(offset + sent), signal, retryOn: busyOrUnanswered });
    }
    removeEventListener("pagehide", abandon);
    await request("MOVE", `${upload}/.file`, { ...whole, retryOn: busyOrUnanswered });
  } catch (error) {
    removeEventListener("pagehide", abandon);
    // After a 503 the server may still be joining the chunks.
    if (!refusedWith(error, 503)) await discard(upload);
    throw error;
  }
}
