// Tables of named values, which jobs, fronts and batches share.

import { byId, note, table, update } from "./dom.js";
import { number } from "./format.js";

const MOST_ROWS = 500;

export function showTable(id, heads, rows, cells) {
  const shown = rows.slice(0, MOST_ROWS).map(cells);
  const rest = rows.length - shown.length;
  update(
    byId(id),
    shown.length ? table(heads, shown) : note("None"),
    rest ? note(`and ${rest.toLocaleString("en")} more`) : [],
  );
}

/** Returns each value in nested lists with its name, such as x[1,2] or flow[Oslo,May]. */
function members(name, value, labels, place = []) {
  if (!Array.isArray(value)) return [[place.length ? `${name}[${place}]` : name, value]];
  const axis = labels?.[place.length];
  return value.flatMap((item, i) => members(name, item, labels, [...place, axis?.[i] ?? i]));
}

export function flat(values, labels) {
  const byName = new Map(Object.entries(labels ?? {}));
  return Object.entries(values ?? {}).flatMap(([name, value]) => members(name, value, byName.get(name)));
}

export function showValues(id, values, labels) {
  const cells = ([name, value]) => [name, typeof value === "string" ? value : number(value, 12)];
  showTable(id, ["Name", "Value"], flat(values, labels), cells);
}
