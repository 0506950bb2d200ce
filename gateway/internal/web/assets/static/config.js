// What the server tells the file browser about itself and about who is looking.

/**
 * Routes lie under base, and are escaped already.
 * @typedef {object} Config
 * @property {string} base the gateway's path prefix
 * @property {string} home the route of this page
 * @property {string} files the WebDAV route of the top folder, with a slash at its end
 * @property {string} uploads the route of chunked uploads, or "" if there are none
 * @property {string} zip the route of ZIP downloads
 * @property {string} push the route of the socket that tells of changes, or "" if there is none
 * @property {string} user the account's name, or "" for a link's visitor
 * @property {string} topName what to call the top folder
 * @property {string} path the folder that the address named
 * @property {boolean} oneFile whether this is a link to a file
 * @property {boolean} canRead
 * @property {boolean} canCreate
 * @property {boolean} canChange
 * @property {number} quota in bytes; 0 is none
 * @property {number} trashDays how long an item stays in the trash at most
 * @property {number} maxRequest the front door's cap on a request's body; 0 is none
 * @property {number} maxResponse its cap on a reply's body
 * @property {boolean} cutsPaths whether it cuts a path at a question mark
 */

/** @type {Config} */
export const config = JSON.parse(document.getElementById("config")?.textContent ?? "");
