// Does one thing to many entries, and tells the user how that went.

import { PartialFailure, Unfinished } from "./dav.js";
import { failureList, notify, panel, show, showStatus } from "./dialogs.js";
import { button, element } from "./dom.js";
import { describe, named } from "./format.js";

/** @import {Failure} from "./dialogs.js" */
/** @import {Entry} from "./entry.js" */

const parallel = 3;
const goesOn = "The server goes on with this in the background, even if you close the page. Until it has finished, the original stays where it is, and the destination may show only a part.";

/**
 * @param {Entry[]} entries
 * @param {{doing: string, done: string}} words such as "Moving" and "moved"
 * @param {(entry: Entry) => Promise<boolean | void>} work gives false for an entry that it has skipped
 * @param {AbortController} [stop] ends the batch after the work that is under way
 * @returns {Promise<void>}
 */
export async function forAll(entries, { doing, done }, work, stop = new AbortController()) {
  /** @type {Entry[]} */
  const succeeded = [];
  /** @type {Entry[]} */
  const unfinished = [];
  /** @type {Failure[]} */
  const failures = [];
  const progress = element("span");
  const status = showStatus(progress, entries.length > parallel && button("Stop", () => stop.abort(), "quiet"));
  const leaving = (/** @type {Event} */ event) => event.preventDefault();
  addEventListener("beforeunload", leaving);

  let next = 0;
  async function worker() {
    while (next < entries.length && !stop.signal.aborted) {
      const entry = entries[next++];
      progress.textContent = entries.length === 1 ? `${doing} ${named(entries)}…` : `${doing} ${next} of ${entries.length}…`;
      try {
        if ((await work(entry)) !== false) succeeded.push(entry);
      } catch (error) {
        if (error instanceof Unfinished) unfinished.push(entry);
        else failures.push(...(error instanceof PartialFailure ? error.stayed : [{ name: entry.name, cause: describe(error) }]));
      }
    }
  }
  await Promise.all(Array.from({ length: parallel }, worker));

  removeEventListener("beforeunload", leaving);
  status.remove();
  if (succeeded.length > 0) notify(`${named(succeeded)} ${done}`);
  if (unfinished.length > 0) show(panel(`Still ${doing.toLowerCase()} ${named(unfinished)}`, element("p", {}, goesOn)));
  if (failures.length > 0) show(panel(failures.length === 1 ? `This was not ${done}` : `These were not ${done}`, failureList(failures)));
}
