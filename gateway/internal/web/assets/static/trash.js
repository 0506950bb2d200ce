// The trash, on the routes that Nextcloud's apps use.

import { forAll } from "./batch.js";
import { config } from "./config.js";
import { change, propfind, toEntry } from "./dav.js";
import { choose, confirmLoss } from "./dialogs.js";
import { element } from "./dom.js";
import { describe, named } from "./format.js";
import { features } from "./ocs.js";
import { encodeName, lastName, lineage } from "./paths.js";
import { refusedWith } from "./request.js";

/** @import {Action} from "./actions.js" */
/** @import {Entry} from "./entry.js" */
/** @import {Resource} from "./multistatus.js" */
/** @import {Place} from "./place.js" */
/** @import {View} from "./views.js" */

const bin = `/remote.php/dav/trashbin/${encodeName(config.user)}/`;
const root = `${bin}trash/`;
const props = "<d:resourcetype/><d:getcontenttype/><oc:size/><oc:fileid/><nc:has-preview/><nc:trashbin-filename/><nc:trashbin-original-location/><nc:trashbin-deletion-time/>";
const lifecycle = "The content stays in the bucket as old versions, until a lifecycle rule of the bucket removes them.";
const teamsStay = " What comes from a team folder stays in the trash, since others may need it.";

/** @type {Action} */
const restore = {
  label: "Restore", icon: "restore", appliesTo: () => config.canChange,
  run: (entries) => forAll(entries, { doing: "Restoring", done: "restored" },
    ({ path }) => change("MOVE", root + path, { destination: `${bin}restore/${lastName(path)}` })),
};

/** @type {Action} */
const askToRestore = {
  ...restore,
  run: async ([entry]) => (await choose(`Restore ${named([entry])}?`, [{ label: "Restore", className: "primary" }], element("p", {}, `It was ${entry.note}.`))) && restore.run([entry]),
};

/** @type {Action} */
const purge = {
  label: "Remove", icon: "trash", key: "Delete", isDangerous: true,
  appliesTo: () => config.canChange,
  run: async (entries) => (await confirmLoss(`Remove ${named(entries)} from the trash?`, lifecycle, "Remove"))
    && forAll(entries, { doing: "Removing", done: "removed" }, ({ path }) => change("DELETE", root + path)),
};

/** @type {Action} */
const purgeAll = {
  label: "Empty the trash", icon: "trash", isDangerous: true,
  appliesTo: (entries) => config.canChange && entries.length > 0,
  run: async () => (await confirmLoss("Empty the trash?", lifecycle + (features.people ? teamsStay : ""), "Empty the trash")) && change("DELETE", root),
};

/** @param {string} path @returns {Place} */
function placeOf(path) {
  return { view: "trash", path, term: "" };
}

/** Returns the names along the path that an item had. @param {Resource} resource @returns {string[]} */
function originOf({ props }) {
  return (props.get("trashbin-original-location") ?? "").split("/").filter(Boolean);
}

/** @param {Resource} resource @returns {Entry} */
function toTrashed(resource) {
  const [entry, origin] = [toEntry(resource, root), originOf(resource)];
  return {
    ...entry, name: origin.at(-1) ?? "", note: `in ${origin.slice(0, -1).join("/") || config.topName}`,
    time: Number(resource.props.get("trashbin-deletion-time") ?? 0) * 1000,
    previewAt: `${config.base}/index.php/apps/files_trashbin/preview?fileId=${entry.fileId}`,
  };
}

/** @param {string} path of a folder in the trash @param {AbortSignal} signal @returns {Promise<View>} */
export async function trashView(path, signal) {
  /** @type {Resource[]} */
  let resources;
  try {
    resources = await propfind(root + path, props, 1, signal);
  } catch (error) {
    if (!refusedWith(error, 409)) throw error;
    return { entries: [], actions: [], empty: { icon: "trash", text: `There is no trash. ${describe(error)}` } };
  }
  const [own, ...items] = resources;
  const folders = lineage(path);
  const undo = element("a", { href: `${config.base}/web/history` }, "Undo by date");
  return {
    entries: items.map(toTrashed), actions: [restore, purge], tools: path ? [] : [purgeAll], timeTitle: "Deleted",
    crumbs: [{ name: "Trash", place: placeOf("") }, ...folders.map((each, i) => ({ name: originOf(own).at(i - folders.length) ?? "", place: placeOf(each) }))],
    opens: (entry) => (entry.isFolder ? placeOf(entry.path) : askToRestore),
    hint: [
      `Items stay here for up to ${config.trashDays} days. Even if you empty the trash, old versions stay in the bucket until a lifecycle rule removes them. `,
      undo, " also finds what other tools have deleted.",
      features.people && " It covers only your own files. What is deleted in a share goes to its owner’s trash.",
    ],
    empty: { icon: "trash", text: path ? "This folder was empty." : "The trash is empty." },
  };
}
