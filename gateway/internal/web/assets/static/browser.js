// The file browser: it loads the place that the user is at, and connects the listing to the bars around it.

import { createFolder, shareAction } from "./actions.js";
import { drawColumns, drawCrumbs, drawSummary, drawUsage, markSection } from "./bars.js";
import { config } from "./config.js";
import { stat } from "./dav.js";
import { notify, problemBox, showError, showMenu } from "./dialogs.js";
import { button, element, fill, find, icon, iconButton, isPlainClick, refill } from "./dom.js";
import { downloadZip } from "./download.js";
import { enableDropping, pickFiles } from "./dropping.js";
import { contentURL, may } from "./entry.js";
import { named } from "./format.js";
import { Listing } from "./listing.js";
import { watchForChanges } from "./live.js";
import { learnFeatures } from "./ocs.js";
import { sorted } from "./order.js";
import { parentOf } from "./paths.js";
import { addressOf, firstPlace, folderPlace } from "./place.js";
import { prefer, preferences } from "./preferences.js";
import { refusedWith } from "./request.js";
import { crumbsOf, loadView, targetOf } from "./views.js";

/** @import {Action} from "./actions.js" */
/** @import {Entry} from "./entry.js" */
/** @import {Place} from "./place.js" */
/** @import {Source} from "./uploads.js" */
/** @import {View} from "./views.js" */

/** @type {View} */
const noView = { entries: [], actions: [], empty: { icon: "", text: "" } };

const scroller = find("#listing", HTMLElement);
const placeholder = find("#placeholder", HTMLElement);
const searchField = document.querySelector("#search input");
const listing = new Listing(scroller, { open, hrefOf, showMenu: showActions, selectionChanged: drawSelection });

let place = firstPlace();
let view = noView;
let loading = new AbortController();
/** Settles once the latest reload has ended. */
let loaded = Promise.resolve();

/** Goes to a place. @param {Place} to @param {string} [reveal] a path to put the cursor on @returns {Promise<void>} */
function go(to, reveal) {
  const continuesSearch = to.view === "search" && place.view === "search";
  history[continuesSearch || addressOf(to) === addressOf(place) ? "replaceState" : "pushState"](to, "", addressOf(to));
  return arrive(to, reveal);
}

/** @param {Place} at @param {string} [reveal] @returns {Promise<void>} */
async function arrive(at, reveal = place.path) {
  place = at;
  if (searchField instanceof HTMLInputElement && document.activeElement !== searchField) searchField.value = at.term;
  if (document.activeElement !== searchField) scroller.focus();
  markSection(at.view);
  drawCrumbs(crumbsOf(at), go);
  showView(noView);
  fill(placeholder, element("span", { className: "spinner", role: "img", ariaLabel: "Loading" }));
  await reload();
  if (place === at) listing.reveal(reveal);
}

const featuresKnown = learnFeatures().catch(showError);

/** Fetches the current place again. @returns {Promise<void>} */
function reload() {
  loading.abort();
  loading = new AbortController();
  return (loaded = load(loading.signal));
}

/** @param {AbortSignal} signal @returns {Promise<void>} */
async function load(signal) {
  scroller.ariaBusy = "true";
  try {
    const [fetched] = await Promise.all([loadView(place, signal), featuresKnown]); // they decide what can be done with the entries
    if (!signal.aborted) showView(fetched);
  } catch (error) {
    if (signal.aborted) return;
    showFailure(error);
  }
  if (!signal.aborted) scroller.ariaBusy = "false";
}

/** @param {unknown} error @returns {void} */
function showFailure(error) {
  showView(noView);
  fill(placeholder, problemBox(error), button("Try again", () => arrive(place)));
}

/** Shows what others have changed in the open folder, and disturbs nothing else. @returns {Promise<boolean>} false if the server could not tell */
async function catchUp() {
  const { signal } = loading;
  await loaded; // which may have begun before the change
  if (signal.aborted || place.view !== "files") return true;
  try {
    if ((await stat(place.path, signal)).etag === view.folder?.etag) return true;
    const fetched = await loadView(place, signal);
    if (!signal.aborted) showView(fetched, view.entries.length > 0);
    drawUsage();
  } catch (error) {
    if (signal.aborted) return true;
    if (!refusedWith(error, 401, 403, 404)) return false; // a passing fault leaves the listing as it is
    if (view !== noView) showFailure(error);
  }
  return true;
}

