// A schedule: a Gantt chart of its tasks, and the load of each shared resource over the same time.

import { Chart, axis } from "./chart.js";
import { byId, html, svg, update } from "./dom.js";
import { number } from "./format.js";
import { paged } from "./tables.js";

const ROWS = 50; // on one page
const PROFILES = 8;
const OWN_ROWS = 20; // up to this many tasks on no machine get a row each; more of them share rows
const PROFILE_PIXELS = 70;
const CHARACTER_PIXELS = 6.6; // in a name, on average
const NARROW = 500; // pixels; in a narrower chart, each row's name stands above the row
const LONGEST_LABEL = 22; // characters
const COLOURS = 10; // the styles have a class for each

const endOf = (task) => task.start + task.length;
const keyOf = ({ name, start, length }) => `${start} ${length} ${name}`;
const time = (value) => number(value, 9);
const cut = (name, most) => (name.length > most ? `…${name.slice(1 - most)}` : name);

/** Returns a function that gives the number of a task's colour. Names with the same first index share one. */
function colouring(tasks) {
  const groupOf = ({ name }) => name.match(/\[([^,\]]*)/)?.[1] ?? name;
  // Shorter texts come first, so that indices are in the order of their values.
  const groups = [...new Set(tasks.map(groupOf))].sort((a, b) => a.length - b.length || (a < b ? -1 : 1));
  const colours = new Map(groups.map((group, k) => [group, k % COLOURS]));
  return (task) => colours.get(groupOf(task));
}

/** Returns rows for the tasks that are on no machine. Each such task is in one row. */
function rowsWithoutMachine(resources) {
  const onMachine = new Set(resources.filter((each) => each.is_machine).flatMap((each) => each.tasks.map(keyOf)));
  const loose = new Map();
  for (const task of resources.flatMap((each) => each.tasks)) {
    const key = keyOf(task);
    if (!onMachine.has(key) && (task.clashes || !loose.has(key))) loose.set(key, task);
  }
  const tasks = [...loose.values()].sort((a, b) => a.start - b.start);
  if (tasks.length <= OWN_ROWS) return tasks.map((task) => ({ name: task.name, tasks: [task] }));
  const rows = [];
  for (const task of tasks) {
    const free = rows.find((row) => endOf(row.tasks.at(-1)) <= task.start);
    if (free) free.tasks.push(task);
    else rows.push({ name: rows.length ? "" : "tasks", tasks: [task] });
  }
  return rows;
}

/** Returns pairs of a time and the load that holds from then on, in order of time. */
function loadOf({ tasks }) {
  const changes = new Map();
  for (const task of tasks) {
    changes.set(task.start, (changes.get(task.start) ?? 0) + task.use);
    changes.set(endOf(task), (changes.get(endOf(task)) ?? 0) - task.use);
  }
  let load = 0;
  return [...changes].sort(([a], [b]) => a - b).map(([at, change]) => [at, (load += change)]);
}

function bar(chart, task, y, height, isNamed, colour) {
  const x = Math.max(chart.x(task.start), 0);
  const width = Math.max(Math.min(chart.x(endOf(task)), chart.width) - x, task.clashes ? 2 : 0.5);
  const words = `${task.name}: from ${time(task.start)} to ${time(endOf(task))}${task.clashes ? ", in a clash" : ""}`;
  const kind = `bar ${task.clashes ? "clash" : `colour-${colour}`}${width < 4 ? " thin" : ""}`;
  const onclick = () => update(byId("gantt-task"), words);
  chart.marks.append(svg("rect", { class: kind, x, y, width, height, onclick }, svg("title", {}, words)));
  if (isNamed && task.name.length * CHARACTER_PIXELS <= width) {
    chart.marks.append(svg("text", { class: "in-bar", x: x + width / 2, y: y + height / 2 + 4 }, task.name));
  }
}

