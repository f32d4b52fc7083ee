// What jobs, batches and profiles share: polling, the heading, and what can be done with one.

import { get, pause, request } from "./api.js";
import { button, byId, html, released, update } from "./dom.js";
import { save } from "./files.js";
import { count, duration, moment, pretty, tagged } from "./format.js";
import { remove, rename } from "./managing.js";
import { showDeadLink } from "./pages.js";
import { explained } from "./terms.js";
import { isDone } from "./verdict.js";

const ENDINGS = {
  target: "reached its target",
  time_limit: "time limit",
  probe_limit: "probe limit",
  call_limit: "call limit",
  stalled: "stalled",
  infeasible: "proved infeasible",
  unbounded: "unbounded",
};

const figure = ([name, value, tone = ""]) =>
  html("div", {}, html("dt", {}, explained(name)), html("dd", { class: tone }, value));

function showHeading(task, view) {
  const proved = task.stop_reason === "target" && task.options.target === null;
  const converged = task.status === "locally_optimal";
  const ending = proved ? "met its proven bound" : converged ? "converged" : ENDINGS[task.stop_reason];
  document.title = `${task.name} · Deepen`;
  update(byId("name"), task.name);
  update(byId("verdict"), view.verdict(task));
  update(byId("state"), ending ? `${task.state}: ${ending}` : task.state);
  byId("state").className = `badge ${task.state}`;
  update(byId("figures"), view.figures(task).map(figure));
  const remarks = [
    ["warn", task.waiting && `It is number ${task.queue_position} in your queue: ${task.waiting}.`],
    ["bad", task.error],
    ...task.warnings.map((warning) => ["warn", warning]),
    ...(task.report?.notes ?? []).map((text) => ["", text.replaceAll("`", "")]),
  ];
  update(byId("remarks"), remarks.filter(([, text]) => text).map(([tone, text]) => html("p", { class: tone }, text)));
}

function showDetails(task) {
  const { elapsed, probes, calls } = task.progress;
  const { start, data, ...options } = task.options; // those two may be very large
  const details = [
    ["Time", duration(elapsed)],
    ["Found after", task.incumbent && duration(task.incumbent.elapsed)],
    ...(Number.isInteger(calls)
      ? [["Calls", String(calls)]]
      : [["Probes", count(probes)], ["Probes a second", count(elapsed ? probes / elapsed : 0)]]),
    // JavaScript rounds a seed above 2^53, so such a seed is not shown. The download has it exactly.
    ["Seed", Number.isSafeInteger(options.seed) && String(options.seed)],
    ["Owner", task.owner],
    ["Tags", tagged(task.tags)],
    ["Submitted", moment(task.created)],
    ["Started", moment(task.started)],
    ["Ended", moment(task.ended)],
    ["Id", task.id],
  ];
  update(byId("details"), details.filter(([, value]) => value).map(figure));
  update(byId("used-options"), pretty(Object.fromEntries(Object.entries(options).filter(([, v]) => v !== null))));
}

/** Keeps a view up to date until its task has ended or `signal` says that the user has left. */
export async function follow(path, view, signal) {
  let shown = null;
  // The error of an action stays until the next action, whatever is refreshed meanwhile.
  const complain = (error) => update(byId("action-error"), error.message);
  const act = (action) => async () => {
    update(byId("action-error"));
    await Promise.resolve().then(action).catch(complain);
  };
  const download = async () => save(await (await request("GET", path)).blob(), `deepen-${shown.id}.json`);
  const actions = () => [
    !isDone(shown) && ["Cancel", () => request("POST", `${path}/cancel`)],
    ...view.actions(shown),
    ["Download", download],
    ["Rename", async () => ((shown = (await rename(path, shown)) ?? shown), redraw())],
    ["Delete", async () => (await remove([path], shown.name)) && (location.hash = "#/list")],
  ];
  function redraw() {
    if (!shown || signal.aborted) return;
    showHeading(shown, view);
    showDetails(shown);
    const buttons = actions().filter(Boolean).map(([label, action]) => button(label, act(action), { "data-key": label }));
    update(byId("actions"), buttons);
    view.draw(shown, complain);
  }
  const filled = ["name", "verdict", "state", "figures", "remarks", "actions", "action-error", "details"];
  signal.onabort = () => filled.forEach((id) => update(byId(id)));
  for (const id of ["job", "search", "batch", "profile"]) byId(id).hidden = true;
  byId("state").className = "";
  addEventListener("resize", redraw, { signal });
  for (const kind of ["input", "toggle"]) byId("task").addEventListener(kind, redraw, { signal, capture: true });
  while (!signal.aborted) {
    try {
      const task = await get(path);
      const caughtUp = await view.load(task);
      await released();
      shown = task;
      redraw();
      if (caughtUp && isDone(task)) return;
      if (caughtUp) await pause(0.3);
    } catch (error) {
      if (signal.aborted) return;
      if (error.status === 404) return showDeadLink(`${error.message}. It may have been deleted, or belong to another user.`);
      update(byId("remarks"), html("p", { class: "bad" }, error.message));
      await pause(2);
    }
  }
}