/** @returns {Promise<void>} */
function afterChange() {
  drawUsage();
  return reload();
}

/** @param {View} shown @param {boolean} [isUpdate] whether it is news of the one that is shown @returns {void} */
function showView(shown, isUpdate = false) {
  view = shown;
  const { entries, empty } = view;
  const isAlbum = place.view === "files" && entries.filter((entry) => entry.hasPreview).length * 2 > entries.length;
  const layout = isUpdate ? listing.layout : preferences.layout ?? (isAlbum ? "grid" : "list");
  if (view.crumbs) drawCrumbs(view.crumbs, go);
  fill(placeholder, ...(entries.length > 0 || view === noView ? [] : [icon(empty.icon), element("p", {}, empty.text)]));
  fill(find("#hint", HTMLElement), ...(view.hint ?? []));
  const orderKey = place.view === "trash" ? "trashOrder" : "order";
  const ordered = sorted(entries, preferences[orderKey]);
  if (isUpdate) listing.update(ordered);
  else listing.show(ordered, layout);
  drawColumns({
    layout, order: preferences[orderKey], timeTitle: view.timeTitle ?? "Modified", isEmpty: entries.length === 0,
    change: ({ order, ...others }) => {
      prefer(order ? { [orderKey]: order } : others);
      showView(view);
    },
  });
  drawTools();
}

/** @returns {boolean} */
function takesFiles() {
  return view.folder !== undefined && may("add", view.folder);
}

/** @returns {void} */
function drawTools() {
  const isFolder = place.view === "files";
  const canAdd = takesFiles();
  refill(find("#tools", HTMLElement),
    canAdd && iconButton("upload", "Upload", () => pickFiles("files", upload), "primary labelled"),
    canAdd && iconButton("folder-upload", "Upload a folder", () => pickFiles("folder", upload)),
    canAdd && iconButton("folder-new", "New folder", () => addFolder().catch(showError)),
    isFolder && view.entries.length > 0 && iconButton("download", "Download all", () => downloadZip([place.path]).catch(showError), canAdd ? "" : "primary labelled"),
    ...actionButtons(view.tools ?? [], view.entries));
}

/** @returns {void} */
function drawSelection() {
  const selection = listing.selection;
  const all = find("#select-all", HTMLInputElement);
  all.checked = selection.length > 0 && selection.length === view.entries.length;
  all.indeterminate = selection.length > 0 && !all.checked;
  find("#selection", HTMLElement).hidden = selection.length === 0;
  find("#location", HTMLElement).hidden = selection.length > 0;
  fill(find("#selected", HTMLElement), selection.length.toLocaleString(), element("span", {}, " selected"));
  refill(find("#actions", HTMLElement), ...(selection.length > 0 ? actionButtons(view.actions, selection) : []));
  drawSummary(view.entries);
}

/** @param {Action[]} actions @param {Entry[]} entries @returns {HTMLElement[]} */
function actionButtons(actions, entries) {
  return actions.filter((action) => action.appliesTo(entries))
    .map((action) => iconButton(action.icon, action.label, () => run(action, entries), action.isDangerous ? "labelled dangerous" : "labelled"));
}

/** @param {Entry[]} entries @param {{x: number, y: number}} at @returns {void} */
function showActions(entries, at) {
  const items = view.actions.filter((action) => action.appliesTo(entries)).map((action) => ({ ...action, run: () => run(action, entries) }));
  const [{ path }] = entries;
  const locate = { label: "Show in its folder", icon: "folder-open", run: () => go(folderPlace(parentOf(path)), path) };
  const all = entries.length === 1 && place.view !== "files" && place.view !== "trash" ? [locate, ...items] : items;
  if (all.length > 0) showMenu(all, at);
}

