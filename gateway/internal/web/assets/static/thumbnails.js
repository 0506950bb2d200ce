// Loads thumbnails a few at a time. Each first preview costs the server a decoder, and
// those that have scrolled out of sight by their turn are never asked for.

import { element } from "./dom.js";

const parallel = 4;

/** @type {{frame: HTMLElement, url: string}[]} */
const waiting = [];
let loading = 0;
/** @type {Set<string>} URLs that the browser has by now */
const loaded = new Set();

/** Puts a picture over a frame's icon, if it loads. @param {HTMLElement} frame @param {string} url @returns {void} */
export function loadThumbnail(frame, url) {
  if (loaded.has(url)) return frame.replaceChildren(imageOf(url));
  waiting.push({ frame, url });
  queueMicrotask(startNext); // by then the frame is in the page
}

/** @param {string} url @returns {HTMLImageElement} */
function imageOf(url) {
  return element("img", { src: url, alt: "", draggable: false });
}

/** @returns {void} */
function startNext() {
  for (let next; loading < parallel && (next = waiting.shift()); ) {
    const { frame, url } = next;
    if (!frame.isConnected) continue;
    loading++;
    const image = imageOf(url);
    image.onload = image.onerror = () => {
      if (image.naturalWidth > 0) {
        loaded.add(url);
        frame.replaceChildren(image);
      }
      loading--;
      startNext();
    };
  }
}
