// The WebDAV requests that the page makes. They are the same as any client's.

import { config } from "./config.js";
import { newEntry } from "./entry.js";
import { describe } from "./format.js";
import { parseMultistatus, parseSummary } from "./multistatus.js";
import { decode } from "./paths.js";
import { Refusal, request, requestListing, textOf } from "./request.js";

/** @import {Entry} from "./entry.js" */
/** @import {Resource} from "./multistatus.js" */
/** @import {Options} from "./request.js" */

/** The most results that a search shows. */
export const maxResults = 1000;

/** The date that the server gives a folder that has none. */
const noTime = Date.UTC(2000, 0, 1);

const namespaces = `xmlns:d="DAV:" xmlns:oc="http://owncloud.org/ns" xmlns:nc="http://nextcloud.org/ns" xmlns:ocs="http://open-collaboration-services.org/ns"`;
const entryProps = "<d:resourcetype/><d:getetag/><d:getlastmodified/><d:getcontenttype/><oc:size/><oc:fileid/><oc:favorite/><oc:share-types/><nc:has-preview/>"
  + (config.user ? "<nc:mount-type/><nc:is-mount-root/><oc:owner-id/><nc:lock-owner/>" : "") + "<oc:permissions/>";

/**
 * @param {string} route @param {string} props as XML @param {0 | 1} depth @param {AbortSignal} [signal]
 * @returns {Promise<Resource[]>} with the route's own first
 */
export async function propfind(route, props, depth, signal) {
  const body = `<d:propfind ${namespaces}><d:prop>${props}</d:prop></d:propfind>`;
  return parseMultistatus(await requestListing("PROPFIND", route, { headers: { Depth: String(depth) }, body, signal }));
}

/** Returns the path that an href has under a route, which ends in a slash. @param {string} href @param {string} root @returns {string} */
function pathUnder(href, root) {
  const withSlash = href.endsWith("/") ? href : href + "/";
  const at = withSlash.indexOf(root);
  if (at < 0) throw new Error(`the server lists ${href}, which is outside ${root}`);
  return withSlash.slice(at + root.length, -1);
}

/** @param {Resource} resource @param {string} [root] @returns {Entry} */
export function toEntry({ href, props }, root = config.files) {
  const text = (/** @type {string} */ name) => props.get(name) ?? "";
  const time = Date.parse(text("getlastmodified"));
  const isFolder = Boolean(props.get("resourcetype"));
  return newEntry(pathUnder(href, root), {
    isFolder,
    size: Number(text("size") || text("getcontentlength") || -1),
    time: isFolder && time === noTime ? 0 : time || 0,
    type: text("getcontenttype"),
    etag: text("getetag"),
    fileId: text("fileid"),
    hasPreview: text("has-preview") === "true",
    isFavourite: text("favorite") === "1",
    isLinked: text("share-types").includes(">3<"),
    isShared: />[01]</.test(text("share-types")),
    permissions: text("permissions"),
    mount: text("mount-type"),
    isMountTop: text("is-mount-root") === "true",
    owner: text("owner-id"),
    lockedBy: text("lock-owner"),
  });
}

/** @param {string} path @param {AbortSignal} [signal] @returns {Promise<{folder: Entry, entries: Entry[]}>} */
export async function list(path, signal) {
  const [folder, ...entries] = (await propfind(config.files + path, entryProps, 1, signal)).map((resource) => toEntry(resource));
  return { folder, entries };
}

/** @param {string} path @param {AbortSignal} [signal] @returns {Promise<Entry>} */
export async function stat(path, signal) {
  return toEntry((await propfind(config.files + path, entryProps, 0, signal))[0]);
}

/** @param {string} path @param {string} prop as XML @param {AbortSignal} [signal] @returns {Promise<number>} -1 if the path lacks it */
async function numberAt(path, prop, signal) {
  const [value] = (await propfind(config.files + path, prop, 0, signal))[0].props.values();
  return Number(value || -1);
}

/** Returns the bytes that a folder's quota has left, or less than 0 without one. @param {string} path @param {AbortSignal} [signal] @returns {Promise<number>} */
export function roomIn(path, signal) {
  return numberAt(path, "<d:quota-available-bytes/>", signal);
}

/** Returns the bits of the rights that the user has in a share. @param {string} path @returns {Promise<number>} */
export function rightsAt(path) {
  return numberAt(path, "<ocs:share-permissions/>");
}

