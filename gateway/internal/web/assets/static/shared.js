// The view of what the user has shared, and of what is shared with them.

import { leaveAction, shareAction } from "./actions.js";
import { list } from "./dav.js";
import { newEntry } from "./entry.js";
import { isolatedText } from "./format.js";
import { features, learnFeatures, listReceived, listShares, shareOf, shareTypes } from "./ocs.js";
import { contains, encodePath } from "./paths.js";
import { folderPlace } from "./place.js";
import { withFolders } from "./views.js";

/** @import {Entry} from "./entry.js" */
/** @import {Share} from "./ocs.js" */
/** @import {View} from "./views.js" */

/** @param {Share[]} shares all of one file or folder @returns {Entry} */
function toGiven(shares) {
  const [{ path, item_type, mimetype, uid_file_owner }] = shares;
  const links = shares.filter(({ share_type }) => share_type === shareTypes.link);
  const names = (/** @type {string} */ lead, /** @type {string[]} */ all) => all.length > 0 && `${lead} ${[...new Set(all)].map(isolatedText).join(", ")}`;
  const [entry] = withFolders([newEntry(encodePath(path), {
    isFolder: item_type === "folder", type: mimetype, time: Math.max(...shares.map(({ stime }) => stime)) * 1000,
    isLinked: links.length > 0, isShared: links.length < shares.length, owner: uid_file_owner,
  })]);
  const people = names("with", shares.filter((share) => !links.includes(share))
    .map(({ share_with, share_type, permissions }) => `${share_type === shareTypes.group ? "the group " : ""}${share_with}${permissions === 1 ? "" : " (can change)"}`));
  const makers = names("link by", links.filter(({ can_edit }) => !can_edit).map(({ uid_owner }) => uid_owner));
  return { ...entry, note: [people, makers, entry.note].filter(Boolean).join(" · ") };
}

/** Returns the shares and the team folders at the top of the home. @param {AbortSignal} signal @returns {Promise<Entry[]>} */
async function mounts(signal) {
  if (!features.people) return [];
  const [{ entries }, received] = await Promise.all([list("", signal), listReceived(signal)]);
  return entries.filter(({ isMountTop }) => isMountTop).map((entry) => ({ ...entry, time: (shareOf(received, entry)?.stime ?? 0) * 1000 }));
}

/** @param {AbortSignal} signal @returns {Promise<View>} */
export async function sharedView(signal) {
  await learnFeatures();
  if (!features.links && !features.people) return { entries: [], actions: [], empty: { icon: "link", text: "Links are turned off on this server." } };
  const [shares, received] = await Promise.all([listShares(null, signal), mounts(signal)]);
  /** @type {Map<string, Share[]>} */
  const byPath = new Map();
  for (const share of shares) byPath.set(share.path, [...(byPath.get(share.path) ?? []), share]);
  const given = [...byPath.values()].map(toGiven).flatMap((entry) => {
    const top = received.find(({ path }) => contains(path, entry.path));
    if (top?.path !== entry.path) return [{ ...entry, mount: top?.mount ?? "" }];
    top.isLinked = true;
    return [];
  });
  return {
    entries: [...received, ...given], actions: [shareAction, leaveAction], timeTitle: "Shared",
    opens: ({ isMountTop, isFolder, path }) => (!isMountTop ? shareAction : isFolder ? folderPlace(path) : null),
    empty: { icon: "share", text: "Nothing is shared. To share a file or a folder, select it and choose Share." },
  };
}
