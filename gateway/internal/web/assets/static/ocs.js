// The OCS requests that the page makes: the server's capabilities, links and shares.

import { config } from "./config.js";
import { request } from "./request.js";

/**
 * A link or a share, in the API's words.
 * @typedef {object} Share
 * @property {string} id
 * @property {number} share_type one of shareTypes
 * @property {string} url empty if only its maker may know it
 * @property {string} uid_owner who made it
 * @property {string} uid_file_owner
 * @property {boolean} can_edit
 * @property {string} path as text, from a slash
 * @property {"file" | "folder"} item_type
 * @property {string} mimetype
 * @property {number} permissions
 * @property {number} stime when it was made, in seconds
 * @property {string | null} expiration "YYYY-MM-DD 00:00:00"
 * @property {string | null} share_with the recipient; a link has it if it has a password
 * @property {string} label
 */

/** @typedef {{permissions: string, expireDate: string, label: string, password?: string}} LinkSettings */

/** @typedef {{shareType: number, shareWith: string}} Recipient an account or a group */

export const shareTypes = { user: 0, group: 1, link: 3 };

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

/** What this server offers. All are false until it has answered. */
export const features = { trash: false, links: false, people: false };

/** @returns {Promise<void>} */
export async function learnFeatures() {
  if (!config.user) return;
  /** @type {{capabilities: {files?: {undelete?: boolean}, files_sharing?: {group_sharing?: boolean, public?: {enabled?: boolean}}}}} */
  const { capabilities } = await ocs("GET", "cloud/capabilities");
  features.trash = Boolean(capabilities.files?.undelete);
  features.links = Boolean(capabilities.files_sharing?.public?.enabled);
  features.people = Boolean(capabilities.files_sharing?.group_sharing);
}

/** Lists the links and shares of all the user's files, or of one path. @param {string | null} path @param {AbortSignal} [signal] @returns {Promise<Share[]>} */
export function listShares(path, signal) {
  return ocs("GET", path === null ? shares : `${shares}?path=/${path}`, undefined, signal);
}

/** Lists what others have shared with the user. @param {AbortSignal} [signal] @returns {Promise<Share[]>} */
export function listReceived(signal) {
  return ocs("GET", `${shares}?shared_with_me=true`, undefined, signal);
}

/**
 * Finds the share that gives a mount. A file's id cannot tell, since JSON's numbers lose its last digits.
 * @param {Share[]} received @param {{name: string, owner: string}} top @returns {Share | undefined}
 */
export function shareOf(received, { name, owner }) {
  return received.find(({ path, uid_file_owner }) => path === `/${name}` && uid_file_owner === owner);
}

/** Finds those whose names hold a text, with the best matches first. @param {string} text @param {number} limit @returns {Promise<Recipient[]>} */
export async function findRecipients(text, limit) {
  /** @typedef {{users: {value: Recipient}[], groups: {value: Recipient}[]}} Matches */
  /** @type {Matches & {exact: Matches}} */
  const { exact, users, groups } = await ocs("GET", `apps/files_sharing/api/v1/sharees?search=${encodeURIComponent(text)}&perPage=${limit}`);
  return [...exact.users, ...exact.groups, ...users, ...groups].map(({ value }) => value);
}

/** @param {string} path @param {LinkSettings} settings @returns {Promise<Share>} */
export function createLink(path, settings) {
  return ocs("POST", `${shares}?path=/${path}`, { ...settings, shareType: String(shareTypes.link) });
}

/** @param {string} path @param {Recipient} recipient @param {string} permissions @returns {Promise<Share>} */
export function createShare(path, { shareType, shareWith }, permissions) {
  return ocs("POST", `${shares}?path=/${path}`, { shareType: String(shareType), shareWith, permissions });
}

/** @param {Share} share @param {LinkSettings | {permissions: string}} settings @returns {Promise<Share>} */
export function updateShare({ id }, settings) {
  return ocs("PUT", `${shares}/${id}`, settings);
}

/** Ends a link or a share, or leaves one that the user has received. @param {Share} share @returns {Promise<void>} */
export function revokeShare({ id }) {
  return ocs("DELETE", `${shares}/${id}`);
}
