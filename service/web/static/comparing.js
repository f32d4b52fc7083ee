// Several jobs side by side: their results, and the options and values in which they differ.

import { get } from "./api.js";
import { byId, html, update } from "./dom.js";
import { duration, number, percent } from "./format.js";
import { showDeadLink } from "./pages.js";
import { showTable } from "./tables.js";
import { flat, shown } from "./values.js";

const optional = (value, format) => ((value ?? null) === null ? "" : format(value));
const RESULTS = {
  Status: (job) => job.status.replace("_", " "),
  Objective: ({ incumbent: best }) => (best?.feasible ? (best.objectives ?? [best.objective]).map((v) => number(v)).join(", ") : "no solution"),
  "Proven bound": (job) => optional(job.bound, number),
  Gap: (job) => optional(job.gap, percent),
  "Found after": (job) => optional(job.incumbent?.elapsed, duration),
  Time: (job) => duration(job.progress.elapsed),
};

/** Returns a row for each name whose text is not the same in all these lists of names and texts. */
function differences(lists) {
  const maps = lists.map((pairs) => new Map(pairs));
  const rows = [...new Set(lists.flat().map(([name]) => name))].map((name) => [name, ...maps.map((own) => own.get(name) ?? "")]);
  return rows.filter(([, first, ...others]) => others.some((text) => text !== first));
}

export async function compare(ids, signal) {
  for (const id of ["compared", "compared-options", "compared-values"]) update(byId(id));
  const jobs = await Promise.all(ids.map((id) => get(`jobs/${id}`))).catch((error) => {
    if (!signal.aborted) showDeadLink(error.message);
  });
  if (!jobs || signal.aborted) return;
  const heads = ["", ...jobs.map(({ name, id }) => `${name} ${id.slice(0, 6)}`)];
  const links = ["Job", ...jobs.map(({ id }) => html("a", { href: `#/jobs/${id}` }, "Open"))];
  const results = Object.entries(RESULTS).map(([name, show]) => [name, ...jobs.map(show)]);
  showTable("compared", heads, [...results, links], (row) => row);
  const options = jobs.map(({ options: own, name, tags }) => Object.entries({ ...own, name, tags }).map(([name, v]) => [name, optional(v, JSON.stringify)]));
  const brief = (text) => html("span", { class: "words" }, text.length > 60 ? `${text.slice(0, 60)}…` : text);
  showTable("compared-options", heads, differences(options), (row) => row.map(brief));
  const values = jobs.map(({ incumbent: best }) => flat(best?.x, best?.labels).map(([name, v]) => [name, shown(v, 12)]));
  showTable("compared-values", heads, differences(values), (row) => row);
}
