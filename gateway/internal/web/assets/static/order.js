// Sorts entries.

/** @import {Entry} from "./entry.js" */

/** @typedef {{by: "name" | "size" | "time", descending: boolean}} Order */

const compareNames = new Intl.Collator(undefined, { numeric: true }).compare;

/** Puts folders first, whatever the order. @param {Entry[]} entries @param {Order} order @returns {Entry[]} */
export function sorted(entries, { by, descending }) {
  const sign = descending ? -1 : 1;
  return [...entries].sort((a, b) =>
    Number(b.isFolder) - Number(a.isFolder) || sign * ((by === "name" ? 0 : a[by] - b[by]) || compareNames(a.name, b.name)));
}
