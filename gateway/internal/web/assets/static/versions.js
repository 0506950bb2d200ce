// The dialog with a file's earlier versions, on the routes that Nextcloud's apps use.

import { config } from "./config.js";
import { change, propfind, toEntry } from "./dav.js";
import { notify, panel, problemBox, show } from "./dialogs.js";
import { button, element, fill } from "./dom.js";
import { may } from "./entry.js";
import { formatSize, formatTime, named } from "./format.js";
import { encodeName } from "./paths.js";

/** @import {Child} from "./dom.js" */
/** @import {Entry} from "./entry.js" */

const versions = `/remote.php/dav/versions/${encodeName(config.user)}/`;

/** @param {Entry} file @returns {Promise<void>} */
export async function showVersions(file) {
  const root = `${versions}versions/${file.fileId}/`;
  const content = element("div", {}, element("p", { className: "faint" }, "Loading…"));
  const dialog = panel(`Versions of ${named([file])}`, content);

  /** @param {Entry} version @returns {Promise<void>} */
  async function restore(version) {
    content.inert = true;
    try {
      await change("MOVE", root + version.path, { destination: `${versions}restore/${file.fileId}` });
      dialog.close();
      notify(`${named([file])} restored`);
    } catch (error) {
      content.prepend(problemBox(error));
    }
    content.inert = false;
  }

  /** @param {Entry} version @param {...Child} controls @returns {HTMLElement} */
  function row({ time, size }, ...controls) {
    return element("li", {}, element("div", {}, element("strong", {}, formatTime(time)), element("span", { className: "faint" }, formatSize(size))), ...controls);
  }

  const closed = show(dialog);
  try {
    const listed = await propfind(root, "<d:getlastmodified/><d:getcontentlength/>", 1);
    const earlier = listed.slice(1).map((resource) => toEntry(resource, root)).sort((a, b) => b.time - a.time);
    fill(content,
      element("ul", { className: "rows" },
        row(file, element("span", { className: "badge" }, "Current")),
        ...earlier.map((version) => row(version,
          element("a", { className: "button", href: config.base + root + version.path, download: file.name }, "Download"),
          may("write", file) && button("Restore", () => restore(version))))),
      element("p", { className: "faint" }, earlier.length === 0
        ? "This file has no earlier versions."
        : "Restoring keeps the current content as a version. Old versions stay in the bucket until a lifecycle rule removes them."));
  } catch (error) {
    fill(content, problemBox(error));
  }
  await closed;
}
