// Decides, with the user, what happens when a name is taken already.

import { stat } from "./dav.js";
import { choose } from "./dialogs.js";
import { element } from "./dom.js";
import { formatSize, formatTime, named } from "./format.js";
import { numbered } from "./paths.js";
import { refusedWith } from "./request.js";

/** @import {Entry} from "./entry.js" */

const maxNumber = 100;

/** @typedef {(path: string, overwrite: boolean) => Promise<unknown>} Write must fail with 412 on a taken name, unless it may overwrite */

/** The conflicts of one batch. It asks about one at a time, and can remember an answer for the rest. */
export class Conflicts {
  #stop;
  #isMany;
  #standingAnswer = "";
  #lastQuestion = Promise.resolve("");

  /** @param {AbortController} stop is aborted if the user cancels @param {boolean} isMany */
  constructor(stop, isMany) {
    this.#stop = stop;
    this.#isMany = isMany;
  }

  /**
   * Writes to a path, and overwrites only if the user says so.
   * @param {string} path @param {boolean} isFolder @param {Write} write
   * @returns {Promise<boolean>} false if it was skipped
   */
  async write(path, isFolder, write) {
    if (await writeIfFree(path, write)) return true;
    const existing = await stat(path);
    // Replacing a folder would delete all that it holds.
    const mayReplace = !isFolder && !existing.isFolder;
    const ask = () => this.#ask(existing, mayReplace);
    const answer = await (this.#lastQuestion = this.#lastQuestion.then(ask));
    if (answer === "Replace") await write(path, true);
    if (answer === "Keep both") await writeBeside(path, isFolder, write);
    return answer === "Replace" || answer === "Keep both";
  }

  /** @param {Entry} existing @param {boolean} mayReplace @returns {Promise<string>} */
  async #ask(existing, mayReplace) {
    const labels = ["Keep both", ...(mayReplace ? ["Replace"] : []), ...(this.#isMany ? ["Skip"] : [])];
    if (this.#stop.signal.aborted) return "";
    if (labels.includes(this.#standingAnswer)) return this.#standingAnswer;
    const forAll = element("input", { type: "checkbox" });
    const answer = await choose(`${named([existing])} exists already`,
      labels.map((label, i) => ({ label, className: i === 0 ? "primary" : "" })),
      element("p", {}, existing.isFolder ? "It is a folder." : `It has ${formatSize(existing.size)}, and was changed on ${formatTime(existing.time)}.`),
      this.#isMany && element("label", { className: "option" }, forAll, "Do the same for the rest"));
    if (answer === "") this.#stop.abort();
    if (forAll.checked) this.#standingAnswer = answer;
    return answer;
  }
}

/** @param {string} path @param {Write} write @returns {Promise<boolean>} */
async function writeIfFree(path, write) {
  try {
    await write(path, false);
    return true;
  } catch (error) {
    if (refusedWith(error, 412)) return false;
    throw error;
  }
}

/** Writes under the first free name like "a (2).txt". @param {string} path @param {boolean} isFolder @param {Write} write @returns {Promise<void>} */
export async function writeBeside(path, isFolder, write) {
  for (let number = 2; number <= maxNumber; number++) {
    if (await writeIfFree(numbered(path, number, isFolder), write)) return;
  }
  throw new Error(`the names with numbers up to ${maxNumber} are taken too`);
}
