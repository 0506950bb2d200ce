// What a link or a share allows, in the bits of the OCS API and in words.

import { element } from "./dom.js";

/** @import {Entry} from "./entry.js" */

export const [read, update, create, remove] = [1, 2, 4, 8];
export const everything = read | update | create | remove;

/** @param {number} permissions @returns {string} */
export function accessName(permissions) {
  if (!(permissions & read)) return "Upload only";
  return permissions & (update | create | remove) ? "View and change" : "View only";
}

/** Returns the permissions that a share can have. @param {Entry} entry @param {number} rights the user's own @returns {number[]} */
export function shareChoices({ isFolder }, rights) {
  return [...new Set([read, read | rights & (isFolder ? everything : update)])];
}

/** Returns the permissions that a link can have. @param {Entry} entry @param {number} rights the user's own @returns {number[]} */
export function linkChoices(entry, rights) {
  return [...shareChoices(entry, rights), ...(entry.isFolder && rights & create ? [create] : [])];
}

/** @param {number[]} choices @param {number} current @returns {HTMLSelectElement} */
export function accessSelect(choices, current) {
  return element("select", {}, ...choices.map((bits) => {
    const selected = accessName(bits) === accessName(current);
    // An app may have given finer permissions than these choices. Saving must not widen them.
    return element("option", { value: String(selected ? current : bits), selected }, accessName(bits));
  }));
}
