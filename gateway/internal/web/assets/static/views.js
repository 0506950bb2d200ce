// What each place of the file browser lists, and what can be done there.

import { fileActions } from "./actions.js";
import { config } from "./config.js";
import { favourites, list, maxResults, roomIn, search } from "./dav.js";
import { may, mountName } from "./entry.js";
import { counted, formatSize } from "./format.js";
import { decode, lastName, lineage, parentOf } from "./paths.js";
import { folderPlace } from "./place.js";

/** @import {Action} from "./actions.js" */
/** @import {Child} from "./dom.js" */
/** @import {Entry} from "./entry.js" */
/** @import {Place} from "./place.js" */

/**
 * @typedef {object} View
 * @property {Entry[]} entries
 * @property {Action[]} actions on entries
 * @property {{icon: string, text: string}} empty what to show instead of no entries
 * @property {Entry} [folder] the one among the files that is open
 * @property {Action[]} [tools] on the view as a whole
 * @property {Crumb[]} [crumbs] if they differ from those of crumbsOf
 * @property {Child[]} [hint] to show above the entries
 * @property {string} [timeTitle] of the time column, if it is not "Modified"
 * @property {(entry: Entry) => Place | Action | null} [opens] what opening an entry leads to, if not its folder or the viewer
 */

/** @typedef {{name: string, place: Place}} Crumb */

/** Returns the way from the top of a view to a place. @param {Place} place @returns {Crumb[]} */
export function crumbsOf(place) {
  const { view, path, term } = place;
  if (view === "search") return [{ name: `Search for “${term}”`, place }];
  if (view === "trash") return [{ name: "Trash", place: { ...place, path: "" } }];
  const top = { favourites: "Favourites", shared: "Shared" }[view] ?? config.topName;
  return ["", ...lineage(path)].map((each) => ({ name: each ? decode(lastName(each)) : top, place: { ...place, path: each } }));
}

/** @param {Place} place @param {AbortSignal} signal @returns {Promise<View>} */
export async function loadView({ view, path, term }, signal) {
  switch (view) {
    case "search":
      return searchView(term, signal);
    case "favourites":
      return { entries: withFolders(await favourites(signal)), actions: fileActions, empty: { icon: "star", text: "What you mark as a favourite appears here." } };
    case "shared":
      return (await import("./shared.js")).sharedView(signal);
    case "trash":
      return (await import("./trash.js")).trashView(path, signal);
    default:
      return folderView(path, signal);
  }
}

/** @param {string} path @param {AbortSignal} signal @returns {Promise<View>} */
async function folderView(path, signal) {
  const { folder, entries } = await list(path, signal);
  return {
    folder, entries, actions: fileActions, hint: folder.mount ? [await describeMount(folder, signal)] : [],
    empty: { icon: "folder", text: may("add", folder) ? "This folder is empty. Drop files or folders here to upload them." : "This folder is empty." },
  };
}

/** Says whose a folder is, and how much room its owner's quota leaves. @param {Entry} folder @param {AbortSignal} signal @returns {Promise<string>} */
async function describeMount(folder, signal) {
  if (!may("add", folder)) return `${mountName(folder)} · you cannot add anything here`;
  const room = await roomIn(folder.path, signal);
  return mountName(folder) + (room < 0 ? "" : ` · ${formatSize(room)} free`);
}

/** Notes on each entry which folder it is in. @param {Entry[]} entries @returns {Entry[]} */
export function withFolders(entries) {
  return entries.map((entry) => ({ ...entry, note: `in ${decode(parentOf(entry.path)) || config.topName}` }));
}

/** @param {string} term @param {AbortSignal} signal @returns {Promise<View>} */
async function searchView(term, signal) {
  const entries = withFolders(await search(term, signal));
  return {
    entries, actions: fileActions, empty: { icon: "search", text: "No name holds this text." },
    hint: entries.length < maxResults ? [] : [`These are the newest ${counted(maxResults, "result")}. Type more to find older ones.`],
  };
}

/** Returns what opening an entry leads to; null is the viewer. @param {View} view @param {Entry} entry @returns {Place | Action | null} */
export function targetOf(view, entry) {
  if (view.opens) return view.opens(entry);
  return entry.isFolder ? folderPlace(entry.path) : null;
}
