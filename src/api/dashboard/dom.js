// Builds elements and patches the page to match them. A string always becomes a text node, never
// markup, so event and error text cannot inject HTML.

/** @typedef {Node | string | number | false | null | undefined} Leaf */
/** @typedef {Leaf | Leaf[] | (Leaf | Leaf[])[]} Child */
/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: any) => unknown)>} Attributes */

const SVG = "http://www.w3.org/2000/svg";
const SVG_TAGS = new Set(["svg", "path"]);
const HANDLERS = /** @type {const} */ (["onclick", "onchange", "onsubmit", "onclose", "onpointermove", "onpointerleave"]);

/**
 * @param {string} selector A tag and its classes, such as `p.muted`.
 * @param {Attributes} attributes
 * @param {...Child} children
 * @returns {HTMLElement}
 */
export function h(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = /** @type {HTMLElement} */ (
    SVG_TAGS.has(tag) ? document.createElementNS(SVG, tag) : document.createElement(tag)
  );
  element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") Object.assign(element, { [name]: value });
    else if (value !== false && value != null) setAttribute(element, name, value === true ? "" : String(value));
  }
  for (const child of children.flat(2)) {
    if (child !== false && child != null) element.append(typeof child === "number" ? String(child) : child);
  }
  return element;
}

/** @type {(element: HTMLElement, name: string, value: string) => void} */
function setAttribute(element, name, value) {
  // The content security policy refuses a `style` attribute and allows the property.
  if (name === "style") element.style.cssText = value;
  else element.setAttribute(name, value);
}

/**
 * Updates the children of `parent` to match `wanted`. Existing nodes are reused, so that a refresh
 * does not disturb focus, selection or typing.
 * @type {(parent: Element, wanted: Node[]) => void}
 */
export function patch(parent, wanted) {
  wanted.forEach((node, index) => {
    const current = parent.childNodes[index];
    if (!current) parent.append(node);
    else if (current.nodeName !== node.nodeName || keyOf(current) !== keyOf(node)) current.replaceWith(node);
    else if (current instanceof Element) update(/** @type {HTMLElement} */ (current), /** @type {HTMLElement} */ (node));
    else if (current.nodeValue !== node.nodeValue) current.nodeValue = node.nodeValue;
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild?.remove();
}

/** An element whose `data-key` differs is replaced, not updated. @type {(node: Node) => string | undefined} */
const keyOf = (node) => /** @type {HTMLElement} */ (node).dataset?.key;

/** @type {(current: HTMLElement, wanted: HTMLElement) => void} */
function update(current, wanted) {
  // The browser owns `open`.
  for (const name of current.getAttributeNames()) {
    if (name !== "open" && !wanted.hasAttribute(name)) current.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (name !== "open" && current.getAttribute(name) !== value) setAttribute(current, name, value);
  }
  for (const name of HANDLERS) Object.assign(current, { [name]: wanted[name] });
  patch(current, [...wanted.childNodes]);
}
