// What jobs, batches and profiles share: polling, the heading, cancel and download.

import { get, pause, request } from "./api.js";
import { byId, html, update } from "./dom.js";
import { save } from "./files.js";
import { count, duration } from "./format.js";

const ENDINGS = {
  target: "reached its target",
  time_limit: "time limit",
  probe_limit: "probe limit",
  call_limit: "call limit",
  stalled: "stalled",
  infeasible: "proved infeasible",
  unbounded: "unbounded",
};

export const isDone = (task) => task.state !== "queued" && task.state !== "running";

function showRemarks(remarks) {
  const lines = remarks.filter(([, text]) => text);
  update(byId("remarks"), lines.map(([tone, text]) => html("p", { class: tone }, text)));
}

function showHeading(task, view) {
  const { elapsed, probes, calls } = task.progress;
  const proved = task.stop_reason === "target" && task.options.target === null;
  const converged = task.status === "locally_optimal";
  const ending = proved ? "met its proven bound" : converged ? "converged" : ENDINGS[task.stop_reason];
  document.title = `${task.name} · Deepen`;
  update(byId("name"), task.name);
  update(byId("state"), ending ? `${task.state}: ${ending}` : task.state);
  byId("state").className = `badge ${task.state}`;
  if (isDone(task) && document.activeElement === byId("cancel")) byId("download").focus();
  byId("cancel").hidden = isDone(task);
  // A job that counts calls has no rounds, and neither has one with several objectives.
  byId("runs").hidden = Number.isInteger(calls) || task.goals?.length > 0;
  const figures = [
    ...view.figures(task),
    ["Time", duration(elapsed)],
    ...(Number.isInteger(calls)
      ? [["Calls", String(calls)]]
      : [["Probes", count(probes)], ["Probes a second", count(elapsed ? probes / elapsed : 0)]]),
    // JavaScript rounds a seed above 2^53, so such a seed is not shown. The download has it exactly.
    ...(Number.isSafeInteger(task.options.seed) ? [["Seed", String(task.options.seed)]] : []),
  ];
  const figure = ([name, value, tone = ""]) =>
    html("div", {}, html("dt", {}, name), html("dd", { class: tone }, value));
  update(byId("figures"), figures.map(figure));
  showRemarks([
    ["bad", task.error],
    ...task.warnings.map((warning) => ["warn", warning]),
    ...(task.report?.notes ?? []).map((text) => ["", text]),
  ]);
}

async function download(path) {
  await save(await (await request("GET", path)).blob(), `deepen-${path.split("/")[1]}.json`);
}

/** Keeps a view up to date until its task has ended or `signal` says that the user has left. */
export async function follow(path, view, signal) {
  const complain = (error) => showRemarks([["bad", error.message]]);
  for (const id of ["name", "state", "figures", "remarks"]) update(byId(id));
  for (const id of ["job", "batch", "profile", "again", "csv"]) byId(id).hidden = true;
  byId("state").className = "";
  byId("cancel").onclick = () => request("POST", `${path}/cancel`).catch(complain);
  byId("download").onclick = () => download(path).catch(complain);
  let shown = null;
  byId("again").onclick = () => view.editAgain(shown).catch(complain);
  byId("csv").onclick = () => view.saveSolution(shown).catch(complain);
  const redraw = () => shown && view.draw(shown);
  addEventListener("resize", redraw, { signal });
  byId("logarithmic").addEventListener("change", redraw, { signal });
  while (!signal.aborted) {
    try {
      const task = await get(path);
      const caughtUp = await view.load(task);
      if (signal.aborted) return;
      shown = task;
      showHeading(task, view);
      redraw();
      if (caughtUp && isDone(task)) return;
      if (caughtUp) await pause(0.3);
    } catch (error) {
      if (signal.aborted) return;
      complain(error);
      if (error.status === 404) return;
      await pause(2);
    }
  }
}
