// The dialog in which a destination folder is chosen.

import { config } from "./config.js";
import { list } from "./dav.js";
import { panel, problemBox, show } from "./dialogs.js";
import { button, element, fill, icon, isolated } from "./dom.js";
import { may } from "./entry.js";
import { named } from "./format.js";
import { sorted } from "./order.js";
import { decode, lastName, lineage, parentOf } from "./paths.js";

/** @import {Entry} from "./entry.js" */

/**
 * @param {string} verb @param {Entry[]} entries that go there
 * @param {(parent: string) => Promise<string | null>} createFolder
 * @returns {Promise<string | null>} the folder's path, unless it is cancelled
 */
export async function pickFolder(verb, entries, createFolder) {
  const own = new Set(entries.map(({ path }) => path));
  const crumbs = element("div", { className: "crumbs" });
  const folders = element("div", { className: "folders", tabIndex: -1 });
  const agree = button(`${verb} here`, () => dialog.close("chosen"), "primary");
  const add = button("New folder", addFolder, "aside");
  const dialog = panel(`${verb} ${named(entries)}`, crumbs, folders,
    element("div", { className: "choices" }, agree, button("Cancel", () => dialog.close()), add));
  let current = parentOf(entries[0].path);

  /** @param {string} path @returns {Promise<void>} */
  async function enter(path) {
    current = path;
    agree.disabled = add.disabled = true;
    fill(crumbs, ...["", ...lineage(path)].map((each) => button(each ? decode(lastName(each)) : config.topName, () => enter(each), "quiet")));
    fill(folders, element("p", { className: "faint" }, "Loading…"));
    folders.focus();
    try {
      const listed = await list(path);
      if (current !== path) return;
      add.disabled = !may("add", listed.folder);
      agree.disabled = add.disabled || verb === "Move" && entries.every((entry) => parentOf(entry.path) === path);
      fill(folders, add.disabled && element("p", { className: "faint" }, "You cannot add anything to this folder."),
        !add.disabled && warningFor(listed.folder), ...rowsOf(listed.entries));
    } catch (error) {
      if (current === path) fill(folders, problemBox(error));
    }
  }

  /** Says what crossing the edge of a share means. @param {Entry} target @returns {HTMLElement | false} */
  function warningFor(target) {
    const shareOf = (/** @type {Entry} */ { mount, path }) => (mount ? lineage(path)[0] : "");
    const crossing = entries.filter((entry) => shareOf(entry) !== shareOf(target));
    const warnings = crossing.length === 0 ? [] : [
      target.mount && "Others can see what you put here.",
      verb === "Move" && crossing.some(({ mount }) => mount) && "The others lose what you move out.",
      verb === "Move" && "Its versions, links and shares may not come along.",
    ].filter(Boolean);
    return warnings.length > 0 && element("p", { className: "faint" }, warnings.join(" "));
  }

  /** @param {Entry[]} children @returns {HTMLElement[]} */
  function rowsOf(children) {
    const rows = sorted(children.filter(({ isFolder, path }) => isFolder && !own.has(path)), { by: "name", descending: false })
      .map(({ path, name }) => element("button", { onclick: () => enter(path) }, icon("folder"), isolated(name)));
    return rows.length > 0 ? rows : [element("p", { className: "faint" }, "No folders in here.")];
  }

  /** @returns {Promise<void>} */
  function addFolder() {
    return createFolder(current).then((path) => enter(path ?? current), (error) => folders.prepend(problemBox(error)));
  }

  const answer = show(dialog);
  enter(current);
  return (await answer) ? current : null;
}
