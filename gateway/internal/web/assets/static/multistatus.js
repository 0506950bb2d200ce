// Reads the gateway's 207 replies.
//
// DOMParser takes seconds over a folder of 20,000, so patterns pick these replies apart instead. That is
// sound because only the gateway writes them: it always uses the prefix d:, and escapes every < in text.

/**
 * What a reply says about one file or folder.
 * @typedef {object} Resource
 * @property {string} href
 * @property {Map<string, string>} props the content of those that it has, by local name
 * @property {string} problem why something failed for it, or ""
 */

const property = /<(?:\w+:)?([\w-]+)[^>]*?(?:\/>|>(.*?)<\/(?:\w+:)?\1>)/gs;

/** @type {Record<string, string>} */
const entities = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };

/** @param {string} xml @returns {Resource[]} */
export function parseMultistatus(xml) {
  return split(xml).slice(0, -1).map(parseResponse);
}

/** Returns what a reply says about all its resources together. @param {string} xml @returns {string} */
export function parseSummary(xml) {
  return asText(inside(split(xml).at(-1) ?? "", "responsedescription"));
}

/** Returns each response, and then what follows the last. @param {string} xml @returns {string[]} */
function split(xml) {
  // A part of a listing must not pass for all of it.
  if (!xml.trimEnd().endsWith("</d:multistatus>")) throw new Error("the server's reply broke off; try again");
  return xml.split("</d:response>");
}

/** Returns the content of the first element with a name, or "". @param {string} xml @param {string} name @returns {string} */
function inside(xml, name) {
  const start = xml.indexOf(`<d:${name}>`);
  return start < 0 ? "" : xml.slice(start + name.length + "<d:>".length, xml.indexOf(`</d:${name}>`, start));
}

/** @param {string} text @returns {string} */
function asText(text) {
  if (!text.includes("&")) return text;
  return text.replace(/&(#?)(\w+);/g, (_, isNumber, name) => (isNumber ? String.fromCodePoint(Number("0" + name)) : entities[name]));
}

/** @param {string} response @returns {Resource} */
function parseResponse(response) {
  /** @type {Resource} */
  const resource = { href: asText(inside(response, "href")), props: new Map(), problem: "" };
  // A response has either propstats, each with a status, or one status of its own.
  for (const part of response.split("</d:propstat>")) {
    const status = inside(part, "status").slice("HTTP/1.1 ".length);
    if (status.startsWith("2")) {
      for (const [, name, content = ""] of inside(part, "prop").matchAll(property)) resource.props.set(name, asText(content));
    } else {
      resource.problem ||= asText(inside(part, "responsedescription")) || status;
    }
  }
  return resource;
}
