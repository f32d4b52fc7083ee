// One plain sentence on what a job has found, and on whether that is proved best.

import { number, percent, whole } from "./format.js";

export const isDone = (task) => task.state !== "queued" && task.state !== "running";

function found(job) {
  const { incumbent: best, goals, sense, front_size: size } = job;
  if (size) return `${whole(size)} trade-off${size === 1 ? "" : "s"} between the objectives`;
  if (goals?.length) return `a solution with ${goals.map(({ name }, k) => `${name} ${number(best.objectives[k], 8)}`).join(", ")}`;
  return `a solution with the objective ${number(best.objective, 8)} (${sense === "maximize" ? "more" : "less"} is better)`;
}

function certainty({ status, gap, front_size: size, goals }) {
  if (status === "optimal" && size) return "It is proved that there are no others.";
  if (status === "optimal") return `It is proved to be the best${gap && !goals?.length ? `, to within ${percent(gap)}` : ""}.`;
  if (status === "locally_optimal") return "Nothing near it is better, but it is not proved to be the best.";
  if (size) return "It is not proved that there are no others.";
  const room = Number.isFinite(gap) && gap < 1 && !goals?.length ? `, but none is more than ${percent(gap)} better` : "";
  return `It is not proved to be the best${room}.`;
}

export function verdict(job) {
  if (job.status === "infeasible") return "No solution exists: it is proved that the constraints cannot all hold.";
  if (job.status === "unbounded") return "There is no best solution: the objective can improve without limit.";
  if (job.incumbent?.feasible) return `${isDone(job) ? "Found" : "So far, found"} ${found(job)}. ${certainty(job)}`;
  if (job.state === "failed") return "The job failed before it found a solution.";
  if (job.state === "queued") return "The search has not started yet.";
  const shown = job.incumbent ? " The values below break some constraints." : "";
  return (isDone(job) ? "No solution was found, though one may exist." : "No solution has been found yet.") + shown;
}
