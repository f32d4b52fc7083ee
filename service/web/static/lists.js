// A variable of the type `lists`, or a definition that follows it, as a table with a row for each list.

import { html, note } from "./dom.js";
import { number, whole } from "./format.js";
import { paged } from "./tables.js";

const LISTS = 50; // on one page
const ITEMS = 100;

const isNumber = (value) => !Array.isArray(value);
const written = (value) => (isNumber(value) ? number(value, 7) : `[${value.map(written).join(", ")}]`);

/** Returns whether a value has a list for each list of one of these variables, as arrival times do. */
export const hasListForEach = (value, variables) =>
  Array.isArray(value) && value.some(Array.isArray) && variables.some((lists) => lists.length === value.length);

/** Returns the definitions that have one number for each list, as pairs of a name and the numbers. */
export const figuresOf = (lists, definitions) =>
  Object.entries(definitions).filter(([, v]) => Array.isArray(v) && v.length === lists.length && v.every(isNumber));

function items(key, members, redraw, kind = "sequence") {
  if (isNumber(members)) return [written(members)];
  const [visible, controls] = paged(key, members, ITEMS, redraw, "items");
  return [html("ol", { class: kind }, visible.map((item) => html("li", {}, written(item)))), controls].flat();
}

/** Returns the table, and notes on the lists that are empty and on the items that are left out. */
export function listsTable(key, name, lists, redraw, { figures = [], leftOut = [], heading = "Items" } = {}) {
  const used = [...lists.entries()].filter(([, members]) => members?.length !== 0);
  const [visible, controls] = paged(key, used, LISTS, redraw, "lists");
  const heads = ["List", ...figures.map(([figure]) => figure), heading];
  const row = ([k, members]) =>
    html("tr", {}, html("td", {}, `${name}[${k}]`),
      figures.map(([figure, values]) => html("td", { "data-label": figure }, number(values[k], 7))),
      html("td", { class: "items" }, items(`${key} ${k}`, members, redraw)));
  const head = html("thead", {}, html("tr", {}, heads.map((text) => html("th", {}, text))));
  const empty = lists.length - used.length;
  return [
    used.length ? html("table", { class: "wide lists" }, head, html("tbody", {}, visible.map(row))) : [],
    controls,
    empty ? note(`${whole(empty)} of ${whole(lists.length)} lists ${empty === 1 ? "is" : "are"} empty.`) : [],
    leftOut.length ? note(`Left out (${whole(leftOut.length)}):`) : [],
    leftOut.length ? items(`${key} left out`, leftOut, redraw, "sequence unordered") : [],
  ].flat();
}
