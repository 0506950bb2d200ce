// Locks on documents, by the requests that Nextcloud's desktop sends.

import { forAll } from "./batch.js";
import { config } from "./config.js";
import { confirmLoss } from "./dialogs.js";
import { may } from "./entry.js";
import { isolatedText, named } from "./format.js";
import { features } from "./ocs.js";
import { refusedWith, request } from "./request.js";

/** @import {Action} from "./actions.js" */
/** @import {Entry} from "./entry.js" */

/** @param {"LOCK" | "UNLOCK"} method @param {Entry} entry @returns {Promise<void>} */
async function send(method, { path }) {
  await request(method, config.files + path, { headers: { "X-User-Lock": "1" } }).catch((error) => {
    if (method === "UNLOCK" && refusedWith(error, 412)) return; // the lock has ended meanwhile
    throw refusedWith(error, 423) ? new Error("somebody else holds its lock") : error;
  });
}

/** @param {Entry[]} entries @returns {Promise<void>} */
function unlock(entries) {
  return forAll(entries, { doing: "Unlocking", done: "unlocked" }, (entry) => send("UNLOCK", entry));
}

/** @param {(entry: Entry) => boolean} holds @returns {(entries: Entry[]) => boolean} */
function oneThat(holds) {
  return (entries) => config.user !== "" && entries.length === 1 && holds(entries[0]);
}

/** @type {Action[]} */
export const lockActions = [
  {
    label: "Lock", icon: "lock",
    appliesTo: oneThat((entry) => features.people && !entry.lockedBy && may("write", entry)),
    run: (entries) => forAll(entries, { doing: "Locking", done: "locked" }, (entry) => send("LOCK", entry)),
  },
  { label: "Unlock", icon: "unlock", appliesTo: oneThat(({ lockedBy }) => config.canChange && lockedBy === config.user), run: unlock },
  {
    label: "Break the lock", icon: "unlock",
    // A locked file has no letter for writing, so that for deleting tells who can change a team folder.
    appliesTo: oneThat((entry) => entry.lockedBy !== "" && entry.lockedBy !== config.user && entry.mount !== "shared" && may("delete", entry)),
    run: async ([entry]) => {
      const risk = `${isolatedText(entry.lockedBy)} may still have it open. If both of you then change it, one set of changes may be lost or end up in a conflict copy.`;
      if (await confirmLoss(`Break the lock on ${named([entry])}?`, risk, "Break the lock")) await unlock([entry]);
    },
  },
];
