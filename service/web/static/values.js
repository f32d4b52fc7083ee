// Named values: numbers in a table, an array as a grid, a permutation as a sequence, and lists in rows.

import { byId, html, note, update } from "./dom.js";
import { number } from "./format.js";
import { figuresOf, hasListForEach, listsTable } from "./lists.js";
import { paged, pagedTable } from "./tables.js";

const ARRAYS = 20; // on one page
const MEMBERS = 200;
const GRID_ROWS = 40;
const CHARACTER_PIXELS = 9; // at most, in a grid
const CELL_PADDING = 18; // pixels

export const shown = (value, digits = 12) => (typeof value === "string" ? value : number(value, digits));

/** Returns the lists at this depth in nested lists, each with the labels that lead to it. */
function parts(value, labels, isPart, place = []) {
  if (isPart(value)) return [[place, value]];
  const axis = labels?.[place.length];
  return value.flatMap((item, i) => parts(item, labels, isPart, [...place, axis?.[i] ?? i]));
}

const isMember = (value) => !Array.isArray(value);
const isRow = (value) => isMember(value) || value.every(isMember);

/** Returns each value with its name, such as x[1,2] or flow[Oslo,May]. */
export function flat(values, labels) {
  const byName = new Map(Object.entries(labels ?? {}));
  return Object.entries(values ?? {}).flatMap(([name, value]) =>
    parts(value, byName.get(name), isMember).map(([at, item]) => [at.length ? `${name}[${at}]` : name, item]),
  );
}

function sequence(key, value, redraw) {
  const [steps, controls] = paged(key, value, MEMBERS, redraw);
  return [html("ol", { class: "sequence" }, steps.map((step) => html("li", {}, shown(step)))), controls];
}

function list(key, value, labels, redraw) {
  const [members, controls] = paged(key, parts(value, labels, isMember), MEMBERS, redraw);
  const cell = ([at, item]) => html("li", {}, html("small", {}, String(at)), html("span", { class: typeof item === "string" && "words" }, shown(item, 10)));
  return [html("ul", { class: "members" }, members.map(cell)), controls];
}

/** A page has only as many columns as fit, so that no number is cut at the edge. */
function grid(key, rows, columnLabels, width, redraw) {
  const [visible, down] = paged(`${key} rows`, rows, GRID_ROWS, redraw, "rows");
  const all = rows[0][1].map((_, j) => j);
  const longest = (texts) => texts.reduce((most, text) => Math.max(most, text.length), 1);
  const pixels = (texts, most = Infinity) => Math.min(longest(texts), most) * CHARACTER_PIXELS + CELL_PADDING;
  const heads = all.map((j) => String(columnLabels?.[j] ?? j));
  const cell = Math.max(pixels(visible.flatMap(([, row]) => row.map((item) => shown(item, 7)))), pixels(heads, 10));
  const room = width - pixels(visible.map(([at]) => String(at)), 10);
  const [columns, across] = paged(`${key} columns`, all, Math.max(Math.floor(room / cell), 1), redraw, "columns");
  const line = ([at, row]) =>
    html("tr", {}, html("th", { scope: "row" }, String(at)), columns.map((j) =>
      html("td", { class: row[j] === 0 ? "muted" : false, title: shown(row[j]) }, shown(row[j], 7))));
  const head = html("tr", {}, html("td"), columns.map((j) => html("th", {}, heads[j])));
  return [html("table", { class: "grid" }, html("thead", {}, head), html("tbody", {}, visible.map(line))), across, down];
}

function array(key, value, labels, width, redraw) {
  const rows = parts(value, labels, isRow);
  const isGrid = rows.every(([at, row]) => at.length && Array.isArray(row) && row.length === rows[0][1].length);
  return isGrid ? grid(key, rows, labels?.[rows[0][0].length], width, redraw) : list(key, value, labels, redraw);
}

/** Shows every value. `search` keeps the names, or else the members, that contain its text.
 *  `lists` names the variables of the type `lists`, and `point` is the point that has their values. */
export function showValues(id, values, { labels = {}, permutations = [], lists = [], point = {}, search = "" } = {}) {
  const { x = values, definitions = {}, left_out: leftOut = {} } = point ?? {};
  const followsLists = (name, value) =>
    !Object.hasOwn(x, name) && !byName.has(name) && hasListForEach(value, lists.map((each) => x[each]));
  const matches = ([name]) => name.toLowerCase().includes(search.trim().toLowerCase());
  const byName = new Map(Object.entries(labels));
  const named = Object.entries(values ?? {}).filter(matches);
  const entries = named.length ? named : flat(values, labels).filter(matches);
  const [numbers, arrays] = [true, false].map((kind) => entries.filter(([, v]) => isMember(v) === kind));
  const body = (key, name, value) => {
    if (lists.includes(name)) {
      const own = { figures: figuresOf(value, definitions), leftOut: Object.hasOwn(leftOut, name) ? leftOut[name] : [] };
      return listsTable(key, name, value, draw, own);
    }
    if (followsLists(name, value)) return listsTable(key, name, value, draw, { heading: "Values" });
    const isOrder = permutations.includes(name) && !byName.has(name);
    return isOrder ? sequence(key, value, draw) : array(key, value, byName.get(name), byId(id).clientWidth, draw);
  };
  const block = ([name, value]) => {
    const key = `${id} ${name}`;
    return html("div", { "data-key": key }, html("h3", {}, name), ...body(key, name, value));
  };
  function draw() {
    const [visible, controls] = paged(`${id} arrays`, arrays, ARRAYS, draw, "arrays");
    const cells = ([name, value]) => [name, typeof value === "string" ? html("span", { class: "words" }, value) : shown(value)];
    const single = numbers.length ? pagedTable(id, ["Name", "Value"], numbers, cells, draw) : [];
    update(byId(id), single, visible.map(block), controls, entries.length ? [] : note("None"));
  }
  draw();
}
