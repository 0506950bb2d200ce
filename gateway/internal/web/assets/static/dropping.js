// Takes files and folders from the user: dropped on the page, or picked in the browser's dialog.

import { find } from "./dom.js";

/** @import {Source, Item} from "./uploads.js" */

/** @param {"files" | "folder"} what @param {(source: Source) => void} take @returns {void} */
export function pickFiles(what, take) {
  const picker = find(`#pick-${what}`, HTMLInputElement);
  picker.onchange = () => {
    take([...(picker.files ?? [])].map((file) => ({ names: (file.webkitRelativePath || file.name).split("/"), file })));
    picker.value = "";
  };
  picker.click();
}

/** @param {() => boolean} accepts @param {(source: Source) => void} take @returns {void} */
export function enableDropping(accepts, take) {
  const carriesFiles = (/** @type {DragEvent} */ event) => event.dataTransfer?.types.includes("Files");
  document.ondragover = (event) => {
    if (!event.dataTransfer || !carriesFiles(event)) return;
    event.preventDefault();
    event.dataTransfer.dropEffect = accepts() ? "copy" : "none";
    document.body.classList.toggle("dropping", accepts());
  };
  document.ondragleave = (event) => event.relatedTarget === null && document.body.classList.remove("dropping");
  document.ondrop = (event) => {
    if (!event.dataTransfer || !carriesFiles(event)) return;
    event.preventDefault();
    document.body.classList.remove("dropping");
    // The browser takes the items away when this handler returns.
    const dropped = [...event.dataTransfer.items].flatMap((item) => item.webkitGetAsEntry() ?? item.getAsFile() ?? []);
    if (accepts()) take(walk(dropped, []));
  };
}

/** Yields the files, and the folders that are empty. @param {(FileSystemEntry | File)[]} dropped @param {string[]} parent @returns {AsyncGenerator<Item>} */
async function* walk(dropped, parent) {
  for (const each of dropped) {
    const names = [...parent, each.name];
    try {
      if (each instanceof File) {
        yield { names, file: each };
      } else if (each.isFile) {
        yield { names, file: await new Promise((resolve, reject) => /** @type {FileSystemFileEntry} */ (each).file(resolve, reject)) };
      } else {
        const children = await childrenOf(/** @type {FileSystemDirectoryEntry} */ (each));
        yield* children.length > 0 ? walk(children, names) : [{ names }];
      }
    } catch (error) {
      yield { names, unreadable: error };
    }
  }
}

/** @param {FileSystemDirectoryEntry} folder @returns {Promise<FileSystemEntry[]>} */
async function childrenOf(folder) {
  const [reader, children] = [folder.createReader(), /** @type {FileSystemEntry[]} */ ([])];
  for (;;) {
    /** @type {FileSystemEntry[]} */
    const some = await new Promise((resolve, reject) => reader.readEntries(resolve, reject));
    if (some.length === 0) return children;
    children.push(...some);
  }
}
