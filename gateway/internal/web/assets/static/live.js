// Learns when the files may have changed: from the server's socket or, without one, by the clock.

import { config } from "./config.js";

// In milliseconds.
const pollEvery = 30_000;
const firstRetry = 1000;
const longestRetry = 60_000;

/** @param {() => Promise<boolean>} look runs once at a time, and only while the tab is visible; false asks for another try @returns {void} */
export function watchForChanges(look) {
  let [isListening, isLooking, isDue, hasFailed] = [false, false, false, false];

  /** @returns {Promise<void>} */
  async function signal() {
    isDue = true;
    if (isLooking) return;
    isLooking = true;
    while (isDue && !document.hidden) {
      isDue = false;
      const began = performance.now();
      hasFailed = !(await look());
      // While files keep arriving, a large folder would otherwise be listed without a pause.
      await new Promise((resume) => setTimeout(resume, Math.min(3 * (performance.now() - began), pollEvery)));
    }
    isLooking = false;
  }

  /** @param {number} wait before the next try, if this one fails @returns {void} */
  function listen(wait) {
    const socket = new WebSocket(location.origin.replace(/^http/, "ws") + config.base + config.push);
    socket.onmessage = ({ data }) => {
      if (data === "authenticated") [isListening, wait] = [true, firstRetry];
      if (data === "authenticated" || data === "notify_file") signal(); // nothing tells of what happened before the login
    };
    socket.onclose = () => {
      isListening = false;
      // The spread keeps all tabs from coming back to a restarted server at once.
      setTimeout(() => listen(Math.min(wait * 2, longestRetry)), wait * (1 + Math.random()) / 2);
    };
  }

  if (config.push) listen(firstRetry);
  setInterval(() => (!isListening || hasFailed) && signal(), pollEvery);
  document.addEventListener("visibilitychange", () => (isDue || !isListening) && signal());
}
