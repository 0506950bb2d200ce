// What can be done with selected files and folders.

import { forAll } from "./batch.js";
import { config } from "./config.js";
import { Conflicts, writeBeside } from "./conflicts.js";
import { change, setFavourite, transfer } from "./dav.js";
import { askName, confirmLoss } from "./dialogs.js";
import { download } from "./download.js";
import { may } from "./entry.js";
import { isolatedText, named } from "./format.js";
import { lockActions } from "./locks.js";
import { features, listReceived, listShares, revokeShare, shareOf, shareTypes } from "./ocs.js";
import { contains, encodeName, encodePath, join, lastName, lineage, parentOf } from "./paths.js";
import { refusedWith, request } from "./request.js";

/** @import {Entry} from "./entry.js" */

/**
 * @typedef {object} Action
 * @property {string} label
 * @property {string} icon
 * @property {(entries: Entry[]) => boolean} appliesTo
 * @property {(entries: Entry[]) => Promise<unknown>} run
 * @property {string} [key] that runs it
 * @property {boolean} [isDangerous]
 * @property {boolean} [onlyReads] so that the listing need not be fetched again
 */

const isOwner = config.user !== "";

/** @type {Action} */
export const shareAction = {
  label: "Share", icon: "share",
  appliesTo: (entries) => entries.length === 1 && (features.links || features.people && !entries[0].mount),
  run: async ([entry]) => (await import("./sharing.js")).showSharing(entry),
};

/** @type {Action} */
export const leaveAction = {
  label: "Leave", icon: "sign-out", key: "Delete", isDangerous: true,
  appliesTo: (entries) => entries.every((entry) => entry.isMountTop && may("delete", entry)),
  run: leave,
};

/** @type {Action[]} */
export const fileActions = [
  { label: "Download", icon: "download", onlyReads: true, appliesTo: () => true, run: download },
  shareAction,
  {
    label: "Favourite", icon: "star",
    appliesTo: (entries) => isOwner && config.canChange && !entries.every((entry) => entry.isFavourite),
    run: (entries) => forAll(entries, { doing: "Marking", done: "added to the favourites" }, ({ path }) => setFavourite(path, true)),
  },
  {
    label: "Unfavourite", icon: "star",
    appliesTo: (entries) => isOwner && config.canChange && entries.every((entry) => entry.isFavourite),
    run: (entries) => forAll(entries, { doing: "Unmarking", done: "removed from the favourites" }, ({ path }) => setFavourite(path, false)),
  },
  { label: "Rename", icon: "rename", key: "F2", appliesTo: (entries) => entries.length === 1 && may("rename", entries[0]), run: ([entry]) => rename(entry) },
  {
    label: "Move", icon: "move",
    appliesTo: (entries) => entries.every((entry) => !entry.isMountTop && may("move", entry)),
    run: (entries) => moveOrCopy("MOVE", outermost(entries)),
  },
  { label: "Copy", icon: "copy", appliesTo: () => config.canChange, run: (entries) => moveOrCopy("COPY", outermost(entries)) },
  {
    label: "Versions", icon: "history",
    appliesTo: (entries) => isOwner && entries.length === 1 && !entries[0].isFolder,
    run: async ([entry]) => (await import("./versions.js")).showVersions(entry),
  },
  ...lockActions,
  {
    label: "Delete", icon: "trash", key: "Delete", isDangerous: true,
    appliesTo: (entries) => entries.every((entry) => !entry.isMountTop && may("delete", entry)),
    run: (entries) => remove(outermost(entries)),
  },
  leaveAction,
];

/** Drops entries that lie in a folder among them, as search results can. @param {Entry[]} entries @returns {Entry[]} */
function outermost(entries) {
  const paths = new Set(entries.map(({ path }) => path));
  return entries.filter(({ path }) => !lineage(parentOf(path)).some((folder) => paths.has(folder)));
}

/** Says plainly that a name is taken. @param {string} name @param {number} status that means so @returns {(error: unknown) => never} */
function explainTaken(name, status) {
  return (error) => {
    throw refusedWith(error, status) ? new Error(`${named([{ name }])} exists already`) : error;
  };
}

