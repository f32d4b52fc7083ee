// A job's point: its variables, definitions, constraints and broken rules, on the page or as CSV.

import { byId, html } from "./dom.js";
import { csv } from "./files.js";
import { number } from "./format.js";
import { showSchedule } from "./gantt.js";
import { showTable } from "./tables.js";
import { flat, showValues } from "./values.js";

const TIGHT = 1e-6; // a constraint is tight if its slack is at most this share of its bound
const TONES = { violated: "bad", broken: "warn", tight: "warn", slack: "muted" };

function standing({ value, lower, upper, violation, penalty }, tolerance) {
  if (violation === null || violation > tolerance) return penalty === undefined ? "violated" : "broken";
  const touches = (bound) =>
    bound !== null && Math.abs(value - bound) <= Math.max(tolerance, TIGHT * Math.abs(bound));
  return touches(lower) || touches(upper) ? "tight" : "slack";
}

export function bounds({ lower, upper }) {
  if (lower === null) return upper === null ? "free" : `≤ ${number(upper, 7)}`;
  if (upper === null) return `≥ ${number(lower, 7)}`;
  return lower === upper ? `= ${number(lower, 7)}` : `${number(lower, 7)} to ${number(upper, 7)}`;
}

function showConstraints(rows, tolerance, search) {
  const wanted = rows.filter(({ name }) => name.toLowerCase().includes(search.trim().toLowerCase()));
  const ordered = Object.keys(TONES).flatMap((kind) =>
    wanted.filter((row) => standing(row, tolerance) === kind).map((row) => [row, kind]),
  );
  showTable("constraints", ["Name", "Value", "Bounds", "Standing", "Dual"], ordered, ([row, kind]) => [
    row.detail ? html("span", {}, row.name, html("small", { class: `detail ${TONES[kind]}` }, row.detail)) : row.name,
    number(row.value, 7),
    bounds(row),
    html("span", { class: TONES[kind] }, kind),
    row.dual === null || kind !== "tight" ? "" : number(row.dual, 6),
  ]);
}

export function showPoint(job, point) {
  byId("point").hidden = !point;
  if (!point) return;
  const { x, labels, definitions, constraints, broken = [], reduced_costs: reduced } = point;
  const search = byId("find").value;
  const costs = flat(reduced, labels).filter(([, cost]) => cost);
  byId("definitions-card").hidden = !Object.keys(definitions).length;
  byId("broken-card").hidden = !broken.length;
  byId("reduced-card").hidden = !costs.length;
  const { permutations, lists } = job;
  showSchedule(point.resources);
  showValues("variables", x, { labels, search, permutations, lists, point });
  showValues("definitions", definitions, { labels, search, lists, point });
  showTable("reduced", ["Name", "Value"], costs, ([name, cost]) => [name, number(cost, 6)]);
  const brokenCells = ({ name, violation, cost }) => [name, number(violation, 7), number(cost, 7)];
  showTable("broken", ["Name", "Broken by", "Cost"], broken, brokenCells);
  showConstraints(constraints, job.options.tolerance, search);
}

export function pointAsCsv(job, point) {
  const { objective, objectives, x, labels, definitions, constraints } = point;
  const goals = objectives?.map((value, k) => [job.goals[k].name, value]) ?? [[job.name, objective]];
  const scalars = Object.fromEntries(Object.entries(x).filter(([name]) => !job.lists.includes(name)));
  const rows = [
    ["kind", "name", "value", "lower", "upper", "dual"],
    ["result", "status", job.status],
    ["result", "feasible", point.feasible ? "yes" : "no"],
    ["result", "max_violation", point.max_violation],
    ...goals.map((pair) => ["objective", ...pair]),
    ...job.lists.map((name) => ["variable", name, x[name]]),
    ...flat(scalars, labels).map((pair) => ["variable", ...pair]),
    ...flat(definitions, labels).map((pair) => ["definition", ...pair]),
    ...constraints.map((row) => ["constraint", row.name, row.value, row.lower, row.upper, row.dual]),
  ];
  return csv(rows.map((row) => rows[0].map((_, i) => row[i])));
}
