// What is always in view: the workers, the work in progress, and the latest results.

import { call, get, logOut, pause, isLoggedIn } from "./api.js";
import { byId, html, released, update } from "./dom.js";
import { moment, outcome } from "./format.js";

const KINDS = { job: "jobs", batch: "batches", profile: "profiles" };
const RECENT = 10; // of each kind
const RUNNING = 100;
const TONES = { running: "warn", failed: "bad" };
let knownSize = null;

async function list(query) {
  const ofKind = async (kind) => (await get(`${kind}?${query}`))[kind].map((task) => [kind, task]);
  return (await Promise.all(Object.values(KINDS).map(ofKind))).flat();
}

function item([kind, task]) {
  const href = `#/${kind}/${task.id}`;
  const state = task.queue_position ? `waits, place ${task.queue_position}` : task.state;
  const link = html(
    "a",
    { href, "aria-current": href === location.hash ? "page" : "false" },
    html("b", { title: task.name }, task.name),
    html("span", {}, outcome(kind, task)),
    html("small", { class: TONES[task.state] ?? "muted" }, state),
    html("small", { class: "muted" }, `${moment(task.created)} · ${task.id.slice(0, 6)}`),
  );
  return html("li", { "data-key": href }, link);
}

function showWorkers({ count, range, workers }) {
  const row = ({ id, node, state, job, kind, doing }) => {
    const words = doing ? `${state}: ${doing}` : state;
    const activity = kind ? html("a", { href: `#/${KINDS[kind]}/${job}` }, words) : html("span", { class: "muted" }, words);
    return html("li", { "data-key": id }, html("span", {}, node ? `${id} on ${node}` : `${id}`), activity);
  };
  update(byId("workers"), workers.map(row));
  update(byId("demand"), range ? `${count} now, and from ${range[0]} to ${range[1]} on demand` : []);
  // Set the field only when the size has changed, since the user may be typing in it.
  const size = range ? range.join("..") : String(count);
  if (size !== knownSize) byId("count").value = knownSize = size;
}

function showUser({ name, admin }) {
  byId("scale").hidden = byId("owner-filter").hidden = !admin;
  byId("users-link").hidden = !(admin && isLoggedIn());
  byId("log-out").hidden = !isLoggedIn();
  update(byId("log-out"), `Sign out ${name}`);
}

export async function refreshSidebar() {
  try {
    const asked = [get("me"), get("workers"), list(`limit=${RECENT}`), list(`state=running&limit=${RUNNING}`)];
    const [user, pool, recent, running] = await Promise.all(asked);
    await released();
    showUser(user);
    showWorkers(pool);
    update(byId("running"), running.length ? running.map(item) : html("li", { class: "muted" }, "Nothing"));
    for (const kind of Object.values(KINDS)) {
      const items = recent.filter(([own, task]) => own === kind && task.state !== "running").map(item);
      update(byId(kind), items);
      byId(`${kind}-heading`).hidden = !items.length;
    }
    const busy = pool.workers.filter(({ state }) => state === "busy").length;
    update(byId("load"), `${running.length} running, ${busy} of ${pool.count} workers busy`);
    update(byId("connection"));
  } catch (error) {
    update(byId("connection"), error.message);
  }
}

async function scale(event) {
  event.preventDefault();
  update(byId("scale-error"));
  const [count, most] = byId("count").value.split("..");
  try {
    showWorkers(await call("PUT", "workers", JSON.stringify({ count, most })));
  } catch (error) {
    update(byId("scale-error"), error.message);
  }
}

export async function startSidebar() {
  byId("scale").onsubmit = scale;
  byId("log-out").onclick = logOut;
  byId("load").onclick = () => document.querySelector("aside").scrollIntoView();
  for (;;) {
    if (!document.hidden) await refreshSidebar();
    await pause(1);
  }
}
