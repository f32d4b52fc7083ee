// The lists of jobs, batches and profiles, and the workers.

import { call, get, pause } from "./api.js";
import { byId, html, update } from "./dom.js";
import { duration, number, whole } from "./format.js";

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

const RESULTS = {
  jobs({ status, incumbent: best }) {
    const hasPoint = best?.feasible && status !== "unbounded";
    return status.replace("_", " ") + (hasPoint ? ` ${number(best.objective, 8)}` : "");
  },
  batches: ({ progress, scenarios }) => `${whole(progress.finished)} of ${whole(scenarios)}`,
  profiles: ({ options }) => number(options.target, 8),
};

function item(kind, task) {
  const href = `#/${kind}/${task.id}`;
  const link = html(
    "a",
    { href, "aria-current": href === location.hash ? "page" : "false" },
    html("b", {}, task.name),
    html("span", {}, RESULTS[kind](task)),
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
    const [pool, jobs, batches, profiles] = await Promise.all([get("workers"), ...Object.keys(RESULTS).map(list)]);
    update(byId("jobs"), jobs.items.length ? jobs.items : html("li", { class: "muted" }, "None yet"));
    for (const [kind, { items }] of Object.entries({ batches, profiles })) {
      update(byId(kind), items);
      byId(`${kind}-heading`).hidden = !items.length;
    }
    byId("more").hidden = !jobs.next && !batches.next && !profiles.next;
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
