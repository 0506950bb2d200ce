// Hands files to the browser to save: one as it is, and several as a ZIP.

import { config } from "./config.js";
import { showError, showStatus } from "./dialogs.js";
import { element } from "./dom.js";
import { contentURL } from "./entry.js";
import { request } from "./request.js";

/** @import {Entry} from "./entry.js" */

/** @param {Entry[]} entries @returns {Promise<void>} */
export async function download(entries) {
  if (entries.length > 1 || entries[0].isFolder) return downloadZip(entries.map(({ path }) => path));
  element("a", { href: contentURL(entries[0]), download: "" }).click();
}

/** @param {string[]} paths @returns {Promise<void>} */
export async function downloadZip(paths) {
  const list = paths.join(",");
  const status = showStatus("Preparing the ZIP…");
  try {
    // The download itself cannot tell the script why it was refused, so ask first.
    await request("POST", config.zip, { body: new URLSearchParams({ paths: list, check: "1" }) });
  } finally {
    status.remove();
  }
  // A form that targets a frame does not leave the page, which would end its uploads.
  const frame = document.body.appendChild(element("iframe", { name: `zip-${performance.now()}`, hidden: true }));
  frame.onload = () => showError("the server could not start the ZIP; try again"); // a download loads nothing
  const form = element("form", { method: "post", action: config.base + config.zip, target: frame.name, hidden: true },
    element("input", { type: "hidden", name: "paths", value: list }));
  document.body.appendChild(form).submit();
}