function drawBars(rows, span, left, isNarrow, colourOf) {
  const above = (row) => (isNarrow && row.name ? 15 : 0);
  const pitch = isNarrow ? 18 : 22;
  const height = rows.reduce((sum, row) => sum + above(row) + pitch, 0);
  const label = `A Gantt chart with ${rows.length} rows of tasks`;
  const chart = new Chart(byId("gantt"), label, height, span.axis, null, "", left);
  let y = 0;
  for (const row of rows) {
    y += above(row);
    if (isNarrow) chart.text(0, y - 2, "start", cut(row.name, Math.floor(chart.width / CHARACTER_PIXELS)));
    else chart.rowLabel(y + pitch / 2, cut(row.name, LONGEST_LABEL));
    const visible = row.tasks.filter((task) => task.start < span.to && endOf(task) > span.from);
    visible.sort((a, b) => a.clashes - b.clashes); // so that no other bar hides a clash
    for (const task of visible) bar(chart, task, y + 2, pitch - 4, task.name !== row.name, colourOf(task));
    y += pitch;
  }
}

function drawLoad(container, { name, capacity, tasks }, loads, span, left) {
  const levels = axis([0, capacity, ...loads.map(([, load]) => load)], String, { pad: 0.03 });
  const scale = { ...levels, ticks: () => [] }; // the heading gives the peak and the capacity
  const chart = new Chart(container, `The load of ${name} against time`, PROFILE_PIXELS, span.axis, scale, "", left);
  const within = (at) => Math.min(Math.max(at, span.from), span.to);
  const area = (floor, level, kind) => {
    const outline = loads.flatMap(([at, load], k) => [[within(at), k ? level(loads[k - 1][1]) : floor], [within(at), level(load)]]);
    chart.marks.append(svg("polygon", { class: kind, points: chart.pixels(outline) }));
  };
  area(0, (load) => load, "load");
  if (capacity === null) return;
  if (tasks.some((task) => task.clashes)) area(capacity, (load) => Math.max(load, capacity), "load clash");
  chart.line([[span.from, capacity], [span.to, capacity]], "quality");
}

/** Returns the part of the time that is on show at the chosen zoom, and the controls that move it. */
function visibleSpan(tasks, redraw) {
  const first = tasks.reduce((least, task) => Math.min(least, task.start), Infinity);
  const last = tasks.reduce((most, task) => Math.max(most, endOf(task)), -Infinity);
  const zoom = Number(byId("gantt-zoom").value);
  const [[part], controls] = paged(`gantt time ${zoom}`, [...Array(zoom).keys()], 1, redraw, "part");
  const [from, to] = [part, part + 1].map((k) => first + ((last - first) * k) / zoom);
  // An ordinary axis would pad a span that is tiny beside its ends, and would move far values nearer.
  const share = (value) => (value - from) / (to - from);
  return [{ from, to, axis: { ...axis([from, to], time), share } }, controls];
}

export function showSchedule(resources = []) {
  const tasks = resources.flatMap((each) => each.tasks);
  byId("schedule-card").hidden = !tasks.length;
  if (!tasks.length) return;
  const rows = [...resources.filter((each) => each.is_machine), ...rowsWithoutMachine(resources)];
  const shared = resources.filter((each) => !each.is_machine);
  const colourOf = colouring(tasks);
  update(byId("gantt-task"), "Click a bar to see its task.");
  byId("gantt-clashes").hidden = !tasks.some((task) => task.clashes);
  byId("gantt-capacity").hidden = !shared.length;
  function draw() {
    const [span, across] = visibleSpan(tasks, draw);
    const [visible, down] = paged("gantt rows", rows, ROWS, draw, "rows");
    const [profiles, more] = paged("gantt loads", shared, PROFILES, draw, "resources");
    const isNarrow = byId("gantt").clientWidth < NARROW;
    const longest = Math.min(Math.max(...visible.map((row) => row.name.length)), LONGEST_LABEL);
    const left = isNarrow ? 4 : longest * (CHARACTER_PIXELS + 0.6) + 12;
    update(byId("gantt-pages"), across, down);
    drawBars(visible, span, left, isNarrow, colourOf);
    byId("loads").replaceChildren();
    for (const resource of profiles) {
      const [loads, container] = [loadOf(resource), html("div", { class: "chart" })];
      const peak = loads.reduce((most, [, load]) => Math.max(most, load), 0);
      const limit = resource.capacity === null ? "" : ` of ${number(resource.capacity, 6)}`;
      byId("loads").append(html("h3", {}, `${resource.name}: peak ${number(peak, 6)}${limit}`), container);
      drawLoad(container, resource, loads, span, left);
    }
    update(byId("loads-pages"), more);
  }
  byId("gantt-zoom").onchange = draw;
  draw();
}
