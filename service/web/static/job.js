// A job: what it has found, and then how its search went.

import { get, getText } from "./api.js";
import { quotations } from "./conflict.js";
import { byId, html, update } from "./dom.js";
import { editAgain, suggestTarget } from "./draft.js";
import { save } from "./files.js";
import { duration, number, percent, pretty } from "./format.js";
import { FrontPlot } from "./front.js";
import { bounds, pointAsCsv, showPoint } from "./point.js";
import { showTable } from "./tables.js";
import { drawLanes, drawObjective, timeAxis } from "./timeline.js";
import { showValues } from "./values.js";
import { isDone, verdict } from "./verdict.js";

const MOST_ROUNDS = 1000;
const TONES = { infeasible: "bad", unbounded: "bad", unknown: "warn" };
const prose = (text) => html("span", { class: "prose" }, text);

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
  if (!best) return [];
  if (Number.isInteger(size)) return [["Points on the front", String(size)]];
  if (!goals?.length) return [[`Objective (${sense})`, number(best.objective)]];
  return goals.map((goal, rank) => [`${goal.name} (${goal.sense})`, number(best.objectives[rank])]);
}

function boundFigures({ bound, gap, options }) {
  if (bound === null || options.front) return [];
  return [["Proven bound", number(bound)], ...(gap === null ? [] : [["Gap", percent(gap)]])];
}

// The parts that are fetched only while they are unfolded.
const FOLDED = {
  log: async (path) => update(byId("log"), await getText(`${path}/log`)),
  async solutions(path, { incumbent, permutations, lists }) {
    const others = (await get(`${path}/solutions`)).solutions.slice(1);
    const block = ({ objective }, k) =>
      html("div", {}, html("h3", {}, `Objective ${number(objective)}`), html("div", { id: `solution-${k}` }));
    byId("solutions").replaceChildren(...(others.length ? others.map(block) : ["None"]));
    others.forEach(({ x }, k) => showValues(`solution-${k}`, x, { labels: incumbent.labels, permutations, lists }));
  },
  async calls(path) {
    const calls = [];
    for (let page = { next: 0 }; page.next !== null; calls.push(...page.calls)) {
      page = await get(`${path}/calls?after=${page.next}`);
    }
    showTable("calls", ["Number", "Function", "Arguments", "Answer"], calls, (call) => [
      String(call.number),
      call.function,
      prose(pretty(call.arguments, " ")),
      prose(call.error ?? (call.outputs ? pretty(call.outputs) : "none yet")),
    ]);
  },
};

export class JobView {
  improvements = [];
  rounds = [];
  open = [];
  incumbent = null;
  problem = null; // fetched only to quote a conflict
  front = null;
  frontPlot = new FrontPlot();
  drawn = []; // what the tables of the point were last drawn from
  unfolded = {}; // for each folded part, the state of the job that it shows
  verdict = verdict;

  constructor(path) {
    this.path = path;
    byId("find").value = "";
    for (const id of Object.keys(FOLDED)) update(byId(id));
  }

  /** Fetches the job's new results. Returns false if more remain to be fetched. */
  async load(job) {
    // A large job's point is explained in full only at its end.
    const improved = job.incumbent && (isDone(job) || job.incumbent.number !== this.incumbent?.number);
    const seen = Math.max(this.rounds.at(-1)?.round ?? 0, (job.progress.round ?? 0) - MOST_ROUNDS);
    const [history, schedule, incumbent, front, problem] = await Promise.all([
      get(`${this.path}/history?after=${this.improvements.at(-1)?.number ?? 0}`),
      get(`${this.path}/rounds?after=${seen}`),
      improved ? get(`${this.path}/incumbent`) : this.incumbent,
      job.options.front ? get(`${this.path}/front`) : null,
      job.conflict?.length ? get(`${this.path}/problem`) : null,
    ]);
    if (JSON.stringify(front) !== JSON.stringify(this.front)) this.front = front;
    this.improvements.push(...history.improvements);
    this.rounds = [...this.rounds, ...schedule.rounds].slice(-MOST_ROUNDS);
    this.open = schedule.current ? [schedule.current, ...schedule.ahead] : [];
    Object.assign(this, { incumbent, problem });
    return history.next === null && schedule.next === null;
  }

  figures(job) {
    const best = job.incumbent;
    return [
      ["Status", job.status.replace("_", " "), TONES[job.status] ?? "good"],
      ...objectiveFigures(job),
      ...(best?.feasible === false ? [["Point", `not feasible, by ${number(best.max_violation, 3)}`, "bad"]] : []),
      ...boundFigures(job),
      ...targetFigures(job),
    ];
  }

  actions(job) {
    const again = () => editAgain(this.path, job, this.incumbent?.x);
    const mayProfile = job.incumbent?.feasible && !job.goals.length && job.status !== "unbounded";
    return [
      ["Edit and run again", again],
      this.incumbent && ["Solution as CSV", () => save(pointAsCsv(job, this.incumbent), `deepen-${job.id}.csv`)],
      mayProfile && ["How many workers?", () => again().then(() => suggestTarget(job))],
    ];
  }

  showConflict({ conflict }) {
    byId("conflict-card").hidden = !conflict?.length;
    if (!conflict?.length) return;
    const [rows, used] = quotations(conflict, this.problem);
    // A file in a solver's format has no expressions to quote, but a point shows a row's bounds.
    const sides = (name) => this.incumbent?.constraints.filter((row) => row.name === name).map(bounds).join() ?? "";
    showTable("conflict", ["Constraint", "As written"], rows, ([name, text]) => [name, prose(text || sides(name))]);
    byId("conflict-uses").hidden = !used.length;
    showTable("conflict-uses", ["They use", "Its bounds or value"], used, ([name, text]) => [name, prose(text)]);
  }

  showFolded(job, complain) {
    byId("calls-card").hidden = !Object.keys(job.functions).length;
    const state = [job.state, job.incumbent?.number, job.progress.calls, job.bound, job.waiting].join();
    for (const [id, show] of Object.entries(FOLDED)) {
      if (!byId(`${id}-card`).open || this.unfolded[id] === state) continue;
      this.unfolded[id] = state;
      show(this.path, job).catch(complain);
    }
  }

  draw(job, complain) {
    byId("job").hidden = byId("search").hidden = false;
    byId("progress-card").hidden = !this.improvements.length;
    byId("solutions-card").hidden = job.goals.length > 0;
    this.showConflict(job);
    this.frontPlot.draw(this.front, job);
    const inputs = [this.incumbent, byId("find").value, innerWidth];
    if (inputs.some((input, i) => input !== this.drawn[i])) showPoint(job, this.front ? null : this.incumbent);
    this.drawn = inputs;
    this.showFolded(job, complain);
    // A job that counts calls has no rounds, and neither has one with several objectives.
    byId("runs").hidden = Number.isInteger(job.progress.calls) || job.goals.length > 0;
    const rounds = [...this.rounds, ...this.open];
    const now = Math.max(job.progress.elapsed, this.improvements.at(-1)?.elapsed ?? 0);
    const time = timeAxis(this.improvements, now, byId("logarithmic").checked);
    drawObjective(time, this.improvements, rounds, now, job.bound);
    drawLanes(time, rounds, now);
    showKinds(this.improvements);
  }
}