/** @param {Action} action @param {Entry[]} entries @returns {Promise<void>} */
async function run(action, entries) {
  scroller.focus(); // the button may be gone when a dialog returns the focus
  await action.run(entries).catch(showError);
  if (!action.onlyReads) await afterChange();
}

/** @returns {Promise<void>} */
async function addFolder() {
  scroller.focus();
  const path = await createFolder(place.path);
  if (path === null) return;
  await reload();
  listing.reveal(path);
}

/** @param {Source} source @returns {void} */
function upload(source) {
  const folder = place.path;
  import("./uploads.js").then((uploads) => uploads.upload(source, folder, afterChange)).catch(showError);
}

/** @param {Entry} entry @returns {string} */
function hrefOf(entry) {
  const target = targetOf(view, entry);
  if (target === null) return contentURL(entry);
  return "view" in target ? addressOf(target) : "";
}

/** @param {Entry} entry @returns {void} */
function open(entry) {
  const target = targetOf(view, entry);
  if (target === null) {
    const files = listing.entries.filter(({ isFolder }) => !isFolder);
    import("./viewer.js").then((viewer) => viewer.showViewer(files, files.indexOf(entry))).then((last) => listing.reveal(last.path), showError);
  } else if ("view" in target) {
    go(target);
  } else if (target.appliesTo([entry])) {
    run(target, [entry]);
  }
}

/** @param {KeyboardEvent} event @returns {void} */
function handleShortcut(event) {
  if (event.target instanceof HTMLInputElement && event.target.type !== "checkbox" || document.querySelector("dialog[open]")) return;
  const targets = event.target === scroller ? listing.targets : listing.selection;
  const action = targets.length > 0 && view.actions.find(({ key, appliesTo }) => key === event.key && appliesTo(targets));
  if (event.key === "/" && searchField instanceof HTMLInputElement) searchField.focus();
  else if (event.key === "Backspace" && place.path) go({ ...place, path: parentOf(place.path) });
  else if (action) run(action, targets);
  else return;
  event.preventDefault();
}

/** Searches as the user types. @param {HTMLInputElement} field @returns {void} */
function enableSearch(field) {
  let pause = 0;
  function search() {
    clearTimeout(pause);
    const term = field.value.trim();
    if (term !== place.term) go(term ? { view: "search", path: "", term } : folderPlace(""));
  }
  field.oninput = () => {
    clearTimeout(pause);
    pause = setTimeout(search, 400);
  };
  field.form?.addEventListener("submit", (event) => {
    event.preventDefault();
    scroller.focus();
    search();
  });
}

/** Selects the entry that the address names, and opens its Share dialog if it asks for that. @param {URLSearchParams} query @returns {Promise<void>} */
async function pointOut(query) {
  const name = query.get("select");
  if (!name || !view.folder) return;
  history.replaceState(place, "", addressOf(place)); // or a reload would do it again
  const entry = view.entries.find((each) => each.name === name);
  if (!entry) return notify(`${named([{ name }])} is not in this folder`);
  listing.reveal(entry.path);
  listing.select([entry]);
  if (query.get("details") === "sharing" && shareAction.appliesTo([entry])) await run(shareAction, [entry]);
}

for (const link of document.querySelectorAll("a[data-view]")) {
  if (!(link instanceof HTMLElement)) continue;
  link.onclick = (event) => {
    if (!isPlainClick(event)) return;
    event.preventDefault();
    go({ view: link.dataset.view ?? "", path: "", term: "" });
  };
}
find("#select-all", HTMLInputElement).onchange = () => listing.select(listing.selection.length < view.entries.length ? view.entries : []);
find("#deselect", HTMLElement).onclick = () => {
  listing.select([]);
  scroller.focus();
};
if (searchField instanceof HTMLInputElement) enableSearch(searchField);
if (config.canCreate) enableDropping(takesFiles, upload);
document.addEventListener("keydown", handleShortcut);
addEventListener("popstate", (event) => arrive(event.state ?? firstPlace()));

history.replaceState(place, "");
const firstQuery = new URLSearchParams(location.search);
arrive(place).then(() => pointOut(firstQuery));
drawUsage();
watchForChanges(catchUp);
