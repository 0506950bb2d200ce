// What every page that the server renders needs: local times, buttons that copy, and forms that are sent once.

import { enableCopying, find } from "./dom.js";
import { formatTime } from "./format.js";

for (const time of document.querySelectorAll("time")) time.textContent = formatTime(Date.parse(time.dateTime));

for (const box of document.querySelectorAll(".copyable")) enableCopying(find("pre", HTMLElement, box), find("button", HTMLElement, box));

// The server needs the time with the browser's zone.
document.querySelector("#restore-at")?.addEventListener("submit", () => {
  find("[name=at]", HTMLInputElement).value = new Date(find("#local-time", HTMLInputElement).value).toISOString();
});

// A second click would discard the first reply, which may hold a secret that is shown only once.
// The wait ends by itself, because a reply that is a download leaves the page as it is.
const resendAfter = 10_000;
let sentAt = -Infinity;
for (const form of document.querySelectorAll("form[method=post]")) {
  form.addEventListener("submit", (event) => {
    if (event.timeStamp - sentAt < resendAfter) event.preventDefault();
    else sentAt = event.timeStamp;
  });
}
addEventListener("pageshow", () => (sentAt = -Infinity));

// The reply to a form names a page to show on a reload, in place of sending the form again.
const address = document.querySelector("main")?.dataset.address;
if (address) history.replaceState(null, "", address);
