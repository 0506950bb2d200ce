// Words sizes, dates and errors for people.

const dateAndTime = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

/** @param {number} milliseconds since 1970 @returns {string} */
export function formatTime(milliseconds) {
  return dateAndTime.format(milliseconds);
}

/** @param {number} bytes @returns {string} */
export function formatSize(bytes) {
  const units = ["B", "kB", "MB", "GB", "TB", "PB"];
  let unit = 0;
  for (; bytes >= 999.5 && unit < units.length - 1; unit++) bytes /= 1000;
  return `${bytes.toFixed(unit > 0 && bytes < 9.95 ? 1 : 0)} ${units[unit]}`;
}

/** @param {number} count @param {string} noun @returns {string} */
export function counted(count, noun) {
  return `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;
}

/** Isolates a name in a text, so that right-to-left letters cannot reorder what stands around it. @param {string} name @returns {string} */
export function isolatedText(name) {
  return `\u2068${name}\u2069`;
}

/** Names one thing, or counts several. @param {{name: string}[]} things @returns {string} */
export function named(things) {
  return things.length === 1 ? `“${isolatedText(things[0].name)}”` : counted(things.length, "item");
}

/** Returns an error's cause as a sentence. @param {unknown} error @returns {string} */
export function describe(error) {
  const text = error instanceof Error ? error.message : String(error);
  return text.charAt(0).toUpperCase() + text.slice(1) + (/[.?!]$/.test(text) ? "" : ".");
}
