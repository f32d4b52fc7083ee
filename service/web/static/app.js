// Shows the view that the URL names: the editor, a job, a batch or a profile.

import { BatchView } from "./batch.js";
import { byId } from "./dom.js";
import { startEditor } from "./editor.js";
import { JobView } from "./job.js";
import { ProfileView } from "./profile.js";
import { refreshSidebar, startSidebar } from "./sidebar.js";
import { follow } from "./task.js";

const VIEWS = { jobs: JobView, batches: BatchView, profiles: ProfileView };
let leaving = new AbortController();

function route() {
  leaving.abort();
  leaving = new AbortController();
  const [path, kind] = location.hash.slice(2).match(/^(jobs|batches|profiles)\/[\w-]+$/) ?? [];
  byId("editor").hidden = Boolean(path);
  byId("task").hidden = !path;
  document.title = "Deepen";
  if (path) follow(path, new VIEWS[kind](path), leaving.signal);
}

addEventListener("hashchange", () => {
  route();
  refreshSidebar();
  document.querySelector("main > :not([hidden]) h1").focus();
});
route();
startEditor();
startSidebar();
