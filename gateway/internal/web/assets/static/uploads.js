// The queue of uploads, and the panel that shows its progress.

import { config } from "./config.js";
import { Conflicts } from "./conflicts.js";
import { failureList } from "./dialogs.js";
import { button, element, fill, find, iconButton, isolated } from "./dom.js";
import { counted, describe, formatSize } from "./format.js";
import { encodeName, join, parentOf } from "./paths.js";
import { refusedWith, request } from "./request.js";
import { sendFile } from "./send.js";

/** @typedef {{names: string[], file?: File, unreadable?: unknown}} Item a file to upload or, without one, a folder to make */
/** @typedef {Iterable<Item> | AsyncIterable<Item>} Source */
/** @typedef {Item & {folder: string, sent: number, cause?: string}} Job */

const parallel = 3;
const panel = find("#uploads", HTMLElement);

/** All uploads from when the queue starts until it is empty again. */
class Batch {
  stop = new AbortController();
  /** @type {Job[]} */
  #jobs = [];
  #next = 0;
  /** @type {Set<Job>} */
  #active = new Set();
  /** @type {Job[]} */
  #failed = [];
  #reading = 0;
  #files = { total: 0, stored: 0, bytes: 0, bytesDone: 0 };
  /** @type {Map<string, Promise<void>>} the folders that this batch has made or found */
  #folders = new Map();
  /** @type {Conflicts | undefined} */
  #conflicts;
  #refresh;
  #storedAtRefresh = 0;
  #heading = element("strong");
  #bar = element("progress", { ariaLabel: "Upload progress" });
  #details = element("div");
  #timers = [setInterval(() => this.#drawProgress(), 200), setInterval(() => this.#showArrivals(), 5000)];

  /** @param {() => void} refresh */
  constructor(refresh) {
    this.#refresh = refresh;
    fill(panel, element("div", { className: "heading" }, this.#heading, button("Cancel", () => this.stop.abort(), "quiet")), this.#bar, this.#details);
    panel.hidden = false;
  }

  /** @param {Source} source @param {string} folder for items that bring none of their own @returns {Promise<void>} */
  async add(source, folder) {
    this.#reading++;
    for await (const item of source) {
      if (this.stop.signal.aborted) break;
      this.#jobs.push({ folder, ...item, sent: 0 });
      this.#files.total += item.file ? 1 : 0;
      this.#files.bytes += item.file?.size ?? 0;
    }
    this.#reading--;
    this.#drawProgress();
    this.#advance();
  }

  /** @returns {void} */
  #advance() {
    while (this.#active.size < parallel && this.#next < this.#jobs.length && !this.stop.signal.aborted) {
      const job = this.#jobs[this.#next++];
      this.#active.add(job);
      this.#run(job).catch((error) => {
        if (!this.stop.signal.aborted) this.#failed.push({ ...job, cause: describe(error) });
      }).then(() => {
        this.#active.delete(job);
        this.#files.bytesDone += job.file?.size ?? 0;
        this.#advance();
      });
    }
    if (this.#active.size === 0 && this.#reading === 0) this.#end();
  }

  /** @param {Job} job @returns {Promise<void>} */
  async #run(job) {
    const { file, folder, names, unreadable } = job;
    if (unreadable) throw unreadable;
    const path = join(folder, names.map(encodeName).join("/"));
    // An upload-only link makes a file's folders once it has taken the file.
    if (!file || config.canRead) await this.#makeFolder(file ? parentOf(path) : path, folder);
    if (!file) return;
    const onProgress = (/** @type {number} */ sent) => (job.sent = sent);
    const write = (/** @type {string} */ to, /** @type {boolean} */ overwrite) => sendFile(file, to, { overwrite, onProgress, signal: this.stop.signal });
    this.#conflicts ??= new Conflicts(this.stop, this.#files.total > 1);
    if (await this.#conflicts.write(path, false, write)) this.#files.stored++;
  }

  /** Makes a folder and its parents up to one that exists, each once. @param {string} path @param {string} existing @returns {Promise<void>} */
  #makeFolder(path, existing) {
    if (path === existing) return Promise.resolve();
    const made = this.#folders.get(path) ?? this.#makeFolder(parentOf(path), existing).then(async () => {
      await request("MKCOL", config.files + path).catch((error) => {
        if (!refusedWith(error, 405)) throw error; // 405: it exists
      });
    });
    this.#folders.set(path, made);
    return made;
  }

  /** @returns {void} */
  #showArrivals() {
    if (this.#files.stored > this.#storedAtRefresh) this.#refresh();
    this.#storedAtRefresh = this.#files.stored;
  }

  /** @returns {void} */
  #drawProgress() {
    const { total, stored, bytes, bytesDone } = this.#files;
    const active = [...this.#active];
    const sent = active.reduce((sum, job) => sum + job.sent, bytesDone);
    this.#heading.textContent = `Uploading ${counted(total, "file")}`;
    Object.assign(this.#bar, { max: bytes + total || 1, value: sent + stored });
    fill(this.#details,
      element("p", { className: "faint" }, `${formatSize(sent)} of ${formatSize(bytes)}, ${stored.toLocaleString()} done`, this.#failed.length > 0 && `, ${this.#failed.length} failed`),
      ...active.map(({ names, file, sent }) => element("p", { className: "transfer" }, isolated(names.join("/")), element("span", {}, file && `${Math.floor((100 * sent) / (file.size || 1))}%`))));
  }

  /** @returns {void} */
  #end() {
    this.#timers.forEach(clearInterval);
    current = null;
    const failed = this.#failed;
    const outcome = [`${counted(this.#files.stored, "file")} uploaded`, failed.length > 0 && `${failed.length} failed`, this.stop.signal.aborted && "the rest cancelled"];
    const heading = element("strong", { role: "status" }, outcome.filter(Boolean).join(", "));
    fill(panel,
      element("div", { className: "heading" }, heading, iconButton("close", "Close", () => (panel.hidden = true))),
      failed.length > 0 && failureList(failed.map(({ names, cause = "" }) => ({ name: names.join("/"), cause }))),
      failed.length > 0 && button("Try again", () => upload(failed, "", this.#refresh)));
    // Where the folder cannot be seen, this panel is the only receipt.
    if (failed.length === 0 && config.canRead) setTimeout(() => heading.isConnected && (panel.hidden = true), 4000);
    this.#refresh();
  }
}

/** @type {Batch | null} */
let current = null;

addEventListener("beforeunload", (event) => current && event.preventDefault());

/** @param {Source} source @param {string} folder @param {() => void} refresh is called now and then, and at the end @returns {Promise<void>} */
export function upload(source, folder, refresh) {
  current ??= new Batch(refresh);
  return current.add(source, folder);
}
