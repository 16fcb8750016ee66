// Builders of elements. A string always becomes text, never markup.

import { messageOf } from "./api.js";

/** @typedef {Record<string, string | number>} Attributes */

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes
 * @param {(Node | string)[]} children
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {...(Node | string)} children
 */
export function h(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/**
 * @template {keyof SVGElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {...(Node | string)} children
 */
export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * Leaves equal text alone, so that it stays selected and is not announced again.
 * @param {Node} node
 * @param {string} text
 */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/**
 * Returns a function that keeps one child of parent for each item. A child is made once, and updated after that.
 * @template Item
 * @param {HTMLElement} parent
 * @param {(item: Item) => string} keyOf
 * @param {(item: Item) => {root: HTMLElement, update?: (item: Item) => void}} make
 * @returns {(items: Item[]) => void}
 */
export function keyed(parent, keyOf, make) {
  /** @type {Map<string, ReturnType<typeof make>>} */
  const children = new Map();
  return (items) => {
    const wanted = new Map(items.map((item) => [keyOf(item), item]));
    for (const [key, child] of children) {
      if (wanted.has(key)) continue;
      child.root.remove();
      children.delete(key);
    }
    [...wanted].forEach(([key, item], i) => {
      const child = children.get(key) ?? make(item);
      children.set(key, child);
      if (parent.children[i] !== child.root) parent.insertBefore(child.root, parent.children[i] ?? null);
      child.update?.(item);
    });
  };
}

/**
 * @param {string} name the class
 * @param {string} title
 * @param {(Node | string)[]} beside what follows the title on its line
 * @param {...Node} content
 */
export function card(name, title, beside, ...content) {
  return h("section", { class: `card ${name}`, "aria-label": title }, h("header", {}, h("h2", {}, title), ...beside), ...content);
}

/** A bar that shows a share from 0 to 1. */
export function meter() {
  const bar = h("i");
  return {
    root: h("span", { class: "meter", "aria-hidden": "true" }, bar),
    /** @param {number} share */
    set(share) {
      bar.style.width = `${100 * Math.min(1, share || 0)}%`;
    },
  };
}

/**
 * A figure under its label, for a dl.
 * @param {string} label
 */
export function figure(label) {
  const value = h("dd");
  return { root: h("div", {}, h("dt", {}, label), value), set: (/** @type {string} */ text) => setText(value, text) };
}

/** A line that tells how an action went. */
export function outcome() {
  const root = h("p", { class: "outcome", role: "status" });
  return {
    root,
    /** @param {() => Promise<string | void>} action resolves to what to say */
    async of(action) {
      try {
        setText(root, (await action()) ?? "");
        root.classList.remove("failed");
      } catch (error) {
        setText(root, messageOf(error));
        root.classList.add("failed");
      }
    },
  };
}
