// Shows entries as a list or a grid, and keeps the selection. Only the entries in sight
// have elements, so a folder of any size scrolls as quickly as a small one.

import { element, isPlainClick } from "./dom.js";
import { drawItem } from "./item.js";

/** @import {Entry} from "./entry.js" */
/** @import {Layout} from "./item.js" */

/**
 * @typedef {object} Handlers
 * @property {(entry: Entry) => void} open
 * @property {(entry: Entry) => string} hrefOf
 * @property {(entries: Entry[], at: {x: number, y: number}) => void} showMenu
 * @property {() => void} selectionChanged
 */

// In pixels.
const rowHeight = 52;
const minTileWidth = 164;
const tileCaption = 34;
const rowsBeyondSight = 3;

export class Listing {
  /** @type {Entry[]} */
  entries = [];
  /** @type {Layout} */
  #layout = "list";
  /** @type {Set<string>} of paths */
  #selected = new Set();
  /** @type {Map<number, HTMLElement>} by index */
  #drawn = new Map();
  /** The entry that the keyboard is on, and the one that a range starts from. */
  #cursor = 0;
  #anchor = 0;
  #typed = { text: "", at: 0 };
  #columns = 1;
  #itemHeight = rowHeight;
  #scroller;
  #canvas = element("div", { className: "canvas", role: "presentation" });
  #handlers;

