// What every page that the server renders needs: local times, and buttons that copy.

import { enableCopying, find } from "./dom.js";
import { formatTime } from "./format.js";

for (const time of document.querySelectorAll("time")) time.textContent = formatTime(Date.parse(time.dateTime));

for (const box of document.querySelectorAll(".copyable")) enableCopying(find("pre", HTMLElement, box), find("button", HTMLElement, box));

// The server needs the time with the browser's zone.
document.querySelector("#restore-at")?.addEventListener("submit", () => {
  find("[name=at]", HTMLInputElement).value = new Date(find("#local-time", HTMLInputElement).value).toISOString();
});
