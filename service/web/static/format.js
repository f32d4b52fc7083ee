// Formats numbers and JSON for display.

export function number(value, digits = 10) {
  if (value === null) return "undefined";
  // No digit before the decimal point is rounded away, or 12345671 would look like an exact 12345670.
  const leading = Math.abs(value) < 1e15 ? Math.trunc(Math.abs(value)).toFixed().length : 0;
  const rounded = Number(value.toPrecision(Math.max(digits, leading)));
  const extreme = rounded !== 0 && (Math.abs(rounded) < 1e-4 || Math.abs(rounded) >= 1e15);
  return extreme ? rounded.toExponential() : String(rounded);
}

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
export const count = (value) => compact.format(value).replace("K", "k").replace("B", "G");

export const whole = (value) => value.toLocaleString("en");

export function duration(seconds) {
  const units = [[7200, 3600, "h"], [600, 60, "min"], [1, 1, "s"], [1e-3, 1e-3, "ms"]];
  const [, size, unit] = units.find(([least]) => seconds >= least) ?? [0, 1e-6, "µs"];
  return seconds ? `${number(seconds / size, 3)} ${unit}` : "0";
}

export const tagged = (tags) => Object.entries(tags).map(([key, value]) => `${key}=${value}`).join(", ");

/** Returns the tags in a text that `tagged` or a user has written, or null if it has another form. */
export function untagged(text) {
  const pairs = text.split(/,\s*(?=[^,=]+=)/).map((pair) => pair.match(/^([^=]+)=(.*)$/)?.slice(1));
  return pairs.includes(undefined) ? null : Object.fromEntries(pairs.map((pair) => pair.map((part) => part.trim())));
}

/** Returns a time in the browser's zone, with its date unless that is today. */
export function moment(iso) {
  if (!iso) return "";
  const date = new Date(iso);
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday ? date.toLocaleTimeString("sv") : date.toLocaleString("sv"); // as ISO 8601 has it
}

/** Returns a few words on the result of a job, a batch or a profile, for a list. */
export function outcome(kind, { status, incumbent: best, front_size: size, progress, scenarios, options }) {
  if (kind === "batches") return `${whole(progress.finished ?? 0)} of ${whole(scenarios)}`;
  if (kind === "profiles") return `target ${number(options.target, 8)}`;
  if (size) return `front of ${whole(size)}`;
  const hasPoint = best?.feasible && status !== "unbounded";
  return status.replace("_", " ") + (hasPoint ? ` ${number(best.objective, 8)}` : "");
}

export const percent = (fraction) => `${number(100 * fraction, 3)}%`;

/** Returns indented JSON, in which a list or object that fits on one line stays on one line. */
export function pretty(value, indent = "") {
  if (value === null || typeof value !== "object") return JSON.stringify(value);
  const list = Array.isArray(value);
  const inner = `${indent}  `;
  const parts = Object.entries(value).map(
    ([key, item]) => (list ? "" : `${JSON.stringify(key)}: `) + pretty(item, inner),
  );
  const [open, close] = list ? "[]" : "{}";
  const line = parts.join(", ");
  const numbers = list && value.every((item) => typeof item === "number");
  if (numbers || (indent && line.length < 80)) return open + line + close;
  return `${open}\n${inner}${parts.join(`,\n${inner}`)}\n${indent}${close}`;
}