  /** @param {HTMLElement} scroller @param {Handlers} handlers */
  constructor(scroller, handlers) {
    this.#scroller = scroller;
    this.#handlers = handlers;
    scroller.append(this.#canvas);
    scroller.onscroll = () => this.#draw();
    scroller.onclick = (event) => this.#click(event);
    scroller.oncontextmenu = (event) => this.#contextMenu(event);
    scroller.onkeydown = (event) => this.#key(event) && event.preventDefault();
    new ResizeObserver(() => this.#draw()).observe(scroller);
  }

  /** @returns {Entry[]} */
  get selection() {
    return this.#selected.size === 0 ? [] : this.entries.filter(({ path }) => this.#selected.has(path));
  }

  /** Returns what a key acts on: the selection, or else the entry at the cursor. @returns {Entry[]} */
  get targets() {
    return this.#selected.size > 0 ? this.selection : this.entries.slice(this.#cursor, this.#cursor + 1);
  }

  /** Shows entries. Those that were there before stay selected. @param {Entry[]} entries @param {Layout} layout @returns {void} */
  show(entries, layout) {
    [this.entries, this.#layout] = [entries, layout];
    this.#cursor = this.#anchor = Math.max(Math.min(this.#cursor, entries.length - 1), 0);
    this.#scroller.dataset.layout = layout;
    this.#drawn.clear();
    this.#canvas.replaceChildren();
    this.select(this.selection);
  }

  /** Shows the same place as it is now. The cursor and the first row in sight stay with their entries. @param {Entry[]} entries @returns {void} */
  update(entries) {
    const follow = (/** @type {number} */ index) => {
      const path = this.entries[index]?.path;
      const now = entries.findIndex((entry) => entry.path === path);
      return now < 0 ? Math.max(Math.min(index, entries.length - 1), 0) : now;
    };
    const { scrollTop } = this.#scroller;
    const row = Math.floor(scrollTop / this.#itemHeight);
    const shift = scrollTop > 0 ? Math.floor(follow(row * this.#columns) / this.#columns) - row : 0;
    const [cursor, anchor] = [follow(this.#cursor), follow(this.#anchor)];
    this.show(entries, this.#layout);
    [this.#cursor, this.#anchor] = [cursor, anchor];
    this.#scroller.scrollTop = scrollTop + shift * this.#itemHeight;
    this.#draw();
  }

  /** @returns {Layout} */
  get layout() {
    return this.#layout;
  }

  /** @param {Entry[]} entries @returns {void} */
  select(entries) {
    this.#selected = new Set(entries.map(({ path }) => path));
    this.#scroller.classList.toggle("selecting", entries.length > 0);
    this.#draw();
    this.#handlers.selectionChanged();
  }

  /** Puts the cursor on a path, if it is listed. @param {string} path @returns {void} */
  reveal(path) {
    const index = this.entries.findIndex((entry) => entry.path === path);
    if (index >= 0) this.#moveTo(index, false);
  }

  /** @returns {void} */
  #draw() {
    const width = this.#canvas.clientWidth;
    const isGrid = this.#layout === "grid";
    const columns = (this.#columns = isGrid ? Math.max(Math.floor(width / minTileWidth), 2) : 1);
    const height = (this.#itemHeight = isGrid ? Math.round(width / columns) + tileCaption : rowHeight);
    this.#canvas.style.height = `${Math.ceil(this.entries.length / columns) * height}px`;

    const { scrollTop, clientHeight } = this.#scroller;
    const first = Math.max(Math.floor(scrollTop / height) - rowsBeyondSight, 0) * columns;
    const end = Math.min((Math.ceil((scrollTop + clientHeight) / height) + rowsBeyondSight) * columns, this.entries.length);
    for (const [index, item] of this.#drawn) {
      if (index >= first && index < end) continue;
      item.remove();
      this.#drawn.delete(index);
    }
    /** @type {HTMLElement | undefined} */
    let previous;
    for (let index = first; index < end; index++) {
      const item = this.#drawn.get(index) ?? this.#add(index, previous);
      item.ariaSelected = String(this.#selected.has(this.entries[index].path));
      item.classList.toggle("cursor", index === this.#cursor);
      Object.assign(item.style, {
        top: `${Math.floor(index / columns) * height}px`, height: `${height}px`,
        left: `${((index % columns) * 100) / columns}%`, width: `${100 / columns}%`,
      });
      previous = item;
    }
    this.#scroller.setAttribute("aria-activedescendant", this.#drawn.get(this.#cursor)?.id ?? "");
  }

  /** @param {number} index @param {HTMLElement | undefined} previous @returns {HTMLElement} */
  #add(index, previous) {
    const entry = this.entries[index];
    const item = drawItem(entry, this.#layout, this.#handlers.hrefOf(entry));
    Object.assign(item, { id: `item-${index}`, ariaPosInSet: String(index + 1), ariaSetSize: String(this.entries.length) });
    this.#canvas.insertBefore(item, previous ? previous.nextSibling : this.#canvas.firstChild);
    this.#drawn.set(index, item);
    return item;
  }

  /** @param {number} index @param {boolean} extend whether to select from the anchor to there @returns {void} */
  #moveTo(index, extend) {
    this.#cursor = Math.max(Math.min(index, this.entries.length - 1), 0);
    const top = Math.floor(this.#cursor / this.#columns) * this.#itemHeight;
    const scroller = this.#scroller;
    scroller.scrollTop = Math.min(Math.max(scroller.scrollTop, top + this.#itemHeight - scroller.clientHeight), top);
    if (extend) return this.select(this.entries.slice(Math.min(this.#anchor, this.#cursor), Math.max(this.#anchor, this.#cursor) + 1));
    this.#anchor = this.#cursor;
    this.#draw();
  }

  /** @param {number} index @returns {void} */
  #toggle(index) {
    const { path } = this.entries[index];
    if (!this.#selected.delete(path)) this.#selected.add(path);
    this.#cursor = this.#anchor = index;
    this.select(this.selection);
  }

  /** @param {MouseEvent} event @returns {number} -1 if it is on no entry */
  #indexAt({ target }) {
    const item = target instanceof Element && target.closest(".item");
    return item ? Number(item.ariaPosInSet) - 1 : -1;
  }

  /** @param {MouseEvent} event @returns {void} */
  #click(event) {
    const index = this.#indexAt(event);
    if (index < 0) return;
    const isOn = (/** @type {string} */ part) => event.target instanceof Element && event.target.closest(part) !== null;
    event.preventDefault();
    this.#scroller.focus();
    if (isOn(".more")) this.#menu(index, event);
    else if (event.shiftKey) this.#moveTo(index, true);
    else if (isOn(".check") || !isPlainClick(event) || this.#selected.size > 0) this.#toggle(index);
    else this.#open(index);
  }

  /** @param {number} index @returns {void} */
  #open(index) {
    this.#moveTo(index, false);
    this.#handlers.open(this.entries[index]);
  }

  /** @param {MouseEvent} event @returns {void} */
  #contextMenu(event) {
    const index = this.#indexAt(event);
    if (index < 0) return;
    event.preventDefault();
    this.#menu(index, event);
  }

  /** @param {number} index @param {{x: number, y: number}} at @returns {void} */
  #menu(index, at) {
    const entry = this.entries[index];
    this.#moveTo(index, false);
    this.#handlers.showMenu(this.#selected.has(entry.path) ? this.selection : [entry], at);
  }

  /** @param {KeyboardEvent} event @returns {boolean} whether the key has been used */
  #key(event) {
    const { key, shiftKey } = event;
    if (this.entries.length === 0 || event.altKey) return false;
    if (event.ctrlKey || event.metaKey) {
      if (key === "a") this.select(this.entries);
      return key === "a";
    }
    const [row, all] = [this.#columns, this.entries.length];
    const page = row * Math.max(Math.floor(this.#scroller.clientHeight / this.#itemHeight), 1);
    const step = { ArrowRight: 1, ArrowLeft: -1, ArrowDown: row, ArrowUp: -row, PageDown: page, PageUp: -page, End: all, Home: -all }[key];
    if (step) this.#moveTo(this.#cursor + step, shiftKey);
    else if (key === " ") this.#toggle(this.#cursor);
    else if (key === "Enter") this.#open(this.#cursor);
    else if (key === "ContextMenu" || key === "F10" && shiftKey) this.#menu(this.#cursor, (this.#drawn.get(this.#cursor)?.querySelector(".more") ?? this.#scroller).getBoundingClientRect());
    else if (key === "Escape") this.select([]);
    else if (key.length === 1 && key !== "/") this.#typeAhead(key, event.timeStamp);
    else return false;
    return true;
  }

  /** Goes to the first name that starts with what has just been typed. @param {string} letter @param {number} at @returns {void} */
  #typeAhead(letter, at) {
    const text = (at - this.#typed.at < 1000 ? this.#typed.text : "") + letter.toLowerCase();
    this.#typed = { text, at };
    const index = this.entries.findIndex(({ name }) => name.toLowerCase().startsWith(text));
    if (index >= 0) this.#moveTo(index, false);
  }
}
