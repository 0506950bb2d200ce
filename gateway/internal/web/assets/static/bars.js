// Draws the bars around the listing.

import { config } from "./config.js";
import { stat } from "./dav.js";
import { element, fill, find, isolated, isPlainClick } from "./dom.js";
import { counted, formatSize } from "./format.js";
import { addressOf } from "./place.js";

/** @import {Entry} from "./entry.js" */
/** @import {Layout} from "./item.js" */
/** @import {Order} from "./order.js" */
/** @import {Place} from "./place.js" */
/** @import {Crumb} from "./views.js" */

/** @param {Crumb[]} crumbs @param {(place: Place) => void} go @returns {void} */
export function drawCrumbs(crumbs, go) {
  const links = crumbs.map(({ name, place }, i) => element("a", {
    href: addressOf(place),
    ariaCurrent: i === crumbs.length - 1 ? "page" : null,
    onclick: (event) => {
      if (!isPlainClick(event)) return;
      event.preventDefault();
      go(place);
    },
  }, isolated(name)));
  const bar = find("#crumbs", HTMLElement);
  fill(bar, ...links);
  bar.scrollLeft = bar.scrollWidth;
  document.title = `${crumbs[crumbs.length - 1].name} · bucketdav`;
}

/** Marks the link of the current view in the sidebar. @param {string} view @returns {void} */
export function markSection(view) {
  for (const link of document.querySelectorAll("#sections a")) link.ariaCurrent = link.getAttribute("data-view") === view ? "page" : null;
}

/**
 * Updates the controls for the order and the layout.
 * @param {{layout: Layout, order: Order, timeTitle: string, isEmpty: boolean, change: (changes: {layout?: Layout, order?: Order}) => void}} state
 * @returns {void}
 */
export function drawColumns({ layout, order, timeTitle, isEmpty, change }) {
  const bar = find("#columns", HTMLElement);
  bar.dataset.layout = layout;
  bar.classList.toggle("idle", isEmpty);
  find("#by-time", HTMLElement).textContent = timeTitle;
  for (const by of /** @type {const} */ (["name", "size", "time"])) {
    const column = find(`#by-${by}`, HTMLElement);
    const direction = order.by !== by ? "" : order.descending ? "descending" : "ascending";
    column.dataset.direction = direction;
    column.ariaLabel = `Sort by ${column.textContent}${direction && `, now ${direction}`}`;
    // The largest and the newest are what people look for first.
    column.onclick = () => change({ order: { by, descending: direction ? !order.descending : by !== "name" } });
  }
  for (const each of /** @type {const} */ (["list", "grid"])) {
    const toggle = find(`#as-${each}`, HTMLElement);
    toggle.ariaPressed = String(each === layout);
    toggle.onclick = () => change({ layout: each });
  }
}

/** @param {Entry[]} entries @returns {void} */
export function drawSummary(entries) {
  const folders = entries.filter(({ isFolder }) => isFolder).length;
  const files = entries.length - folders;
  find("#summary", HTMLElement).textContent = [folders > 0 && counted(folders, "folder"), files > 0 && counted(files, "file")].filter(Boolean).join(", ");
}

/** Shows how much the home holds. @returns {Promise<void>} */
export async function drawUsage() {
  const usage = document.querySelector("#usage");
  if (!usage) return;
  const size = await stat("").then((top) => top.size, () => -1); // the listing shows any error
  if (size < 0) return fill(usage);
  fill(usage,
    config.quota > 0 && element("progress", { value: size, max: config.quota, ariaLabel: "Quota" }),
    config.quota > 0 ? `${formatSize(size)} of ${formatSize(config.quota)} used` : `${formatSize(size)} used`);
}
