// How the user likes listings to look. The browser remembers it where it can.

/** @import {Layout} from "./item.js" */
/** @import {Order} from "./order.js" */

const key = "bucketdav-listing";

/** Without a chosen layout, folders of mostly pictures get the grid. @type {{layout?: Layout, order: Order, trashOrder: Order}} */
export const preferences = { order: { by: "name", descending: false }, trashOrder: { by: "time", descending: true } };

try {
  Object.assign(preferences, JSON.parse(localStorage.getItem(key) ?? "{}"));
} catch {
  // Storage is blocked or damaged, so the defaults stand.
}

/** @param {Partial<typeof preferences>} changes @returns {void} */
export function prefer(changes) {
  Object.assign(preferences, changes);
  try {
    localStorage.setItem(key, JSON.stringify(preferences));
  } catch {
    // Storage is blocked or full, so the choice lasts until the page is left.
  }
}
