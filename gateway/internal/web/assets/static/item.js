// Draws one entry of a listing. The style sheet makes a row or a tile of the same elements.

import { config } from "./config.js";
import { element, icon, isolated } from "./dom.js";
import { kindOf, mountName, previewURL } from "./entry.js";
import { formatSize, formatTime, isolatedText } from "./format.js";
import { loadThumbnail } from "./thumbnails.js";

/** @import {Entry} from "./entry.js" */

/** @typedef {"list" | "grid"} Layout */

const tilePixels = devicePixelRatio > 1 ? 512 : 256;

/** @param {Entry} entry @param {Layout} layout @param {string} href where a new tab would open it, or "" @returns {HTMLElement} */
export function drawItem(entry, layout, href) {
  const picture = element("span", { className: "picture" }, icon(kindOf(entry)));
  if (entry.hasPreview) loadThumbnail(picture, previewURL(entry, layout === "list" ? 64 : tilePixels));
  const mark = (/** @type {string} */ name, /** @type {string} */ title) => element("span", { className: "mark", role: "img", title, ariaLabel: title }, icon(name));
  const lock = entry.lockedBy && `Locked by ${entry.lockedBy === config.user ? "you" : isolatedText(entry.lockedBy)}`;
  const note = [entry.isMountTop && mountName(entry), lock, entry.note].filter(Boolean).join(" · ");
  return element("div", { className: "item", role: "option" },
    element("span", { className: "check", title: "Select", ariaHidden: "true" }, element("span", {}, icon("check"))),
    picture,
    element("span", { className: "title" },
      element("a", { className: "name", title: entry.name, tabIndex: -1, draggable: false, ...(href && { href }) }, isolated(entry.name)),
      entry.isFavourite && mark("star", "Favourite"),
      entry.isMountTop && mark("people", mountName(entry)),
      entry.isShared && mark("people", "Shared with others"),
      entry.isLinked && mark("link", "Shared by link"),
      lock && mark("lock", lock)),
    element("span", { className: "note", title: note }, note),
    element("span", { className: "size" }, entry.size >= 0 && formatSize(entry.size)),
    element("span", { className: "time" }, entry.time > 0 && formatTime(entry.time)),
    element("span", { className: "more", title: "Actions", ariaHidden: "true" }, icon("more")));
}
