// Shows a file's content without ever running it. Pictures, SVG too, go into an img element,
// where scripts are off. HTML is shown as text. Only bytes labelled as PDF get a frame.

import { read } from "./dav.js";
import { download } from "./download.js";
import { button, element, icon } from "./dom.js";
import { contentURL, kindOf, previewURL } from "./entry.js";
import { describe, formatSize } from "./format.js";

/** @import {Entry} from "./entry.js" */

const maxText = 1_000_000;
const maxPDF = 100_000_000;
/** A larger picture is shown by its preview, which loads sooner. */
const maxOriginal = 1_500_000;

/** @param {Entry} entry @param {AbortSignal} signal is aborted when the content is no longer wanted @returns {Promise<HTMLElement>} */
export async function contentOf(entry, signal) {
  const kind = kindOf(entry);
  try {
    switch (kind) {
      case "image":
        return await picture(entry);
      case "video":
      case "audio":
        return await player(kind, entry, signal);
      case "pdf":
        return await pdf(entry, signal);
      case "text":
        return await text(entry, signal);
      default:
        throw new Error("this kind of file cannot be shown here");
    }
  } catch (error) {
    return element("div", { className: "unshown" }, icon(kind), element("p", {}, describe(error)),
      button(`Download (${formatSize(entry.size)})`, () => download([entry]), "primary"));
  }
}

/** @param {Entry} entry @returns {Promise<HTMLElement>} */
async function picture(entry) {
  const [original, preview] = [contentURL(entry), entry.hasPreview ? [previewURL(entry, 2048)] : []];
  // A preview of a GIF does not move, and few browsers show HEIC.
  const originalFirst = entry.type === "image/gif" || entry.size <= maxOriginal && !entry.type.startsWith("image/hei");
  for (const src of originalFirst ? [original, ...preview] : [...preview, original]) {
    const image = element("img", { src, alt: entry.name, draggable: false });
    if (await loads(image, "load")) return image;
  }
  throw new Error("this picture cannot be shown here");
}

/** @param {HTMLElement} media @param {string} event that means success @returns {Promise<boolean>} */
function loads(media, event) {
  return new Promise((resolve) => {
    media.addEventListener(event, () => resolve(true));
    media.addEventListener("error", () => resolve(false));
  });
}

/** @param {"video" | "audio"} kind @param {Entry} entry @param {AbortSignal} signal @returns {Promise<HTMLElement>} */
async function player(kind, entry, signal) {
  const media = element(kind, { src: contentURL(entry), controls: true, autoplay: true, preload: "metadata" });
  media.setAttribute("playsinline", "");
  signal.addEventListener("abort", () => {
    media.removeAttribute("src");
    media.load(); // ends the download
  });
  if (await loads(media, "loadedmetadata")) return media;
  throw new Error("this browser cannot play this file");
}

/** @param {Entry} entry @param {AbortSignal} signal @returns {Promise<HTMLElement>} */
async function pdf(entry, signal) {
  if (!navigator.pdfViewerEnabled) throw new Error("this browser has no viewer for PDF files");
  if (entry.size > maxPDF) throw new Error(`PDF files of up to ${formatSize(maxPDF)} are shown here`);
  // The type is set here and not taken from the file, so the frame can hold nothing but the browser's PDF viewer.
  const src = URL.createObjectURL(new Blob(await read(entry, entry.size, signal), { type: "application/pdf" }));
  signal.addEventListener("abort", () => URL.revokeObjectURL(src));
  return element("iframe", { src, title: entry.name });
}

/** @param {Entry} entry @param {AbortSignal} signal @returns {Promise<HTMLElement>} */
async function text(entry, signal) {
  const bytes = new Uint8Array(await new Blob(await read(entry, Math.min(entry.size, maxText), signal)).arrayBuffer());
  const encoding = { "255,254": "utf-16le", "254,255": "utf-16be" }[bytes.subarray(0, 2).join()] ?? "utf-8";
  return element("div", { className: "text", tabIndex: 0 },
    entry.size > maxText && element("p", { className: "notice" }, `This is the first ${formatSize(maxText)} of ${formatSize(entry.size)}. Download the file to see all of it.`),
    element("pre", {}, new TextDecoder(encoding).decode(bytes)));
}
