// What each place of the file browser lists, and what can be done there.

import { fileActions, shareAction } from "./actions.js";
import { config } from "./config.js";
import { favourites, list, maxResults, search } from "./dav.js";
import { newEntry } from "./entry.js";
import { counted } from "./format.js";
import { features, learnFeatures, listShares } from "./ocs.js";
import { decode, encodePath, lastName, lineage, parentOf } from "./paths.js";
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
  const top = { favourites: "Favourites", links: "Links" }[view] ?? config.topName;
  return ["", ...lineage(path)].map((each) => ({ name: each ? decode(lastName(each)) : top, place: { ...place, path: each } }));
}

/** @param {Place} place @param {AbortSignal} signal @returns {Promise<View>} */
export async function loadView({ view, path, term }, signal) {
  switch (view) {
    case "search":
      return searchView(term, signal);
    case "favourites":
      return { entries: withFolders(await favourites(signal)), actions: fileActions, empty: { icon: "star", text: "What you mark as a favourite appears here." } };
    case "links":
      return linksView(signal);
    case "trash":
      return (await import("./trash.js")).trashView(path, signal);
    default:
      return {
        entries: await list(path, signal), actions: fileActions,
        empty: { icon: "folder", text: config.canCreate ? "This folder is empty. Drop files or folders here to upload them." : "This folder is empty." },
      };
  }
}

/** Notes on each entry which folder it is in. @param {Entry[]} entries @returns {Entry[]} */
function withFolders(entries) {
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

/** @param {AbortSignal} signal @returns {Promise<View>} */
async function linksView(signal) {
  await learnFeatures();
  if (!features.links) return { entries: [], actions: [], empty: { icon: "link", text: "Links are turned off on this server." } };
  /** @type {Map<string, Entry>} */
  const shared = new Map();
  /** @type {Map<string, Set<string>>} the other accounts that have shared each path */
  const makers = new Map();
  for (const share of await listShares(null, signal)) {
    const path = encodePath(share.path);
    if (!share.can_edit) makers.set(path, (makers.get(path) ?? new Set()).add(share.uid_owner));
    shared.set(path, newEntry(path, { isFolder: share.item_type === "folder", type: share.mimetype, time: share.stime * 1000, isShared: true }));
  }
  const entries = withFolders([...shared.values()]).map((entry) => {
    const others = makers.get(entry.path);
    return others ? { ...entry, note: `${entry.note} · shared by ${[...others].join(", ")}` } : entry;
  });
  return {
    entries, actions: [shareAction], opens: () => shareAction, timeTitle: "Shared",
    empty: { icon: "link", text: "You have no links. To make one, select a file or a folder and choose Share." },
  };
}

/** Returns what opening an entry leads to; null is the viewer. @param {View} view @param {Entry} entry @returns {Place | Action | null} */
export function targetOf(view, entry) {
  if (view.opens) return view.opens(entry);
  return entry.isFolder ? folderPlace(entry.path) : null;
}
