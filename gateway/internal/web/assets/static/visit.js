// The pages of links that have no folder to browse: one file, or a place to drop files.

import { config } from "./config.js";
import { contentOf } from "./content.js";
import { stat } from "./dav.js";
import { confirmLoss, problemBox, showError, showStatus } from "./dialogs.js";
import { fill, find } from "./dom.js";
import { enableDropping, pickFiles } from "./dropping.js";
import { formatSize, named } from "./format.js";
import { sendFile } from "./send.js";
import { upload } from "./uploads.js";

/** @import {Source} from "./uploads.js" */

/** @returns {void} */
function enableUploads() {
  const take = (/** @type {Source} */ source) => upload(source, "", () => {}).catch(showError);
  find("#choose", HTMLElement).onclick = () => pickFiles("files", take);
  enableDropping(() => true, take);
}

/** @returns {Promise<void>} */
async function showFile() {
  const stage = find("#stage", HTMLElement);
  fill(stage, await stat(config.path).then((file) => contentOf(file, new AbortController().signal), problemBox));
}

/** Replaces the file of a link that allows it. @returns {void} */
function enableReplacing() {
  const picker = find("#replacement", HTMLInputElement);
  find("#replace", HTMLElement).onclick = () => picker.click();
  picker.onchange = async () => {
    const [file] = picker.files ?? [];
    picker.value = "";
    if (!file || !(await confirmLoss(`Replace ${named([{ name: config.topName }])}?`, `It gets the content of ${named([file])}.`, "Replace"))) return;
    const status = showStatus("Uploading…");
    const onProgress = (/** @type {number} */ sent) => (status.textContent = `Uploading… ${formatSize(sent)} of ${formatSize(file.size)}`);
    await sendFile(file, config.path, { overwrite: true, onProgress }).then(() => location.reload(), showError);
    status.remove();
  };
}

if (config.oneFile) showFile();
if (config.oneFile && config.canChange) enableReplacing();
if (!config.oneFile) enableUploads();
