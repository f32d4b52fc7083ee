// Choosing, pasting or uploading a problem, and showing an error at its place.

import { call, get } from "./api.js";
import { byId, html, update } from "./dom.js";
import { LARGEST_EDITED, clearMessages, draft, editor, fields, load, markSubmitted, suggestTarget } from "./draft.js";
import { pretty, untagged } from "./format.js";

const form = byId("editor");
// The options of a job that a profile or a batch does not have.
const NOT_IN_A_BATCH = ["front", "max_calls", "call_timeout"];
const LEFT_OUT = {
  batches: NOT_IN_A_BATCH,
  profiles: [...NOT_IN_A_BATCH, "start", "schedule", "gap", "probes", "stop_on_stall", "deterministic"],
};

const mistake = (message, field) => Object.assign(new Error(message), { field });

async function editableText(file) {
  if (file.size > LARGEST_EDITED || /\.(nl|col|row)$/i.test(file.name)) return null;
  const bytes = new Uint8Array(await file.arrayBuffer());
  const encoding = { 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8";
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    return text.includes("\0") ? null : text;
  } catch {
    return null; // upload it as it is: the service reads more encodings, and gzip
  }
}

async function chooseFiles() {
  const files = [...byId("files").files];
  const text = files.length === 1 ? await editableText(files[0]) : null;
  // Edited text may be in any format.
  load(text === null ? { files } : { text, origin: files[0].name.replace(/(\.[^.]*)?$/, ".txt") });
  byId("example").value = "";
  byId("files").value = ""; // so that the same file can be chosen again once it is fixed
}

async function chooseExample() {
  const name = byId("example").value;
  if (!name) return;
  const { description, ...problem } = await get(`problems/${encodeURIComponent(name)}`);
  if (name !== byId("example").value) return;
  load({ text: pretty(problem), about: description ?? "" });
}

function readTags(text) {
  const tags = untagged(text);
  if (!tags) throw mistake("Write tags as site=north, week=12.", "tags");
  return tags;
}

function readFurther(text) {
  try {
    const further = JSON.parse(text);
    if (further?.constructor === Object) return further;
  } catch {
    // The message below covers this too.
  }
  throw mistake('Write the further options as a JSON object, such as {"gap": 0.01}.', "further");
}

function chosenOptions(path) {
  const readers = { tags: readTags, further: readFurther };
  const read = (field) => (field.type === "number" ? field.valueAsNumber : (readers[field.name] ?? String)(field.value));
  const given = fields.filter((field) => field.value.trim() !== "").map((field) => [field.name, read(field)]);
  const { further, ...options } = Object.fromEntries(given);
  const start = draft.point && byId("from-point").checked ? { start: draft.point } : {};
  const all = Object.entries({ ...further, ...options, ...start });
  return Object.fromEntries(all.filter(([name]) => !LEFT_OUT[path]?.includes(name)));
}

function upload(path) {
  const body = new FormData();
  for (const file of draft.attached) {
    const part = file.name.match(/\.(col|row)(\.gz)?$/i)?.[1].toLowerCase() ?? "file";
    if (body.has(part)) throw new Error("Choose one problem at a time.");
    body.set(part, file);
  }
  if (!draft.attached.length && !editor.value.trim()) throw new Error("Write a problem first, or choose an example.");
  if (!draft.attached.length) body.set("file", new Blob([editor.value]), draft.origin);
  if (!body.has("file")) throw new Error("Choose the .nl file together with its names.");
  if (path === "batches") body.set("scenarios", byId("scenarios").files[0]);
  body.set("options", JSON.stringify(path === "problems/check" ? {} : chosenOptions(path)));
  return body;
}

