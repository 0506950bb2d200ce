// The part of the Share dialog in which links are made, changed and revoked.

import { accessName, accessSelect, linkChoices, read } from "./access.js";
import { confirmLoss } from "./dialogs.js";
import { button, element, enableCopying, fill, find, isolated } from "./dom.js";
import { createLink, revokeShare, updateShare } from "./ocs.js";

/** @import {Child} from "./dom.js" */
/** @import {LinkSettings, Share} from "./ocs.js" */
/** @import {Part, Sharing} from "./sharing.js" */

const localOnly = "This address works only on this computer. Start the server with --domain or --public-url to get one that others can open.";

/** @param {string} url @returns {boolean} */
function isLocal(url) {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(new URL(url).hostname);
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
 * @param {number[]} choices of access @param {Share | null} share null for a new link
 * @param {(settings: LinkSettings) => void} save @param {() => void} cancel
 * @returns {HTMLFormElement}
 */
function settingsForm(choices, share, save, cancel) {
  const access = Object.assign(accessSelect(choices, share?.permissions ?? read), { name: "access" });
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

/** @param {Sharing} sharing @param {(() => void) | null} leave closes a dialog that has no other part @returns {Part} */
export function linksPart({ entry, rights, apply }, leave) {
  const content = element("div");
  /** @type {Share[]} */
  let links = [];

  /** @param {...Child} children @returns {void} */
  function present(...children) {
    fill(content, ...children);
    find("select, button", HTMLElement, content).focus();
  }

  /** @param {Share | null} share @returns {void} */
  function edit(share) {
    const save = (/** @type {LinkSettings} */ settings) => apply(() => (share ? updateShare(share, settings) : createLink(entry.path, settings)));
    present(settingsForm(linkChoices(entry, rights), share, save, links.length === 0 && leave ? leave : showAll));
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
    if (links.length === 0 && leave) return edit(null);
    present(links.length > 0 && element("ul", { className: "rows" }, ...links.map(row)), button("New link", () => edit(null)));
  }

  return {
    content,
    show: (shares) => {
      links = shares;
      showAll();
    },
  };
}