/** Finds names that hold a text, in all folders. @param {string} text @param {AbortSignal} signal @returns {Promise<Entry[]>} */
export async function search(text, signal) {
  const asXML = (/** @type {string} */ plain) => new XMLSerializer().serializeToString(new Text(plain));
  const pattern = `%${text.replace(/[\\%_]/g, "\\$&")}%`;
  const body = `<d:searchrequest ${namespaces}><d:basicsearch>
    <d:select><d:prop>${entryProps}</d:prop></d:select>
    <d:from><d:scope><d:href>${config.files.replace("/remote.php/dav", "")}</d:href><d:depth>infinity</d:depth></d:scope></d:from>
    <d:where><d:like><d:prop><d:displayname/></d:prop><d:literal>${asXML(pattern)}</d:literal></d:like></d:where>
    <d:orderby><d:order><d:prop><d:getlastmodified/></d:prop><d:descending/></d:order></d:orderby>
    <d:limit><d:nresults>${maxResults}</d:nresults></d:limit>
  </d:basicsearch></d:searchrequest>`;
  return parseMultistatus(await requestListing("SEARCH", "/remote.php/dav/", { body, signal })).map((resource) => toEntry(resource));
}

/** @param {AbortSignal} signal @returns {Promise<Entry[]>} */
export async function favourites(signal) {
  const body = `<oc:filter-files ${namespaces}><d:prop>${entryProps}</d:prop><oc:filter-rules><oc:favorite>1</oc:favorite></oc:filter-rules></oc:filter-files>`;
  return parseMultistatus(await requestListing("REPORT", config.files, { body, signal })).map((resource) => toEntry(resource));
}

/** @param {string} path @param {boolean} isFavourite @returns {Promise<void>} */
export async function setFavourite(path, isFavourite) {
  const body = `<d:propertyupdate ${namespaces}><d:set><d:prop><oc:favorite>${Number(isFavourite)}</oc:favorite></d:prop></d:set></d:propertyupdate>`;
  const [{ problem }] = parseMultistatus(await textOf(await request("PROPPATCH", config.files + path, { body })));
  if (problem) throw new Error(problem);
}

/** A change to a folder that has happened, except for some of its files. */
export class PartialFailure extends Error {
  /** @param {{name: string, cause: string}[]} stayed */
  constructor(stayed) {
    super("some files stayed as they were");
    this.stayed = stayed;
  }
}

/**
 * Sends a MOVE, a COPY or a DELETE. Their 207 is a failure: it names the files that stayed.
 * @param {string} method @param {string} route @param {Options} [options] @returns {Promise<void>}
 */
export async function change(method, route, options) {
  const reply = await request(method, route, options);
  if (reply.status !== 207) return;
  const xml = await textOf(reply);
  const stayed = parseMultistatus(xml).map(({ href, problem }) => ({ name: decode(pathUnder(href, config.files)), cause: describe(problem) }));
  // Of many files the server names only the first, and its summary has their number.
  throw new PartialFailure(stayed.length > 1 ? [{ name: "In all", cause: describe(parseSummary(xml)) }, ...stayed] : stayed);
}

/** A move or a copy between homes that the server finishes by itself. */
export class Unfinished extends Error {}

/** @param {"MOVE" | "COPY"} method @param {string} from @param {string} to @param {boolean} overwrite @returns {Promise<void>} */
export function transfer(method, from, to, overwrite) {
  // A repeat that came after the end would find the source gone, or the name taken.
  const isFinal = (/** @type {unknown} */ error) => error instanceof Refusal && error.status === 503 && error.message.includes("going on in the background");
  return change(method, config.files + from, { destination: config.files + to, headers: { Overwrite: overwrite ? "T" : "F" }, isFinal }).catch((error) => {
    throw isFinal(error) ? new Unfinished() : error;
  });
}

/**
 * Reads the start of one version of a file, in ranges that fit the front door.
 * @param {Entry} entry @param {number} length @param {AbortSignal} signal @returns {Promise<Blob[]>}
 */
export async function read({ path, etag }, length, signal) {
  const step = config.maxResponse || length;
  const pieces = [];
  for (let offset = 0; offset < length; offset += step) {
    const headers = { "If-Match": etag, Range: `bytes=${offset}-${Math.min(offset + step, length) - 1}` };
    pieces.push((await request("GET", config.files + path, { headers, signal })).body);
  }
  return pieces;
}
