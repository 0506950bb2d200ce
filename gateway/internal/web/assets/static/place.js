// Where in the file browser the user is, and its address. Paths travel in the query, which no front door cuts.

import { config } from "./config.js";

/**
 * @typedef {object} Place
 * @property {string} view "files", "search", "favourites", "shared" or "trash"
 * @property {string} path of a folder among the files or in the trash
 * @property {string} term to search for
 */

/** @param {string} path @returns {Place} */
export function folderPlace(path) {
  return { view: "files", path, term: "" };
}

/** @param {Place} place @returns {string} */
export function addressOf({ view, path, term }) {
  const query = [
    view !== "files" && `view=${view}`,
    // The server takes "path" to be among the files.
    path && `${view === "files" ? "path" : "in"}=${path}`,
    term && `term=${encodeURIComponent(term)}`,
  ].filter(Boolean).join("&");
  return config.base + config.home + (query && `?${query}`);
}

/** Returns the place that the page was loaded at. @returns {Place} */
export function firstPlace() {
  const query = new URLSearchParams(location.search);
  const asked = (config.user && query.get("view")) || "files";
  const view = asked === "links" ? "shared" : asked; // bookmarks may have either
  if (view === "files") return folderPlace(config.path);
  return { view, path: /[?&]in=([^&]*)/.exec(location.search)?.[1] ?? "", term: query.get("term") ?? "" };
}
