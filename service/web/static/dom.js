// Everything is built from nodes and never from markup, so a user's text stays text.

export const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  for (const child of children.flat()) node.append(child);
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Replaces the content that has changed, and keeps the keyboard focus on the same link. */
export function update(parent, ...content) {
  const nodes = content.flat().map((part) => (part instanceof Node ? part : new Text(part)));
  const old = parent.childNodes;
  if (nodes.length === old.length && nodes.every((node, i) => node.isEqualNode(old[i]))) return;
  const focused = parent.contains(document.activeElement) && document.activeElement.href;
  parent.replaceChildren(...nodes);
  [...parent.querySelectorAll("a")].find((link) => link.href === focused)?.focus();
}

export function table(heads, rows) {
  const row = (tag, cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));
  const body = html("tbody", {}, rows.map((cells) => row("td", cells)));
  return html("table", {}, html("thead", {}, row("th", heads)), body);
}

export const note = (text) => html("p", { class: "muted" }, text);
