// Quotes the constraints of a conflict from the problem, with the bounds of their variables.

import { pretty } from "./format.js";

const LONGEST = 400; // characters of one quotation
const brief = (value) => {
  const text = typeof value === "string" ? value : pretty(value, " ");
  return text.length > LONGEST ? `${text.slice(0, LONGEST)}…` : text;
};
const textOf = (entry) => entry?.expr ?? entry;

/** Returns a document's named entries, which may be in a list or in an object, as a map. */
function named(section, unnamed) {
  if (!Array.isArray(section)) return new Map(Object.entries(section ?? {}));
  return new Map(section.map((entry, k) => [entry?.name ?? `${unnamed}[${k}]`, entry]));
}

/** Returns the entry that a row such as cap[2] or range.1 comes from. */
function source(constraints, row) {
  for (let name = row; ; ) {
    const shorter = name.replace(/(\[[^[]*\]|\.\d+)$/, "");
    if (constraints.has(name) || shorter === name) return constraints.get(name);
    name = shorter;
  }
}

function range({ lower, upper, values, type, size }) {
  if (values) return `one of ${brief(values)}`;
  if (type === "lists") return `${size} lists of the items ${lower} to ${upper}`;
  if (type === "binary" || type === "permutation") return `${type}, from 0 to ${type === "binary" ? 1 : size - 1}`;
  const sides = [[lower, "at least"], [upper, "at most"]].filter(([side]) => (side ?? null) !== null);
  return [...(type ? [type] : []), ...sides.map(([side, words]) => `${words} ${brief(side)}`)].join(", ") || "no bounds";
}

/** Returns pairs of a name and a quotation: the conflict's rows, and then all that they use. */
export function quotations(conflict, problem) {
  const constraints = named(problem?.constraints, "constraints");
  const rows = conflict.map((row) => [row, textOf(source(constraints, row)) ?? ""]);
  const variables = named(problem?.variables, "variables");
  const others = new Map(Object.entries({ ...problem?.parameters, ...problem?.subexpressions, ...problem?.definitions }));
  const used = new Map();
  const follow = (text) => {
    for (const [word] of JSON.stringify(text).matchAll(/[\p{L}_][\p{L}\p{N}_]*/gu)) {
      if (used.has(word)) continue;
      if (variables.has(word)) used.set(word, range(variables.get(word) ?? {}));
      else if (others.has(word)) {
        used.set(word, `= ${brief(textOf(others.get(word)))}`);
        if (!Object.hasOwn(problem.parameters ?? {}, word)) follow(textOf(others.get(word)));
      }
    }
  };
  for (const [, text] of rows) follow(text);
  return [rows.map(([name, text]) => [name, brief(text)]), [...used]];
}