function showDescription(found) {
  const summary =
    `A valid problem, to ${found.sense}. Variables: ${found.variables}. ` +
    `Constraints: ${found.constraints}, of which equalities: ${found.equalities}.`;
  const warnings = found.warnings.map((warning) => html("p", { class: "warn" }, warning));
  const conflict = found.conflict && `No point is feasible. In conflict: ${found.conflict.join(", ")}.`;
  const proved = conflict ? html("p", { class: "bad" }, conflict) : [];
  update(byId("checked"), html("p", {}, summary), proved, warnings);
}

/** Selects the word at a line and column of the editor, and returns an excerpt around it. */
function pointAt(line, column) {
  const lines = editor.value.split("\n");
  const text = lines[line - 1] ?? "";
  const before = [...text].slice(0, column - 1).join(""); // the service counts code points
  const [word] = text.slice(before.length).match(/^([\p{L}\p{N}_]+|.?)/u);
  const start = lines.slice(0, line - 1).reduce((sum, each) => sum + each.length + 1, before.length);
  editor.focus();
  editor.setSelectionRange(start, start + word.length);
  editor.scrollTop = (editor.scrollHeight * (line - 4)) / lines.length;
  const after = text.substr(before.length + word.length, 60);
  const mark = html("mark", {}, word || " ");
  return html("pre", {}, `Line ${line}: ${before.slice(-60).trimStart()}`, mark, after);
}

function showError(error) {
  const parts = [html("p", {}, error.message)];
  const option = fields.find((field) => field.name === error.field && !error.line);
  if (draft.point && error.field?.startsWith("start")) {
    parts.push(html("p", {}, "The variables have changed, so untick the earlier job's point."));
  }
  if (option) {
    if (byId("more-options").contains(option)) byId("more-options").open = true;
    option.setAttribute("aria-invalid", "true");
    option.focus();
  } else if (error.status === 422 && !draft.attached.length && error.field !== "scenarios") {
    editor.setAttribute("aria-invalid", "true");
    // An error from parsing names no field, so take the line and column from its message.
    const [, line, column] = error.message.match(/line (\d+), column (\d+)/i) ?? [];
    if (error.line ?? line) parts.push(pointAt(+(error.line ?? line), +(error.column ?? column)));
  }
  update(byId("error"), parts);
}

/** Suggests a target from the latest job of this problem's name. Returns false if there is none. */
async function suggestsTarget() {
  const { name } = await call("POST", "problems/check/upload", upload("problems/check"));
  const { jobs } = await get(`jobs?name=${encodeURIComponent(form.elements.name.value || name)}`);
  const earlier = jobs.find((job) => job.incumbent?.feasible && job.status !== "unbounded");
  if (earlier) suggestTarget(earlier);
  return Boolean(earlier);
}

async function submit(event) {
  event.preventDefault();
  if (form.ariaBusy === "true") return;
  const asked = event.submitter?.value ?? "jobs";
  const path = asked === "jobs" && byId("scenarios").files.length ? "batches" : asked;
  const checking = path === "problems/check";
  clearMessages();
  form.ariaBusy = "true";
  try {
    if (path === "profiles" && !form.elements.target.value && (await suggestsTarget())) return;
    const answer = await call("POST", `${path}/upload`, upload(path));
    if (checking) return showDescription(answer);
    markSubmitted();
    location.hash = `#/${path}/${answer.id}`;
  } finally {
    form.ariaBusy = "false";
  }
}

export function startEditor() {
  form.onsubmit = (event) => submit(event).catch(showError);
  byId("example").onchange = () => chooseExample().catch(showError);
  byId("files").onchange = () => chooseFiles().catch(showError);
  byId("detach").onclick = () => {
    load({});
    editor.focus();
  };
  editor.onbeforeinput = () => {
    const replacesAll = editor.selectionEnd - editor.selectionStart === editor.value.length;
    if (replacesAll) draft.origin = "problem";
  };
  editor.onkeydown = (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) form.requestSubmit();
  };
  get("problems").then(({ problems }) => {
    byId("example").append(...problems.map(({ name }) => html("option", {}, name)));
  }, showError);
}
