// Renaming and deleting, which a task's own view and the list share.

import { call, request } from "./api.js";

/** Asks for a new name, and returns the renamed task, or null if the user gave none. */
export async function rename(path, task) {
  const name = prompt("A new name", task.name)?.trim();
  return name ? call("PATCH", path, JSON.stringify({ name })) : null;
}

/** Asks first, deletes the tasks, and returns whether the user agreed. */
export async function remove(paths, description) {
  if (!confirm(`Delete ${description} for good?`)) return false;
  for (const path of paths) await request("DELETE", path);
  return true;
}
