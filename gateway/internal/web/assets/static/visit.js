// The pages of links that have no folder to browse: one file, or a place to drop files.

import { config } from "./config.js";
import { contentOf } from "./content.js";
import { stat } from "./dav.js";
import { problemBox, showError } from "./dialogs.js";
import { fill, find } from "./dom.js";
import { enableDropping, pickFiles } from "./dropping.js";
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

if (config.oneFile) showFile();
else enableUploads();
