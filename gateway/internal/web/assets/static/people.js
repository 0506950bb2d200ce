// The part of the Share dialog in which accounts and groups are given access, and lose it.

import { accessSelect, read, shareChoices } from "./access.js";
import { config } from "./config.js";
import { confirmLoss, problemBox } from "./dialogs.js";
import { element, fill, icon, isolated } from "./dom.js";
import { isolatedText } from "./format.js";
import { createShare, findRecipients, revokeShare, shareTypes, updateShare } from "./ocs.js";

/** @import {Recipient, Share} from "./ocs.js" */
/** @import {Part, Sharing} from "./sharing.js" */

const maxSuggestions = 6;
const typingPause = 200;

/** An account and a group can have the same name. @param {Recipient} recipient @returns {string} */
function titleOf({ shareType, shareWith }) {
  return shareType === shareTypes.group ? `the group ${shareWith}` : shareWith;
}

/** @param {Recipient} recipient @returns {SVGElement} */
function iconOf({ shareType }) {
  return icon(shareType === shareTypes.group ? "people" : "person");
}

/** @param {Share} share @returns {Recipient} */
function recipientOf({ share_type, share_with }) {
  return { shareType: share_type, shareWith: share_with ?? "" };
}

/** @param {Sharing} sharing @returns {Part} */
export function peoplePart({ entry, rights, apply }) {
  const choices = shareChoices(entry, rights);
  const rows = element("ul", { className: "rows" });
  const field = element("input", { name: "recipient", placeholder: "Find an account or a group", ariaLabel: "Find an account or a group", autocomplete: "off", autocapitalize: "off", spellcheck: false });
  const access = Object.assign(accessSelect(choices, read), { name: "rights", ariaLabel: "What those you add can do" });
  const suggestions = element("div", { className: "recipients", ariaLive: "polite" });
  /** @type {Set<string>} the titles of those who have a share already */
  let present = new Set();
  let [pause, searches] = [0, 0];

  /** @returns {Promise<void>} */
  async function suggest() {
    clearTimeout(pause);
    const [text, search] = [field.value.trim(), ++searches];
    const shown = await findRecipients(text, maxSuggestions + present.size).then((found) => {
      const others = found.filter((each) => !present.has(titleOf(each))).slice(0, maxSuggestions);
      return others.length > 0 ? others.map(suggestion) : [element("p", { className: "faint" }, text ? "No other account or group has such a name." : "There is nobody else to share with.")];
    }, (error) => [problemBox(error)]);
    if (search === searches) fill(suggestions, ...shown);
  }

  /** @param {Recipient} recipient @returns {HTMLElement} */
  function suggestion(recipient) {
    const label = `Share with ${titleOf(recipient)}`;
    const add = () => createShare(entry.path, recipient, access.value).then(() => (field.value = ""));
    return element("button", { title: label, ariaLabel: label, onclick: () => apply(add) }, iconOf(recipient), isolated(recipient.shareWith));
  }

  /** @param {Share} share @returns {Promise<void>} */
  async function revoke(share) {
    const question = `Stop sharing with ${isolatedText(titleOf(recipientOf(share)))}?`;
    if (await confirmLoss(question, "It goes from their files and their devices, and the links that they have made to it end. You keep everything.", "Stop sharing")) await apply(() => revokeShare(share));
  }

  /** @param {Share} share @returns {HTMLElement} */
  function row(share) {
    const recipient = recipientOf(share);
    const select = Object.assign(accessSelect(choices, share.permissions), { ariaLabel: `What ${titleOf(recipient)} can do`, disabled: !share.can_edit });
    const before = select.value;
    select.onchange = async () => (await apply(() => updateShare(share, { permissions: select.value }))) || (select.value = before);
    const notes = [recipient.shareType === shareTypes.group && "Group", share.uid_owner !== config.user && `added by ${share.uid_owner}`].filter(Boolean).join(" · ");
    return element("li", {}, iconOf(recipient),
      element("div", {}, element("strong", {}, isolated(recipient.shareWith)), notes && element("span", { className: "faint" }, notes)),
      select,
      element("button", { className: "tool dangerous", title: "Stop sharing", ariaLabel: `Stop sharing with ${titleOf(recipient)}`, onclick: () => revoke(share) }, icon("close")));
  }

  field.oninput = () => {
    clearTimeout(pause);
    pause = setTimeout(suggest, typingPause);
  };
  // Enter only goes to the best match, so that half a name gives nobody access.
  field.onkeydown = async (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault(); // or the same press could reach the button
    await suggest();
    suggestions.querySelector("button")?.focus();
  };

  return {
    content: element("div", {}, rows, element("div", { className: "finder" }, field, access), suggestions,
      !entry.isFolder && element("p", { className: "faint" }, "To work on it together, share its folder. Some programs save by replacing a file, which ends its share.")),
    show: (shares) => {
      present = new Set(shares.map((share) => titleOf(recipientOf(share))));
      fill(rows, ...shares.map(row));
      fill(suggestions);
      field.focus();
      suggest();
    },
  };
}
