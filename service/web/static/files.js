// Files that the page hands to the user.

import { pause } from "./api.js";
import { html } from "./dom.js";

export function save(blob, name) {
  const href = URL.createObjectURL(blob);
  html("a", { href, download: name }).click();
  pause(60).then(() => URL.revokeObjectURL(href));
}

/** Returns a CSV cell. An apostrophe stops a spreadsheet reading text as a formula, number or date. */
function cell(value) {
  if (Array.isArray(value)) return `"${JSON.stringify(value)}"`; // lists of numbers, which need no escapes
  if (typeof value !== "string") return value ?? "";
  const text = /^[\p{L}_]/u.test(value) ? value : `'${value}`;
  return `"${text.replaceAll('"', '""')}"`;
}

/** The byte order mark tells a spreadsheet that this is UTF-8. */
export const csv = (rows) =>
  new Blob(["\ufeff", ...rows.map((row) => `${row.map(cell).join(",")}\r\n`)], { type: "text/csv" });
