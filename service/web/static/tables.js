// Tables, and pages of whatever is too long to show at once.

import { button, byId, html, note, update } from "./dom.js";
import { whole } from "./format.js";
import { explained } from "./terms.js";

const ROWS = 100;
const pages = new Map(); // the page on show, by the key of what is paged

export const forgetPages = () => pages.clear();

/** In a narrow window, a table of more than two columns shows each row as a block of its own. */
export function table(heads, rows, keys = []) {
  const head = html("tr", {}, heads.map((text) => html("th", {}, explained(text))));
  const row = (cells, k) =>
    html("tr", { "data-key": keys[k] ?? false }, cells.map((cell, i) => html("td", { "data-label": heads[i] }, cell)));
  const shape = heads.length > 2 ? "wide" : "pairs";
  return html("table", { class: shape }, html("thead", {}, head), html("tbody", {}, rows.map(row)));
}

/** Returns the items of the page on show, and the controls that turn it and then call `redraw`. */
export function paged(key, items, size, redraw, noun = "") {
  const last = Math.ceil(items.length / size) - 1;
  if (last < 1) return [items, []];
  const page = Math.min(pages.get(key) ?? 0, last);
  const turn = (label, to, name) =>
    button(label, () => (pages.set(key, to), redraw()), {
      disabled: to === page || to < 0 || to > last,
      "aria-label": `${name} page${noun && ` of ${noun}`}`,
    });
  const end = Math.min((page + 1) * size, items.length);
  const place = `${noun} ${whole(page * size + 1)} to ${whole(end)} of ${whole(items.length)}`;
  const controls = [turn("«", 0, "First"), turn("‹", page - 1, "Previous"), place.trim()];
  controls.push(turn("›", page + 1, "Next"), turn("»", last, "Last"));
  return [items.slice(page * size, end), html("p", { class: "pager" }, controls)];
}

export function pagedTable(key, heads, rows, cells, redraw) {
  const [shown, controls] = paged(key, rows, ROWS, redraw);
  return [shown.length ? table(heads, shown.map(cells)) : note("None"), controls].flat();
}

export function showTable(id, heads, rows, cells) {
  const draw = () => update(byId(id), pagedTable(id, heads, rows, cells, draw));
  draw();
}
