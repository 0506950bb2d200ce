// The dialog in which the links to a file or a folder are made, changed and revoked.

import { config } from "./config.js";
import { confirmLoss, panel, problemBox, show } from "./dialogs.js";
import { button, element, enableCopying, fill, find, isolated } from "./dom.js";
import { named } from "./format.js";
import { createShare, listShares, revokeShare, updateShare } from "./ocs.js";

/** @import {Entry} from "./entry.js" */
/** @import {Share, ShareSettings} from "./ocs.js" */

// The bits of a link's permissions.
const [read, update, create, remove] = [1, 2, 4, 8];

const localOnly = "This address works only on this computer. Start the server with --domain or --public-url to get one that others can open.";

/** @param {string} url @returns {boolean} */
function isLocal(url) {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(new URL(url).hostname);
}

/** @param {number} permissions @returns {string} */
function accessName(permissions) {
  if (!(permissions & read)) return "Upload only";
  return permissions & (update | create | remove) ? "View and change" : "View only";
}

/** Returns the permissions that the user can give. @param {Entry} entry @returns {number[]} */
function accessChoices({ isFolder }) {
  if (!config.canChange) return [read];
  return isFolder ? [read, read | update | create | remove, create] : [read, read | update];
}

/** @param {Share} share @returns {string} as YYYY-MM-DD, or "" */
function lastDayOf({ expiration }) {
  return expiration?.slice(0, 10) ?? "";
}

/** @param {Share} share @returns {string} */
function summaryOf(share) {
  const lastDay = lastDayOf(share) && new Date(lastDayOf(share)).toLocaleDateString(undefined, { dateStyle: "medium", timeZone: "UTC" });
  return [accessName(share.permissions), share.share_with && "password", lastDay && `until ${lastDay}`, !share.can_edit && `made by ${share.uid_owner}`].filter(Boolean).join(" · ");
}

/**
 * Makes the form for a link's settings.
 * @param {Entry} entry @param {Share | null} share null for a new link
 * @param {(settings: ShareSettings) => void} save @param {() => void} cancel
 * @returns {HTMLFormElement}
 */
function settingsForm(entry, share, save, cancel) {
  const current = share?.permissions ?? read;
  const access = element("select", { name: "access" }, ...accessChoices(entry).map((bits) => {
    const selected = accessName(bits) === accessName(current);
    // An app may have given finer permissions than these choices. Saving must not widen them.
    return element("option", { value: String(selected ? current : bits), selected }, accessName(bits));
  }));
  const label = element("input", { name: "label", value: share?.label ?? "", placeholder: "Optional", autocomplete: "off" });
  const password = element("input", { name: "password", type: "password", autocomplete: "new-password", placeholder: share?.share_with ? "Unchanged" : "Optional" });
  const noPassword = element("input", { name: "no-password", type: "checkbox", onchange: () => (password.disabled = noPassword.checked) });
  const lastDay = element("input", { name: "expires", type: "date", value: share ? lastDayOf(share) : "" });
  const field = (/** @type {string} */ title, /** @type {HTMLElement} */ control) => element("label", {}, title, control);
  return element("form", {
    className: "fields",
    onsubmit: (event) => {
      event.preventDefault();
      const changesPassword = noPassword.checked || password.value !== "";
      save({ permissions: access.value, label: label.value, expireDate: lastDay.value, ...(changesPassword && { password: noPassword.checked ? "" : password.value }) });
    },
  },
  field("Visitors can", access), field("Label", label), field("Password", password), field("Last day", lastDay),
  share?.share_with && element("label", { className: "option" }, noPassword, "Remove the password"),
  element("div", { className: "choices" }, element("button", { className: "primary" }, share ? "Save" : "Create link"), button("Cancel", cancel)));
}

/** @param {Entry} entry @returns {Promise<void>} */
export async function showLinks(entry) {
  const problem = element("div");
  const loading = element("p", { className: "faint" }, "Loading…");
  const content = element("div", {}, loading);
  const dialog = panel(`Share ${named([entry])}`, problem, content);
  /** @type {Share[]} */
  let shares = [];

  /** Makes a change, and then shows the links as they are. A refused form stays as it was filled in. @param {() => Promise<unknown>} change @returns {Promise<void>} */
  async function apply(change) {
    content.inert = true;
    try {
      await change();
      shares = await listShares(entry.path);
      content.inert = false;
      showAll();
    } catch (error) {
      content.inert = false;
      loading.remove();
      fill(problem, problemBox(error));
    }
  }

  /** @param {...HTMLElement} children @returns {void} */
  function present(...children) {
    fill(problem);
    fill(content, ...children);
    find("select, button", HTMLElement, content).focus();
  }

  /** @param {Share | null} share @returns {void} */
  function edit(share) {
    const save = (/** @type {ShareSettings} */ settings) => apply(() => (share ? updateShare(share, settings) : createShare(entry.path, settings)));
    present(settingsForm(entry, share, save, () => (shares.length > 0 ? showAll() : dialog.close())));
  }

  /** @param {Share} share @returns {Promise<void>} */
  async function revoke(share) {
    if (await confirmLoss("Revoke this link?", "It stops working for everybody who has it.", "Revoke")) await apply(() => revokeShare(share));
  }

  /** @param {Share} share @returns {HTMLElement} */
  function row(share) {
    const [url, copy] = [element("pre", {}, share.url), element("button", { className: "primary" }, "Copy")];
    enableCopying(url, copy);
    return element("li", {},
      share.url ? element("div", { className: "copyable" }, url, copy) : element("p", { className: "faint" }, `Only ${share.uid_owner} can see this link’s address.`),
      share.url && isLocal(share.url) && element("p", { className: "faint" }, localOnly),
      element("div", {}, share.label && element("strong", {}, isolated(share.label)), element("span", { className: "faint" }, summaryOf(share))),
      share.can_edit && button("Change", () => edit(share), "quiet"), button("Revoke", () => revoke(share), "quiet dangerous"));
  }

  /** @returns {void} */
  function showAll() {
    if (shares.length === 0) return edit(null);
    present(element("ul", { className: "rows" }, ...shares.map(row)), button("New link", () => edit(null)));
  }

  await Promise.all([show(dialog), apply(async () => {})]);
}
