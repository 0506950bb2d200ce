// A file or a folder as the page knows it, and the addresses of its content.

import { config } from "./config.js";
import { isolatedText } from "./format.js";
import { decode, lastName } from "./paths.js";

/**
 * @typedef {object} Entry
 * @property {string} path under the root that it was listed at
 * @property {string} name as text
 * @property {boolean} isFolder
 * @property {number} size -1 if it is not known
 * @property {number} time of its last change, or of its deletion; 0 if it is not known
 * @property {string} type its media type
 * @property {string} etag with its quotes
 * @property {string} fileId
 * @property {boolean} hasPreview
 * @property {string} [previewAt] the address of its previews, if that is not its content's
 * @property {boolean} isFavourite
 * @property {boolean} isLinked whether it has a public link
 * @property {boolean} isShared whether the user has shared it with an account or a group
 * @property {string} permissions ownCloud's letters for what the user may do with it
 * @property {string} mount "shared" in a share, "group" in a team folder, and "" among the user's own files
 * @property {boolean} isMountTop whether it is the share or the team folder itself
 * @property {string} owner the account, or the group of a team folder
 * @property {string} lockedBy who holds its lock, or ""
 * @property {string} note a second line, such as the folder that it is in
 */

/** @typedef {"folder" | "image" | "video" | "audio" | "pdf" | "text" | "archive" | "file"} Kind */

/** @param {string} path @param {Partial<Entry>} known @returns {Entry} */
export function newEntry(path, known) {
  return {
    path, name: decode(lastName(path)), isFolder: false, size: -1, time: 0, type: "", etag: "", fileId: "",
    hasPreview: false, isFavourite: false, isLinked: false, isShared: false,
    permissions: "", mount: "", isMountTop: false, owner: "", lockedBy: "", note: "", ...known,
  };
}

const letters = { write: "W", delete: "D", rename: "N", move: "V", add: "C" };

/** Reports whether the server lets the user do something with an entry. @param {keyof typeof letters} deed @param {Entry} entry @returns {boolean} */
export function may(deed, { permissions }) {
  return (deed === "add" ? config.canCreate : config.canChange) && permissions.includes(letters[deed]);
}

/** Says whose share or team folder an entry is in. @param {Entry} entry @returns {string} */
export function mountName({ mount, owner }) {
  return `${mount === "group" ? "Team folder of" : "Shared by"} ${isolatedText(owner)}`;
}

const textName = /\.(md|txt|log|csv|ini|conf|cfg|toml|ya?ml|json|sh|py|go|rs|c|h|cpp|java|rb|php|sql|tex|srt|diff|patch)$|^(readme|license|makefile|dockerfile)$/i;

/** Returns the kind, which is also the name of its icon. @param {Entry} entry @returns {Kind} */
export function kindOf({ isFolder, type, name }) {
  if (isFolder) return "folder";
  if (type.startsWith("image/")) return "image";
  if (type.startsWith("video/")) return "video";
  if (type.startsWith("audio/")) return "audio";
  if (type.startsWith("application/pdf")) return "pdf";
  if (/^text\/|[/+](json|xml|javascript)(;|$)/.test(type) || textName.test(name)) return "text";
  return /\.(zip|tar|t?gz|bz2|xz|zst|7z|rar)$/i.test(name) ? "archive" : "file";
}

/** Returns the address of a file's content. @param {Entry} entry @returns {string} */
export function contentURL({ path }) {
  const wouldBeSpoilt = config.cutsPaths && /[?\uFFFD]/.test(decode(path));
  return config.base + (wouldBeSpoilt ? `${config.home}?path=${path}` : config.files + path);
}

/** @param {Entry} entry @param {number} pixels of the longer side @returns {string} */
export function previewURL(entry, pixels) {
  const url = entry.previewAt ?? contentURL(entry);
  const query = `preview=1&x=${pixels}&y=${pixels}&c=${entry.etag.replaceAll('"', "")}`;
  return url + (url.includes("?") ? "&" : "?") + query;
}
