// Loads thumbnails a few at a time. Each first preview costs the server a decoder, and
// those that have scrolled out of sight by their turn are never asked for.

import { element } from "./dom.js";

const parallel = 4;

/** @type {{frame: HTMLElement, url: string}[]} */
const waiting = [];
let loading = 0;

/** Puts a picture over a frame's icon, if it loads. @param {HTMLElement} frame @param {string} url @returns {void} */
export function loadThumbnail(frame, url) {
  waiting.push({ frame, url });
  queueMicrotask(startNext); // by then the frame is in the page
}

/** @returns {void} */
function startNext() {
  for (let next; loading < parallel && (next = waiting.shift()); ) {
    const { frame, url } = next;
    if (!frame.isConnected) continue;
    loading++;
    const image = element("img", { src: url, alt: "", draggable: false });
    image.onload = image.onerror = () => {
      if (image.naturalWidth > 0) frame.replaceChildren(image);
      loading--;
      startNext();
    };
  }
}
