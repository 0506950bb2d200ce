// Reads WebDAV's 207 replies.

/**
 * What a reply says about one file or folder.
 * @typedef {object} Resource
 * @property {string} href
 * @property {Map<string, Element>} props those that it has, by local name
 * @property {string} problem why something failed for it, or ""
 */

/** @param {string} xml @returns {Resource[]} */
export function parseMultistatus(xml) {
  return partsOf(xml).filter((part) => part.localName === "response").map(parseResponse);
}

/** Returns what a reply says about all its resources together. @param {string} xml @returns {string} */
export function parseSummary(xml) {
  return textIn(partsOf(xml), "responsedescription");
}

/** @param {string} xml @returns {Element[]} */
function partsOf(xml) {
  const root = new DOMParser().parseFromString(xml, "application/xml").documentElement;
  // A part of a listing must not pass for all of it.
  if (root.localName !== "multistatus" || root.querySelector("parsererror")) throw new Error("the server's reply broke off; try again");
  return childrenOf(root);
}

/** Is several times faster than iterating over `children`. @param {Element | undefined} parent @returns {Element[]} */
function childrenOf(parent) {
  const children = [];
  for (let child = parent?.firstElementChild; child; child = child.nextElementSibling) children.push(child);
  return children;
}

/** @param {Element[]} elements @param {string} name @returns {string} */
function textIn(elements, name) {
  return elements.find((each) => each.localName === name)?.textContent ?? "";
}

/** Explains a status that is no success. @param {Element[]} parts of a response or a propstat @returns {string} */
function problemIn(parts) {
  const status = textIn(parts, "status").replace(/^\S+ /, "");
  if (status === "" || status.startsWith("2")) return "";
  return textIn(parts, "responsedescription") || textIn(childrenOf(parts.find((part) => part.localName === "error")), "message") || status;
}

/** @param {Element} response @returns {Resource} */
function parseResponse(response) {
  const parts = childrenOf(response);
  /** @type {Resource} */
  const resource = { href: textIn(parts, "href"), props: new Map(), problem: problemIn(parts) };
  for (const propstat of parts.filter((part) => part.localName === "propstat").map(childrenOf)) {
    const problem = problemIn(propstat);
    resource.problem ||= problem;
    if (problem) continue;
    for (const prop of childrenOf(propstat.find((part) => part.localName === "prop"))) resource.props.set(prop.localName, prop);
  }
  return resource;
}
