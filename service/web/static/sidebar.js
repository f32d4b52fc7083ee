// The lists of jobs and profiles, and the workers.

import { call, get, pause } from "./api.js";
import { byId, html, update } from "./dom.js";
import { duration, number } from "./format.js";

const PAGE = 25;
const TONES = { running: "warn", failed: "bad" };
let pages = 1;
let knownCount = null;

async function list(kind) {
  const tasks = [];
  let next = null;
  for (let page = 0; page < pages && (page === 0 || next); page++) {
    const cursor = next ? `&cursor=${encodeURIComponent(next)}` : "";
    const answer = await get(`${kind}?limit=${PAGE}${cursor}`);
    tasks.push(...answer[kind]);
    next = answer.next;
  }
  return { items: tasks.map((task) => item(kind, task)), next };
}

function item(kind, task) {
  const href = `#/${kind}/${task.id}`;
  const best = task.incumbent;
  const hasPoint = best?.feasible && task.status !== "unbounded";
  const result = [task.status?.replace("_", " "), hasPoint && number(best.objective, 8)].filter(Boolean).join(" ");
  const link = html(
    "a",
    { href, "aria-current": href === location.hash ? "page" : "false" },
    html("b", {}, task.name),
    html("span", {}, kind === "jobs" ? result : number(task.options.target, 8)),
    html("small", { class: TONES[task.state] ?? "muted" }, task.state),
    html("small", { class: "muted" }, duration(task.progress.elapsed)),
  );
  return html("li", {}, link);
}

function showWorkers(pool) {
  const row = ({ id, node, state, doing }) =>
    html(
      "li",
      {},
      html("span", {}, node ? `${id} on ${node}` : `${id}`),
      html("span", { class: state === "busy" ? "warn" : "muted" }, doing ? `${state}: ${doing}` : state),
    );
  update(byId("workers"), pool.workers.map(row));
  // Set the field only when the count has changed, since the user may be typing in it.
  if (pool.count !== knownCount) byId("count").value = knownCount = pool.count;
}

export async function refreshSidebar() {
  try {
    const [jobs, profiles, pool] = await Promise.all([list("jobs"), list("profiles"), get("workers")]);
    update(byId("jobs"), jobs.items.length ? jobs.items : html("li", { class: "muted" }, "None yet"));
    update(byId("profiles"), profiles.items);
    byId("profiles-heading").hidden = !profiles.items.length;
    byId("more").hidden = !jobs.next && !profiles.next;
    showWorkers(pool);
    update(byId("connection"));
  } catch (error) {
    update(byId("connection"), error.message);
  }
}

async function scale(event) {
  event.preventDefault();
  update(byId("scale-error"));
  try {
    showWorkers(await call("PUT", "workers", JSON.stringify({ count: byId("count").valueAsNumber })));
  } catch (error) {
    update(byId("scale-error"), error.message);
  }
}

export async function startSidebar() {
  byId("scale").onsubmit = scale;
  byId("more").onclick = () => {
    pages++;
    refreshSidebar();
  };
  for (;;) {
    if (!document.hidden) await refreshSidebar();
    await pause(1);
  }
}
