// What the editor holds: its text or files, and its options. What the user typed is never lost.

import { get, getText } from "./api.js";
import { byId, update } from "./dom.js";
import { number, pretty, tagged, untagged } from "./format.js";

export const LARGEST_EDITED = 200_000; // bytes
const STORED = "deepen-draft";
const TARGET_MARGIN = 0.01; // a suggested target is this share worse than an earlier result
// An option with one of these values needs no mention among the further options.
const USUAL = { tolerance: 1e-6, gap: 1e-5, rho: 2, k: 3, stop_on_stall: false, deterministic: false };

export const editor = byId("text");
export const fields = [...byId("editor").querySelectorAll("[name]")];
export const draft = {
  attached: [], // files that are sent as they are, in place of the editor's text
  origin: "problem", // the file that the editor's text came from, which names the problem
  point: null, // of the job that is being run again
  typed: "", // the text as the user last typed it
  isSubmitted: false, // whether the editor's text is that of a job
};

function remember() {
  byId("restore").hidden = !draft.typed || (draft.typed === editor.value && !draft.attached.length);
  const { origin, typed, point, isSubmitted } = draft;
  const values = Object.fromEntries(fields.map((field) => [field.name, field.value]));
  const state = { origin, typed, point, isSubmitted, values, text: editor.value, starts: byId("from-point").checked };
  // If the browser has too little room for all of it, the typed text matters most.
  for (const kept of [state, { typed, text: typed, values: {} }]) {
    try {
      return sessionStorage.setItem(STORED, JSON.stringify(kept));
    } catch {
      continue;
    }
  }
}

export function clearMessages() {
  update(byId("error"));
  update(byId("checked"));
  for (const field of [editor, ...fields]) field.removeAttribute("aria-invalid");
}

/** Puts a problem into the editor: a text, or files that are sent as they are. */
export function load({ text = "", files = [], origin = "problem", point = null, about = "", isSubmitted = false }) {
  Object.assign(draft, { attached: files, origin, point, isSubmitted });
  editor.value = text;
  byId("text-label").hidden = files.length > 0;
  byId("attached").hidden = files.length === 0;
  byId("starting").hidden = !point;
  byId("from-point").checked = Boolean(point);
  update(byId("attached-names"), files.map((file) => file.name).join(", "));
  update(byId("about"), about);
  clearMessages();
  remember();
}

export function markSubmitted() {
  draft.isSubmitted = true;
  byId("scenarios").value = "";
  remember();
}

function setOptions(job, seed) {
  const { options } = job;
  const own = { name: job.name, tags: tagged(job.tags), seed };
  const usual = { ...USUAL, schedule: options.algorithm === "auto" ? "cooperative" : "anytime" };
  const isFurther = ([name, value]) => value !== null && value !== usual[name] && !fields.some((f) => f.name === name);
  const further = Object.entries(options).filter(isFurther);
  if (own.tags && JSON.stringify(untagged(own.tags)) !== JSON.stringify(job.tags)) {
    own.tags = ""; // their field would misread them
    further.push(["tags", job.tags]);
  }
  own.further = further.length ? pretty(Object.fromEntries(further)) : "";
  for (const field of fields) field.value = own[field.name] ?? options[field.name] ?? "";
  byId("more-options").open = true;
}

/** Opens the editor on a job's problem, as it was typed if that is known, and on all its options. */
export async function editAgain(path, job, point) {
  const typed = await getText(`${path}/source`).catch(() => null);
  const problem = typed === null ? await get(`${path}/problem`) : {};
  const text = typed ?? pretty(problem);
  const whole = ["nl", "mps", "lp"].some((key) => key in problem) || text.length > LARGEST_EDITED;
  const content = whole ? { files: [new File([JSON.stringify(problem)], `${job.name}.json`)] } : { text };
  byId("example").value = "";
  // JavaScript would round a seed above 2^53, so its digits are taken from the answer's text.
  setOptions(job, (await getText(path)).match(/[,{]"seed": ?(\d+)/)?.[1] ?? "");
  const replaced = Object.keys(job.options.data ?? {}).slice(0, 8).join(", ");
  const about = replaced && `The job replaced the values of ${replaced}. Change those under “data” in the further options, since the text's values do not count.`;
  load({ ...content, point, about, isSubmitted: true });
  location.hash = "#/";
}

/** Fills in a target for a profile, from the result of an earlier job. */
export function suggestTarget({ name, sense, incumbent: { objective } }) {
  const margin = TARGET_MARGIN * (Math.abs(objective) || 1) * (sense === "maximize" ? -1 : 1);
  byId("editor").elements.target.value = number(objective + margin, 6);
  byId("from-point").checked = false;
  const earlier = `The job “${name}” reached ${number(objective, 8)}`;
  update(byId("checked"), `${earlier}, so the target is now a little easier than that. Change it if you like, and press Profile.`);
  remember();
}

/** Clears the options and the start. A text that was typed and never submitted stays. */
function startAfresh() {
  const text = draft.isSubmitted || draft.attached.length ? "" : editor.value;
  byId("editor").reset();
  load({ text, origin: text ? draft.origin : "problem" });
}

export function startDraft() {
  const { typed = "", values = {}, starts = false, ...content } = JSON.parse(sessionStorage.getItem(STORED)) ?? {};
  for (const field of fields) field.value = values[field.name] ?? field.value;
  draft.typed = typed;
  load(content);
  byId("from-point").checked = starts;
  byId("more-options").open = Boolean(values.further || values.tags || values.notify);
  byId("editor").addEventListener("input", ({ target }) => {
    if (target === editor) Object.assign(draft, { typed: editor.value, isSubmitted: false });
    remember();
  });
  remember();
  byId("restore").onclick = () => {
    byId("example").value = "";
    load({ text: draft.typed });
    editor.focus();
  };
  byId("new").onclick = startAfresh;
}
