// The two plots of a job, over one axis of time: its objective, and the runs on its lanes.

import { Chart, axis } from "./chart.js";
import { byId, svg, update } from "./dom.js";
import { count, duration, number } from "./format.js";

const MOST_LANES = 16;
const MOST_DOTS = 300;

export function timeAxis(improvements, now, logarithmic) {
  if (!logarithmic) return axis([0, now || 1], duration);
  const starts = [improvements[0]?.elapsed, now / 10].filter((t) => t > 0);
  return axis([Math.max(0.7 * Math.min(1, ...starts), 1e-4), now || 10], duration, { base: 10 });
}

export function drawObjective(time, improvements, rounds, now, bound) {
  const feasible = improvements.filter((point) => point.feasible);
  const levels = rounds.filter((round) => round.quality_target !== null);
  // Infeasible points can have any objective, so they set the scale only if no point is feasible.
  const values = (feasible.length ? feasible : improvements).map((point) => point.objective);
  const targets = levels.map((round) => round.quality_target);
  // A target far beyond every point would flatten the curve, so the legend alone gives it.
  const { share } = axis(values);
  const near = targets.filter((target) => Math.abs(share(target) - 0.5) <= 1.5);
  if (bound !== null && (feasible.length < 2 || Math.abs(share(bound) - 0.5) <= 3)) near.push(bound);
  update(byId("bound"), bound === null ? [] : ` (${number(bound, 6)})`);
  const objective = axis([...values, ...near], (tick) => number(tick, 13), { pad: 0.06 });
  update(byId("quality"), targets.length ? ` (last: ${number(targets.at(-1), 6)})` : []);
  const label = `The objective against time, with ${improvements.length} improvements`;
  const chart = new Chart(byId("objective"), label, 200, time, objective);
  chart.steps(levels.map((round) => [round.started, round.quality_target]), now, "quality");
  const proved = rounds.filter((round) => Number.isFinite(round.bound));
  const bounds = proved.map((round) => [round.started, round.bound]);
  chart.steps(bound === null ? [] : [...bounds, [bounds.at(-1)?.[0] ?? 0, bound]], now, "bound");
  chart.steps(feasible.map((point) => [point.elapsed, point.objective]), now, "best");
  for (const point of improvements.slice(-MOST_DOTS)) {
    const title = `${number(point.objective)} after ${duration(point.elapsed)}${point.kind ? `, by ${point.kind}` : ""}`;
    chart.dot(point.elapsed, point.objective, title, point.feasible ? "" : "infeasible");
  }
}

export function drawLanes(time, rounds, now) {
  const lanes = Math.max(1, ...rounds.map((round) => round.lanes.at(-1).lane + 1));
  const shown = Math.min(lanes, MOST_LANES);
  const pitch = shown > 4 ? 16 : 26;
  const label = `The runs of ${rounds.length} rounds on ${lanes} lanes`;
  const chart = new Chart(byId("lanes"), label, pitch * shown, time);
  for (let lane = 0; lane < shown; lane++) chart.rowLabel(pitch * (lane + 0.5), `lane ${lane}`);
  for (const round of rounds) {
    for (const run of round.lanes.filter(({ lane, started }) => lane < shown && started !== null)) {
      const end = run.end ?? "running";
      const x = chart.x(run.started);
      const right = chart.x(run.end ? run.started + run.seconds : now);
      // Leave a gap between runs, but keep a minimum width so that the shortest runs are visible.
      const width = Math.max(right - x - 1.5, end === "reached" || end === "cancelled" ? 3 : 0.7);
      const bar = { class: `run ${end}`, x, width, y: pitch * run.lane + 2, height: pitch - 4 };
      const title = `Round ${round.round}: a run of ${count(round.run_probes)} probes, ${end}`;
      chart.marks.append(svg("rect", bar, svg("title", {}, title)));
    }
  }
  const omitted = [
    lanes > shown ? `The first ${shown} of ${lanes} lanes are shown.` : "",
    rounds[0]?.round > 1 ? `Rounds before number ${rounds[0].round} are not shown.` : "",
  ];
  update(byId("lanes-note"), omitted.filter(Boolean).join(" ") || []);
}