/** Asks for a name, and makes a folder. @param {string} parent @returns {Promise<string | null>} its path, unless it is cancelled */
export async function createFolder(parent) {
  const name = await askName("New folder", "Create");
  if (name === "") return null;
  const path = join(parent, encodeName(name));
  await request("MKCOL", config.files + path).catch(explainTaken(name, 405));
  return path;
}

/** @param {Entry} entry @returns {Promise<void>} */
async function rename(entry) {
  const name = await askName(`Rename ${named([entry])}`, "Rename", entry.name);
  if (name === "" || name === entry.name) return;
  const to = join(parentOf(entry.path), encodeName(name));
  await forAll([entry], { doing: "Renaming", done: "renamed" }, () => transfer("MOVE", entry.path, to, false).catch(explainTaken(name, 412)));
}

/** @param {"MOVE" | "COPY"} method @param {Entry[]} entries @returns {Promise<void>} */
async function moveOrCopy(method, entries) {
  const words = method === "MOVE" ? { verb: "Move", doing: "Moving", done: "moved" } : { verb: "Copy", doing: "Copying", done: "copied" };
  const folder = await (await import("./picker.js")).pickFolder(words.verb, entries, createFolder);
  if (folder === null) return;
  const stop = new AbortController();
  const conflicts = new Conflicts(stop, entries.length > 1);
  await forAll(entries, words, async ({ path, isFolder }) => {
    const target = join(folder, lastName(path));
    const write = (/** @type {string} */ to, /** @type {boolean} */ overwrite) => transfer(method, path, to, overwrite);
    if (target !== path) return conflicts.write(target, isFolder, write);
    return method === "COPY" && writeBeside(target, isFolder, write);
  }, stop);
}

/** Says who loses an entry that is deleted, and who can get it back. @param {Entry} entry @returns {string[]} */
function consequencesOf({ mount, owner, isShared }) {
  const others = mount || isShared ? ["What is shared is deleted for everybody."] : [];
  if (!features.trash) return [...others, "You cannot undo this here."];
  if (mount === "shared") return [...others, `It goes to the trash of ${isolatedText(owner)}, not to yours.`];
  if (mount === "group") return [...others, "The members who can change the team folder find it in their trash."];
  return [...others, "You can restore from the trash what you delete."];
}

/** @param {Entry[]} entries @returns {Promise<void>} */
async function remove(entries) {
  const given = features.people && entries.some(({ isFolder, isShared }) => isFolder || isShared) ? await listShares(null).catch(() => []) : [];
  const endsShares = given.some(({ path, share_type }) => share_type !== shareTypes.link && entries.some((entry) => contains(entry.path, encodePath(path))));
  const consequence = [...new Set(entries.flatMap(consequencesOf)), ...(endsShares ? ["Shares of what you delete end for good."] : [])].join(" ");
  if (!(await confirmLoss(`Delete ${named(entries)}?`, consequence, "Delete"))) return;
  await forAll(entries, { doing: "Deleting", done: "deleted" }, ({ path, etag }) =>
    change("DELETE", config.files + path, { headers: { "If-Match": etag } }).catch((error) => {
      throw refusedWith(error, 412) ? new Error("it has changed since it was listed; look at it again first") : error;
    }));
}

/** Goes by the shares' ids, since a DELETE of the path could meet a file that has taken the name. @param {Entry[]} entries @returns {Promise<void>} */
async function leave(entries) {
  const consequence = "No file is deleted. What you leave goes from your files and your devices, and only its owner can share it with you again.";
  if (!(await confirmLoss(`Leave ${named(entries)}?`, consequence, "Leave"))) return;
  const received = await listReceived();
  await forAll(entries, { doing: "Leaving", done: "left" }, async (entry) => {
    const share = shareOf(received, entry);
    if (!share) throw new Error("it is no longer shared with you");
    await revokeShare(share);
  });
}
