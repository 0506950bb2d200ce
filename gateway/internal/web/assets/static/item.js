// Draws one entry of a listing. The style sheet makes a row or a tile of the same elements.

import { element, icon, isolated } from "./dom.js";
import { kindOf, previewURL } from "./entry.js";
import { formatSize, formatTime } from "./format.js";
import { loadThumbnail } from "./thumbnails.js";

/** @import {Entry} from "./entry.js" */

/** @typedef {"list" | "grid"} Layout */

const tilePixels = devicePixelRatio > 1 ? 512 : 256;

/** @param {Entry} entry @param {Layout} layout @param {string} href where a new tab would open it, or "" @returns {HTMLElement} */
export function drawItem(entry, layout, href) {
  const picture = element("span", { className: "picture" }, icon(kindOf(entry)));
  if (entry.hasPreview) loadThumbnail(picture, previewURL(entry, layout === "list" ? 64 : tilePixels));
  const mark = (/** @type {string} */ name, /** @type {string} */ title) => element("span", { className: "mark", role: "img", title, ariaLabel: title }, icon(name));
  return element("div", { className: "item", role: "option" },
    element("span", { className: "check", title: "Select", ariaHidden: "true" }, element("span", {}, icon("check"))),
    picture,
    element("span", { className: "title" },
      element("a", { className: "name", title: entry.name, tabIndex: -1, draggable: false, ...(href && { href }) }, isolated(entry.name)),
      entry.isFavourite && mark("star", "Favourite"),
      entry.isShared && mark("link", "Shared by link")),
    element("span", { className: "note", title: entry.note }, entry.note),
    element("span", { className: "size" }, entry.size >= 0 && formatSize(entry.size)),
    element("span", { className: "time" }, entry.time > 0 && formatTime(entry.time)),
    element("span", { className: "more", title: "Actions", ariaHidden: "true" }, icon("more")));
}
