// Builds elements. Text always becomes a text node, so no name or message is ever read as HTML.

/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} [properties]
 * @param {...Child} children those that are false, missing or empty are left out
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  fill(made, ...children);
  return made;
}

/** Replaces an element's children. @param {Element} parent @param {...Child} children @returns {void} */
export function fill(parent, ...children) {
  parent.replaceChildren(...children.flatMap((child) => child || []));
}

/** Is fill for a bar of buttons. The focus stays on the button with the same label. @param {Element} bar @param {...Child} buttons @returns {void} */
export function refill(bar, ...buttons) {
  const focused = bar.contains(document.activeElement) && document.activeElement?.ariaLabel;
  fill(bar, ...buttons);
  [...bar.querySelectorAll("button")].find((each) => each.ariaLabel === focused)?.focus();
}

/**
 * Finds an element that the page must have.
 * @template {Element} T
 * @param {string} selector @param {new () => T} type @param {ParentNode} [within]
 * @returns {T}
 */
export function find(selector, type, within = document) {
  const found = within.querySelector(selector);
  if (!(found instanceof type)) throw new Error(`the page has no ${selector}`);
  return found;
}

/** @param {string} name of a symbol in pages/icons.html @returns {SVGElement} */
export function icon(name) {
  const space = "http://www.w3.org/2000/svg";
  const [svg, use] = [document.createElementNS(space, "svg"), document.createElementNS(space, "use")];
  svg.setAttribute("class", `icon icon-${name}`);
  svg.ariaHidden = "true";
  use.setAttribute("href", `#icon-${name}`);
  svg.append(use);
  return svg;
}

/** @param {string} label @param {() => unknown} onclick @param {string} [className] @returns {HTMLButtonElement} */
export function button(label, onclick, className = "") {
  return element("button", { type: "button", className, onclick }, label);
}

/**
 * Makes a button with an icon. Its label shows if the class is "labelled" and there is room.
 * @param {string} name @param {string} label @param {() => unknown} onclick @param {string} [className]
 * @returns {HTMLButtonElement}
 */
export function iconButton(name, label, onclick, className = "") {
  const properties = { className: `tool ${className}`, title: label, ariaLabel: label, onclick };
  return element("button", { type: "button", ...properties }, icon(name), element("span", {}, label));
}

/** Isolates a name, so that right-to-left text cannot reorder what stands around it. @param {string} name @returns {HTMLElement} */
export function isolated(name) {
  return element("bdi", {}, name);
}

/** Reports whether a click on a link asks for no new tab or window. @param {MouseEvent} event @returns {boolean} */
export function isPlainClick(event) {
  return event.button === 0 && !event.ctrlKey && !event.metaKey && !event.shiftKey && !event.altKey;
}

/** Makes a button copy an element's text. @param {HTMLElement} source @param {HTMLElement} trigger @returns {void} */
export function enableCopying(source, trigger) {
  trigger.onclick = async () => {
    getSelection()?.selectAllChildren(source);
    // A page without TLS has no clipboard. There the text stays selected, for the user to copy.
    const copied = await navigator.clipboard?.writeText(source.textContent ?? "").then(() => true, () => false);
    trigger.textContent = copied ? "Copied" : "Selected";
  };
}
