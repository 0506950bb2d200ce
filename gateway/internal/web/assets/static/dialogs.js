// Dialogs, menus and passing notices.

import { button, element, fill, find, icon, iconButton, isolated } from "./dom.js";
import { describe } from "./format.js";

/** @import {Child} from "./dom.js" */

/**
 * Shows a dialog, and removes it once it has closed. The browser then returns the focus.
 * @param {HTMLDialogElement} dialog @returns {Promise<string>} its return value, which is "" if it was dismissed
 */
export function show(dialog) {
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue);
    });
  });
}

/** Makes a dialog with a heading and a button that closes it. @param {string} title @param {...Child} content @returns {HTMLDialogElement} */
export function panel(title, ...content) {
  const dialog = element("dialog", { className: "panel", ariaLabel: title });
  fill(dialog, element("h2", {}, title), ...content, iconButton("close", "Close", () => dialog.close(), "close"));
  return dialog;
}

/** @typedef {{label: string, className?: string}} Choice */

/**
 * Asks a question. Enter takes the first choice.
 * @param {string} title @param {Choice[]} choices @param {...Child} content
 * @returns {Promise<string>} the choice's label, or "" for none
 */
export function choose(title, choices, ...content) {
  const hasField = content.some((child) => child instanceof HTMLInputElement);
  const buttons = choices.map(({ label, className = "" }, i) => element("button", { value: label, className, autofocus: i === 0 && !hasField }, label));
  const dialog = panel(title, element("form", { method: "dialog" }, ...content,
    element("div", { className: "choices" }, ...buttons, button("Cancel", () => dialog.close()))));
  return show(dialog);
}

/** Asks before something is destroyed. @param {string} title @param {string} text @param {string} verb @returns {Promise<boolean>} */
export async function confirmLoss(title, text, verb) {
  return (await choose(title, [{ label: verb, className: "danger" }], element("p", {}, text))) !== "";
}

/** @param {string} title @param {string} verb @param {string} [initial] @returns {Promise<string>} "" if it is cancelled */
export async function askName(title, verb, initial = "") {
  const field = element("input", { value: initial, required: true, ariaLabel: "Name", autocomplete: "off", autocapitalize: "off", spellcheck: false });
  const answer = choose(title, [{ label: verb, className: "primary" }], field);
  const dot = initial.lastIndexOf(".");
  field.setSelectionRange(0, dot > 0 ? dot : initial.length);
  return (await answer) && field.value;
}

/** @typedef {{name: string, cause: string}} Failure */

/** @param {Failure[]} failures @returns {HTMLElement} */
export function failureList(failures) {
  const shown = failures.slice(0, 200).map(({ name, cause }) => element("li", {}, isolated(name), element("span", {}, cause)));
  const more = failures.length - shown.length;
  return element("ul", { className: "failures" }, ...shown, more > 0 && element("li", {}, `and ${more.toLocaleString()} more`));
}

/** @param {unknown} error @returns {HTMLElement} */
export function problemBox(error) {
  return element("p", { className: "problem", role: "alert" }, describe(error));
}

/** @param {unknown} error @returns {void} */
export function showError(error) {
  show(panel("That did not work", problemBox(error)));
}

/** @typedef {{label: string, icon: string, isDangerous?: boolean, run: () => unknown}} MenuItem */

/** Shows a menu at a point of the window, and runs what is picked. @param {MenuItem[]} items @param {{x: number, y: number}} at @returns {Promise<void>} */
export async function showMenu(items, { x, y }) {
  const menu = element("dialog", { className: "menu", ariaLabel: "Actions" });
  const buttons = items.map((item, i) => element("button", {
    role: "menuitem", className: item.isDangerous ? "dangerous" : "", onclick: () => menu.close(String(i)),
  }, icon(item.icon), item.label));
  menu.append(element("div", { role: "menu" }, ...buttons));
  menu.onclick = (event) => event.target === menu && menu.close(); // on the backdrop
  menu.oncontextmenu = (event) => event.preventDefault(); // the menu key sends this when it is released
  menu.onkeydown = (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step) return;
    event.preventDefault();
    buttons.at((buttons.findIndex((each) => each === document.activeElement) + step) % buttons.length)?.focus();
  };
  const picked = show(menu);
  menu.style.setProperty("--x", `${Math.max(Math.min(x, innerWidth - menu.offsetWidth - 8), 8)}px`);
  menu.style.setProperty("--y", `${Math.max(Math.min(y, innerHeight - menu.offsetHeight - 8), 8)}px`);
  if (await picked) items[Number(menu.returnValue)].run();
}

/**
 * Shows a line at the foot of the window until it is removed.
 * @param {...Child} content @returns {HTMLElement}
 */
export function showStatus(...content) {
  return find("#notices", HTMLElement).appendChild(element("div", { className: "toast" }, ...content));
}

/** @type {HTMLElement | undefined} */
let lastNotice;

/** Shows a line for a few seconds, in place of the last one. @param {string} text @returns {void} */
export function notify(text) {
  lastNotice?.remove();
  const toast = (lastNotice = showStatus(text));
  setTimeout(() => toast.remove(), 4000);
}
