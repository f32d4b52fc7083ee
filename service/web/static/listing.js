// The whole list of jobs, batches or profiles: search, filter, rename, compare and delete.

import { get, pause } from "./api.js";
import { button, byId, html, note, released, update } from "./dom.js";
import { duration, moment, outcome, tagged } from "./format.js";
import { remove, rename } from "./managing.js";
import { table } from "./tables.js";

const PAGE = 50;
const HEADS = ["Name", "Result", "State", "Submitted", "Time", "Owner", "Tags", ""];
const form = byId("filters");
const chosen = new Set(); // the paths of the ticked rows
let cursors = [""]; // of each page up to the one on show
let asked = 0; // counts the requests, so that a late answer does not replace a newer one

function query() {
  const { kind, since, ...filters } = Object.fromEntries(new FormData(form));
  const given = { ...filters, since: since && new Date(`${since}T00:00`).toISOString(), cursor: cursors.at(-1) };
  if (kind !== "jobs") delete given.status;
  return [kind, new URLSearchParams([["limit", PAGE], ...Object.entries(given).filter(([, value]) => value)])];
}

/** Returns a handler that does something, shows any error until the next one, and refreshes. */
const acting = (action) => async () => {
  update(byId("list-error"));
  try {
    await action();
    await refresh();
  } catch (error) {
    update(byId("list-error"), error.message);
  }
};

function row(kind, task) {
  const path = `${kind}/${task.id}`;
  const toggle = ({ target }) => (target.checked ? chosen.add(path) : chosen.delete(path), showChoice());
  const tick = html("input", { type: "checkbox", checked: chosen.has(path), onclick: toggle, "aria-label": `Choose ${task.id}` });
  return [
    [tick, " ", html("a", { href: `#/${path}` }, task.name), " ", html("small", { class: "muted" }, task.id.slice(0, 6))],
    outcome(kind, task),
    task.state + (task.queue_position ? `, place ${task.queue_position}` : ""),
    moment(task.created),
    duration(task.progress.elapsed),
    task.owner ?? "",
    html("span", { class: "words" }, tagged(task.tags)),
    button("Rename", acting(() => rename(path, task)), { class: "link" }),
  ];
}

function showChoice() {
  byId("compare").disabled = chosen.size < 2 || form.elements.kind.value !== "jobs";
  byId("delete").disabled = !chosen.size;
}

async function refresh() {
  const [[kind, parameters], number] = [query(), ++asked];
  const { [kind]: tasks, next } = await get(`${kind}?${parameters}`);
  await released();
  if (number !== asked) return;
  const paths = tasks.map(({ id }) => `${kind}/${id}`);
  for (const path of chosen) if (!paths.includes(path)) chosen.delete(path); // act only on what is seen
  update(byId("found"), tasks.length ? table(HEADS, tasks.map((task) => row(kind, task)), paths) : note("Nothing matches."));
  Object.assign(byId("newer"), { disabled: cursors.length === 1, onclick: acting(() => cursors.pop()) });
  Object.assign(byId("older"), { disabled: !next, onclick: acting(() => cursors.push(next)) });
  showChoice();
}

export async function followList(signal) {
  form.oninput = acting(() => (cursors = [""]));
  form.onsubmit = (event) => event.preventDefault();
  byId("compare").onclick = () => (location.hash = `#/compare/${[...chosen].map((path) => path.split("/")[1])}`);
  byId("delete").onclick = acting(() => remove([...chosen], `${chosen.size} of the ${form.elements.kind.value}`));
  while (!signal.aborted) {
    await refresh().catch((error) => byId("list-error").textContent || update(byId("list-error"), error.message));
    await pause(2);
  }
}
