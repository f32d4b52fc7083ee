// A job: its figures, its history, and its incumbent by name.

import { get } from "./api.js";
import { byId, html } from "./dom.js";
import { editAgain } from "./editor.js";
import { csv, save } from "./files.js";
import { duration, number, percent } from "./format.js";
import { FrontPlot } from "./front.js";
import { isDone } from "./task.js";
import { drawLanes, drawObjective, timeAxis } from "./timeline.js";
import { flat, showTable, showValues } from "./values.js";

const MOST_ROUNDS = 1000;
const STATUSES = {
  optimal: ["optimal", "good"],
  locally_optimal: ["locally optimal", "good"],
  feasible: ["feasible", "good"],
  infeasible: ["infeasible", "bad"],
  unbounded: ["unbounded", "bad"],
  unknown: ["unknown", "warn"],
};
const TIGHT = 1e-6; // a constraint is tight if its slack is at most this share of its bound
const STANDINGS = ["violated", "tight", "slack"];
const TONES = { violated: "bad", tight: "warn", slack: "muted" };

function standing({ value, lower, upper, violation }, tolerance) {
  if (violation === null || violation > tolerance) return "violated";
  const touches = (bound) =>
    bound !== null && Math.abs(value - bound) <= Math.max(tolerance, TIGHT * Math.abs(bound));
  return touches(lower) || touches(upper) ? "tight" : "slack";
}

function bounds({ lower, upper }) {
  if (lower === null) return upper === null ? "free" : `≤ ${number(upper, 7)}`;
  if (upper === null) return `≥ ${number(lower, 7)}`;
  return lower === upper ? `= ${number(lower, 7)}` : `${number(lower, 7)} to ${number(upper, 7)}`;
}

function showIncumbent(incumbent, tolerance) {
  showValues("variables", incumbent?.x, incumbent?.labels);
  showValues("definitions", incumbent?.definitions, incumbent?.labels);
  const broken = incumbent?.broken ?? [];
  byId("broken-card").hidden = !broken.length;
  showTable("broken", ["Name", "Broken by", "Cost"], broken, ({ name, violation, cost }) => [
    name,
    number(violation, 7),
    number(cost, 7),
  ]);
  byId("definitions-card").hidden = !Object.keys(incumbent?.definitions ?? {}).length;
  const constraints = STANDINGS.flatMap((kind) =>
    (incumbent?.constraints ?? [])
      .filter((row) => standing(row, tolerance) === kind)
      .map((row) => [row, kind]),
  );
  showTable("constraints", ["Name", "Value", "Bounds", "Status", "Dual"], constraints, ([row, kind]) => [
    row.name,
    number(row.value, 7),
    bounds(row),
    html("span", { class: TONES[kind] }, kind),
    row.dual === null || kind !== "tight" ? "" : number(row.dual, 6),
  ]);
}

function showKinds(improvements) {
  const kinds = new Map();
  let before = null;
  for (const { kind, objective, feasible, elapsed } of improvements) {
    const row = kinds.get(kind || "unknown") ?? { found: 0, gain: 0 };
    const gain = feasible && before !== null ? Math.abs(objective - before) : 0;
    kinds.set(kind || "unknown", { found: row.found + 1, gain: row.gain + gain, elapsed });
    before = feasible ? objective : null;
  }
  const rows = [...kinds].sort(([, a], [, b]) => b.elapsed - a.elapsed);
  showTable("kinds", ["Kind of search", "Improvements", "Gain", "Last after"], rows, ([kind, row]) => [
    kind,
    String(row.found),
    number(row.gain, 4),
    duration(row.elapsed),
  ]);
}

function targetFigures(job) {
  const { target } = job.options;
  if (target === null) return [];
  const best = job.incumbent;
  const gap = best?.feasible ? (best.objective - target) * (job.sense === "maximize" ? -1 : 1) : null;
  if (!isDone(job) || (gap !== null && gap <= 0)) return [["Target", number(target)]];
  return [["Target", `${number(target)}, missed${gap ? ` by ${number(gap, 3)}` : ""}`, "warn"]];
}

