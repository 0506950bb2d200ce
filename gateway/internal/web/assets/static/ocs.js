// The OCS requests that the page makes: the server's capabilities, and links.

import { config } from "./config.js";
import { request } from "./request.js";

/**
 * A link, in the API's words.
 * @typedef {object} Share
 * @property {string} id
 * @property {string} url empty if only its maker may know it
 * @property {string} uid_owner who made it
 * @property {boolean} can_edit
 * @property {string} path as text, from a slash
 * @property {"file" | "folder"} item_type
 * @property {string} mimetype
 * @property {number} permissions
 * @property {number} stime when it was made, in seconds
 * @property {string | null} expiration "YYYY-MM-DD 00:00:00"
 * @property {string | null} share_with set if it has a password
 * @property {string} label
 */

/** @typedef {{permissions: string, expireDate: string, label: string, password?: string}} ShareSettings */

const shares = "apps/files_sharing/api/v1/shares";

/**
 * @template T
 * @param {string} method @param {string} route @param {Record<string, string>} [fields] @param {AbortSignal} [signal]
 * @returns {Promise<T>}
 */
async function ocs(method, route, fields, signal) {
  const target = `/ocs/v2.php/${route}${route.includes("?") ? "&" : "?"}format=json`;
  const reply = await request(method, target, { headers: { "OCS-APIRequest": "true" }, body: fields && new URLSearchParams(fields), signal });
  return JSON.parse(await reply.body.text()).ocs.data;
}

/** What this server offers. Both are false until it has answered. */
export const features = { trash: false, links: false };

/** @returns {Promise<void>} */
export async function learnFeatures() {
  if (!config.user) return;
  /** @type {{capabilities: {files?: {undelete?: boolean}, files_sharing?: {public?: {enabled?: boolean}}}}} */
  const { capabilities } = await ocs("GET", "cloud/capabilities");
  features.trash = Boolean(capabilities.files?.undelete);
  features.links = Boolean(capabilities.files_sharing?.public?.enabled);
}

/** Lists all links, or those to one path. @param {string | null} path @param {AbortSignal} [signal] @returns {Promise<Share[]>} */
export function listShares(path, signal) {
  return ocs("GET", path === null ? shares : `${shares}?path=/${path}`, undefined, signal);
}

/** @param {string} path @param {ShareSettings} settings @returns {Promise<Share>} */
export function createShare(path, settings) {
  return ocs("POST", `${shares}?path=/${path}`, { ...settings, shareType: "3" });
}

/** @param {Share} share @param {ShareSettings} settings @returns {Promise<Share>} */
export function updateShare({ id }, settings) {
  return ocs("PUT", `${shares}/${id}`, settings);
}

/** @param {Share} share @returns {Promise<void>} */
export function revokeShare({ id }) {
  return ocs("DELETE", `${shares}/${id}`);
}
