// Choosing, pasting or uploading a problem, and showing an error at its place.

import { call, get } from "./api.js";
import { byId, html, update } from "./dom.js";
import { pretty } from "./format.js";

const LARGEST_EDITED = 200_000; // bytes
// Options that the form has no field for. They are carried over when a job is run again.
const KEPT_OPTIONS = ["tolerance", "gap", "max_probes", "max_calls", "call_timeout", "derived", "data"];
const form = byId("editor");
const editor = byId("text");
const options = [...byId("options").querySelectorAll("[name]")];
let attached = []; // files that are sent as they are, in place of the editor's text
let origin = "problem"; // the file that the editor's text came from, which names the problem
let earlier = null; // the job that is being run again: its options, and its point

function clearMessages() {
  update(byId("error"));
  update(byId("checked"));
  for (const field of [editor, ...options]) field.removeAttribute("aria-invalid");
}

function attach(files) {
  attached = files;
  byId("text-label").hidden = files.length > 0;
  byId("attached").hidden = files.length === 0;
  update(byId("attached-names"), files.map((file) => file.name).join(", "));
  update(byId("about"));
  earlier = null;
  byId("starting").hidden = true;
  clearMessages();
}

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
  if (text !== null) {
    editor.value = text;
    origin = files[0].name.replace(/(\.[^.]*)?$/, ".txt"); // edited text may be in any format
  }
  attach(text === null ? files : []);
  byId("example").value = "";
  byId("files").value = ""; // so that the same file can be chosen again once it is fixed
}

async function chooseExample() {
  const name = byId("example").value;
  if (!name) return;
  const { description, ...problem } = await get(`problems/${encodeURIComponent(name)}`);
  if (name !== byId("example").value) return;
  attach([]);
  editor.value = pretty(problem);
  origin = "problem";
  update(byId("about"), description ?? "");
}

/** Opens the editor on a job's problem and options. A problem too large to edit is attached. */
export function editAgain(problem, { options: used }, point) {
  const text = pretty(problem);
  const whole = ["nl", "mps", "lp"].some((key) => key in problem) || text.length > LARGEST_EDITED;
  attach(whole ? [new File([JSON.stringify(problem)], `${problem.name ?? "problem"}.json`)] : []);
  editor.value = whole ? "" : text;
  origin = "problem";
  byId("example").value = "";
  for (const field of options) field.value = field.name === "seed" ? "" : (used[field.name] ?? "");
  earlier = { point, kept: Object.fromEntries(KEPT_OPTIONS.map((name) => [name, used[name]])) };
  byId("from-point").checked = Boolean(point);
  byId("starting").hidden = !point;
  location.hash = "#/";
}

function upload(path) {
  const body = new FormData();
  for (const file of attached) {
    const part = file.name.match(/\.(col|row)(\.gz)?$/i)?.[1].toLowerCase() ?? "file";
    if (body.has(part)) throw new Error("Choose one problem at a time.");
    body.set(part, file);
  }
  if (!attached.length) body.set("file", new Blob([editor.value]), origin);
  if (!body.has("file")) throw new Error("Choose the .nl file together with its names.");
  if (path === "batches") body.set("scenarios", byId("scenarios").files[0]);
  const given = options.filter((field) => path !== "problems/check" && field.value !== "");
  const read = (field) => (field.type === "number" ? field.valueAsNumber : field.value);
  const chosen = Object.fromEntries(given.map((field) => [field.name, read(field)]));
  if (earlier && path === "jobs") {
    Object.assign(chosen, earlier.kept, byId("from-point").checked ? { start: earlier.point } : {});
  }
  body.set("options", JSON.stringify(chosen));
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
  const option = options.find((field) => field.name === error.field);
  if (earlier && error.field?.startsWith("start")) {
    parts.push(html("p", {}, "The variables have changed, so untick the earlier job's point."));
  }
  if (option) {
    option.setAttribute("aria-invalid", "true");
    option.focus();
  } else if (error.status === 422 && !attached.length && error.field !== "scenarios") {
    editor.setAttribute("aria-invalid", "true");
    // An error from parsing names no field, so take the line and column from its message.
    const [, line, column] = error.message.match(/line (\d+), column (\d+)/i) ?? [];
    if (error.line ?? line) parts.push(pointAt(+(error.line ?? line), +(error.column ?? column)));
  }
  update(byId("error"), parts);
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
    const answer = await call("POST", `${path}/upload`, upload(path));
    if (checking) showDescription(answer);
    else location.hash = `#/${path}/${answer.id}`;
    if (path === "batches") byId("scenarios").value = "";
  } finally {
    form.ariaBusy = "false";
  }
}

export function startEditor() {
  form.onsubmit = (event) => submit(event).catch(showError);
  byId("example").onchange = () => chooseExample().catch(showError);
  byId("files").onchange = () => chooseFiles().catch(showError);
  byId("detach").onclick = () => {
    attach([]);
    editor.focus();
  };
  editor.onbeforeinput = () => {
    const replacesAll = editor.selectionEnd - editor.selectionStart === editor.value.length;
    if (replacesAll) origin = "problem";
  };
  editor.onkeydown = (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) form.requestSubmit();
  };
  get("problems").then(({ problems }) => {
    byId("example").append(...problems.map(({ name }) => html("option", {}, name)));
  }, showError);
}