function objectiveFigures({ incumbent: best, goals, sense, front_size: size }) {
  if (Number.isInteger(size)) return [["Points on the front", String(size)]];
  if (!goals?.length) return [[`Objective (${sense})`, number(best.objective)]];
  return goals.map((goal, rank) => [`${goal.name} (${goal.sense})`, number(best.objectives[rank])]);
}

function boundFigures({ bound, gap }) {
  if (bound === null) return [];
  return [["Proven bound", number(bound)], ...(gap === null ? [] : [["Gap", percent(gap)]])];
}

export class JobView {
  improvements = [];
  rounds = [];
  open = [];
  incumbent = null;
  front = null;
  frontPlot = new FrontPlot();
  listed = undefined; // the incumbent that the tables show

  constructor(path) {
    this.path = path;
  }

  /** Fetches the job's new results. Returns false if more remain to be fetched. */
  async load(job) {
    // A large job's point is explained in full only at its end.
    const improved = job.incumbent && (isDone(job) || job.incumbent.number !== this.incumbent?.number);
    const seen = Math.max(this.rounds.at(-1)?.round ?? 0, (job.progress.round ?? 0) - MOST_ROUNDS);
    const [history, schedule, incumbent, front] = await Promise.all([
      get(`${this.path}/history?after=${this.improvements.at(-1)?.number ?? 0}`),
      get(`${this.path}/rounds?after=${seen}`),
      improved ? get(`${this.path}/incumbent`) : this.incumbent,
      job.options.front ? get(`${this.path}/front`) : null,
    ]);
    if (JSON.stringify(front) !== JSON.stringify(this.front)) this.front = front;
    this.improvements.push(...history.improvements);
    this.rounds = [...this.rounds, ...schedule.rounds].slice(-MOST_ROUNDS);
    this.open = schedule.current ? [schedule.current, ...schedule.ahead] : [];
    this.incumbent = incumbent;
    return history.next === null && schedule.next === null;
  }

  figures(job) {
    const best = job.incumbent;
    const status = ["Status", ...STATUSES[job.status]];
    if (!best) return [status, ["Objective", "no point"], ...boundFigures(job), ...targetFigures(job)];
    return [
      status,
      ...objectiveFigures(job),
      ...(best.feasible ? [] : [["Point", `not feasible, by ${number(best.max_violation, 3)}`, "bad"]]),
      ...boundFigures(job),
      ["Found after", duration(best.elapsed)],
      ...targetFigures(job),
    ];
  }

  async editAgain(job) {
    editAgain(await get(`${this.path}/problem`), job, this.incumbent?.x);
  }

  async saveSolution(job) {
    const { objective, x, labels, definitions, constraints } = this.incumbent;
    const rows = [
      ["kind", "name", "value", "lower", "upper", "dual"],
      ["objective", job.name, objective],
      ...flat(x, labels).map((pair) => ["variable", ...pair]),
      ...flat(definitions, labels).map((pair) => ["definition", ...pair]),
      ...constraints.map((row) => ["constraint", row.name, row.value, row.lower, row.upper, row.dual]),
    ];
    await save(csv(rows.map((row) => rows[0].map((_, i) => row[i]))), `deepen-${job.id}.csv`);
  }

  draw(job) {
    byId("job").hidden = byId("again").hidden = false;
    byId("csv").hidden = !this.incumbent;
    byId("conflict-card").hidden = !job.conflict?.length;
    showTable("conflict", ["Name"], job.conflict ?? [], (name) => [name]);
    this.frontPlot.draw(this.front);
    const rounds = [...this.rounds, ...this.open];
    const now = Math.max(job.progress.elapsed, this.improvements.at(-1)?.elapsed ?? 0);
    const time = timeAxis(this.improvements, now, byId("logarithmic").checked);
    drawObjective(time, this.improvements, rounds, now, job.bound);
    drawLanes(time, rounds, now);
    showKinds(this.improvements);
    if (this.listed !== this.incumbent) showIncumbent(this.incumbent, job.options.tolerance);
    this.listed = this.incumbent;
  }
}
