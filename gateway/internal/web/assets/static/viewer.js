// The viewer that fills the window, and steps through a listing's files.

import { contentOf } from "./content.js";
import { show } from "./dialogs.js";
import { element, fill, iconButton, isolated } from "./dom.js";
import { download } from "./download.js";
import { formatSize } from "./format.js";

/** @import {Entry} from "./entry.js" */

/** How far a finger must move sideways to turn to the next file, in pixels. */
const swipe = 60;

/** @param {Entry[]} files @param {number} index of the one to show first @returns {Promise<Entry>} the one that was shown last */
export async function showViewer(files, index) {
  const title = element("div", { className: "caption", ariaLive: "polite" });
  const stage = element("div", { className: "stage", tabIndex: -1, autofocus: true });
  /** @type {HTMLDialogElement} */
  const dialog = element("dialog", { className: "viewer", ariaLabel: "Viewer" },
    element("div", { className: "top" }, title,
      files.length > 1 && iconButton("previous", "Previous", () => turn(-1)),
      files.length > 1 && iconButton("next", "Next", () => turn(1)),
      iconButton("download", "Download", () => download([files[index]])),
      iconButton("close", "Close", () => dialog.close())),
    stage);
  let showing = new AbortController();

  /** @param {number} step @returns {Promise<void>} */
  async function turn(step) {
    index = (index + step + files.length) % files.length;
    showing.abort();
    const { signal } = (showing = new AbortController());
    const { name, size } = files[index];
    fill(title, element("strong", {}, isolated(name)), element("span", {}, `${index + 1} of ${files.length.toLocaleString()} · ${formatSize(size)}`));
    if (stage.contains(document.activeElement)) stage.focus();
    fill(stage, element("span", { className: "spinner", role: "img", ariaLabel: "Loading" }));
    const content = await contentOf(files[index], signal);
    if (signal.aborted) return;
    fill(stage, content);
    if (content.matches(".text") && document.activeElement === stage) content.focus(); // so that keys scroll a text
  }

  dialog.onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (step && !event.altKey && !(event.target instanceof HTMLMediaElement)) turn(step);
  };
  let touchedAt = NaN;
  stage.addEventListener("touchstart", ({ touches, target }) => {
    const isZoomed = (visualViewport?.scale ?? 1) > 1;
    touchedAt = touches.length === 1 && !isZoomed && (target === stage || target instanceof HTMLImageElement) ? touches[0].clientX : NaN;
  }, { passive: true });
  stage.addEventListener("touchend", ({ changedTouches }) => {
    const distance = touchedAt - changedTouches[0].clientX;
    if (Math.abs(distance) > swipe) turn(Math.sign(distance));
  });

  const closed = show(dialog);
  turn(0);
  await closed;
  showing.abort();
  return files[index];
}
