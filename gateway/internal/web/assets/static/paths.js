// Paths stay URL-escaped everywhere in the script, because a name need not be UTF-8.
// They have no slash at either end, and the top folder's is "".

/** Escapes a name exactly as the server does, so that equal paths are equal strings. @param {string} name @returns {string} */
export function encodeName(name) {
  if (name.includes("/")) throw new Error("a name cannot hold a slash");
  if (name === "." || name === "..") throw new Error(`“${name}” cannot be a name`);
  return encodeURIComponent(name).replace(/[!'()*]/g, (mark) => "%" + mark.charCodeAt(0).toString(16).toUpperCase());
}

/** @param {string} text a path as people write it @returns {string} */
export function encodePath(text) {
  return text.split("/").filter(Boolean).map(encodeName).join("/");
}

const lenient = new TextDecoder("utf-8", { ignoreBOM: true });

/** Returns a path or a name as text. Bytes that are not UTF-8 become U+FFFD. @param {string} path @returns {string} */
export function decode(path) {
  return path.replace(/(%[0-9a-f]{2})+/gi, (run) => lenient.decode(Uint8Array.from(run.slice(1).split("%"), (hex) => parseInt(hex, 16))));
}

/** @param {string} folder @param {string} name escaped @returns {string} */
export function join(folder, name) {
  return folder && name ? `${folder}/${name}` : folder + name;
}

/** @param {string} path @returns {string} */
export function parentOf(path) {
  return path.slice(0, Math.max(path.lastIndexOf("/"), 0));
}

/** Returns the last name, still escaped. @param {string} path @returns {string} */
export function lastName(path) {
  return path.slice(path.lastIndexOf("/") + 1);
}

/** Reports whether a path is a folder's own, or lies beneath it. @param {string} folder @param {string} path @returns {boolean} */
export function contains(folder, path) {
  return folder === "" || path === folder || path.startsWith(folder + "/");
}

/** Returns the paths from beneath the top folder down to a path. @param {string} path @returns {string[]} */
export function lineage(path) {
  return path ? [...lineage(parentOf(path)), path] : [];
}

/** Turns "a.txt" into "a (2).txt". @param {string} path @param {number} number @param {boolean} isFolder @returns {string} */
export function numbered(path, number, isFolder) {
  const dot = path.lastIndexOf(".");
  const at = !isFolder && dot > path.lastIndexOf("/") + 1 ? dot : path.length;
  return path.slice(0, at) + encodeName(` (${number})`) + path.slice(at);
}
