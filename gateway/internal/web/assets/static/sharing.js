// The Share dialog of a file or a folder: people and groups above, and links beneath.

import { everything, read } from "./access.js";
import { config } from "./config.js";
import { rightsAt } from "./dav.js";
import { panel, problemBox, show } from "./dialogs.js";
import { element, fill } from "./dom.js";
import { mountName } from "./entry.js";
import { isolatedText, named } from "./format.js";
import { linksPart } from "./links.js";
import { features, listShares, shareTypes } from "./ocs.js";
import { encodePath, lineage, parentOf } from "./paths.js";
import { peoplePart } from "./people.js";

/** @import {Entry} from "./entry.js" */
/** @import {Share} from "./ocs.js" */

/**
 * What a part of the dialog works with.
 * @typedef {object} Sharing
 * @property {Entry} entry
 * @property {number} rights the user's own, and so the most that they can give
 * @property {(change: () => Promise<unknown>) => Promise<boolean>} apply makes a change, and then draws the part again; false if it was refused
 */

/** @typedef {{content: HTMLElement, show: (shares: Share[]) => void}} Part */

/** @param {Entry} entry @returns {Promise<void>} */
export async function showSharing(entry) {
  const problem = element("div");
  const content = element("div", {}, element("p", { className: "faint" }, "Loading…"));
  const dialog = panel(`Share ${named([entry])}`, problem, content);
  const hasPeople = features.people && !entry.mount;

  /**
   * Each part draws only itself, so a form that is half filled in outlasts a change in the other.
   * @param {string} title @param {(share: Share) => boolean} belongs @param {number} rights @param {(sharing: Sharing) => Part} make
   * @returns {Part}
   */
  function section(title, belongs, rights, make) {
    const part = make({ entry, rights, apply });
    const draw = (/** @type {Share[]} */ shares) => part.show(shares.filter(belongs));

    /** @param {() => Promise<unknown>} change @returns {Promise<boolean>} */
    async function apply(change) {
      content.inert = true;
      const shares = await change().then(() => listShares(entry.path)).catch((error) => fill(problem, problemBox(error)));
      content.inert = false;
      if (!shares) {
        problem.scrollIntoView({ block: "nearest" });
        return false;
      }
      fill(problem);
      draw(shares);
      return true;
    }

    return { content: element("section", { ariaLabel: title }, hasPeople && element("h3", {}, title), part.content), show: draw };
  }

  const closed = show(dialog);
  try {
    const [shares, rights] = await Promise.all([listShares(entry.path), !config.canChange ? read : entry.mount ? rightsAt(entry.path) : everything]);
    const isLink = (/** @type {Share} */ share) => share.share_type === shareTypes.link;
    const parts = [
      ...(hasPeople ? [section("People and groups", (share) => !isLink(share), rights, peoplePart)] : []),
      ...(features.links ? [section("Links", isLink, rights, (sharing) => linksPart(sharing, hasPeople ? null : () => dialog.close()))] : []),
    ];
    const limits = `${mountName(entry)}. You cannot share it with other accounts. A link allows no more than you may do, and ends when your access does.`;
    fill(content, entry.mount && element("p", { className: "faint limits" }, limits), ...parts.map((part) => part.content));
    for (const part of parts.reverse()) part.show(shares); // the first ends up with the focus
    if (hasPeople && lineage(entry.path).length > 1) content.append(...(await inherited(entry).catch(() => [])));
  } catch (error) {
    fill(content, problemBox(error));
  }
  await closed;
}

/** Names those who have an entry through a folder above it. @param {Entry} entry @returns {Promise<HTMLElement[]>} */
async function inherited(entry) {
  const above = lineage(parentOf(entry.path));
  return (await listShares(null))
    .filter(({ path, share_type }) => share_type !== shareTypes.link && above.includes(encodePath(path)))
    .map(({ path, share_with }) => element("p", { className: "faint" }, `Also shared with ${isolatedText(share_with ?? "")}, through the folder ${isolatedText(path.slice(1))}.`));
}
