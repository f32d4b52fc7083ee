// Everything is built from nodes and never from markup, so a user's text stays text.

const LONGEST_PRESS = 5000; // milliseconds; a release outside the window is never reported
let pressed = Promise.resolve();

export const byId = (id) => document.getElementById(id);

function fill(node, { onclick = null, ...attributes }, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  node.onclick = onclick;
  for (const child of children.flat()) node.append(child);
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const button = (label, onclick, attributes = {}) =>
  html("button", { type: "button", onclick, ...attributes }, label);

export const note = (text) => html("p", { class: "muted" }, text);

/** Changes the content in place, so that the focus, the selection and the scroll position stay.
 *  A node with `data-key` keeps its identity when others come before it. */
export function update(parent, ...content) {
  const nodes = content.flat().map((part) => (part instanceof Node ? part : new Text(part)));
  const keyOf = (node) => node.dataset?.key;
  const wanted = new Set(nodes.map(keyOf));
  for (const old of [...parent.childNodes]) if (keyOf(old) && !wanted.has(keyOf(old))) old.remove();
  let old = parent.firstChild;
  for (const node of nodes) {
    if (old?.nodeName === node.nodeName && keyOf(old) === keyOf(node)) {
      match(old, node);
      old = old.nextSibling;
    } else parent.insertBefore(node, old);
  }
  while (old) [old] = [old.nextSibling, old.remove()];
}

function match(old, node) {
  if (node instanceof Text) {
    if (old.data !== node.data) old.data = node.data;
    return;
  }
  for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  old.onclick = node.onclick;
  update(old, [...node.childNodes]);
}

/** Waits until no mouse button or finger is down. A refresh in mid-click could move its target. */
export const released = () => pressed;

addEventListener(
  "pointerdown",
  ({ target }) => {
    if (target.closest("select")) return; // its menu takes the release
    pressed = new Promise((resolve) => {
      const over = new AbortController();
      const end = () => (over.abort(), setTimeout(resolve)); // the click comes just after
      for (const kind of ["pointerup", "pointercancel"]) addEventListener(kind, end, { signal: over.signal });
      setTimeout(end, LONGEST_PRESS);
    });
  },
  { capture: true },
);
