// Shows the view that the URL names.

import { BatchView } from "./batch.js";
import { compare } from "./comparing.js";
import { startDraft } from "./draft.js";
import { startEditor } from "./editor.js";
import { JobView } from "./job.js";
import { followList } from "./listing.js";
import { showDeadLink, showPage } from "./pages.js";
import { ProfileView } from "./profile.js";
import { refreshSidebar, startSidebar } from "./sidebar.js";
import { forgetPages } from "./tables.js";
import { follow } from "./task.js";
import { startTerms } from "./terms.js";
import { showUsers } from "./users.js";

const VIEWS = { jobs: JobView, batches: BatchView, profiles: ProfileView };
// Each route has a pattern, the part of the page to show, and a function that fills that part.
const ROUTES = [
  [/^$/, "editor", () => {}],
  [/^list$/, "list", (_, signal) => followList(signal)],
  [/^users$/, "users", showUsers],
  [/^compare\/([\w,]+)$/, "comparison", ([, ids], signal) => compare(ids.split(","), signal)],
  [/^(jobs|batches|profiles)\/[\w-]+$/, "task", ([path, kind], signal) => follow(path, new VIEWS[kind](path), signal)],
];
let leaving = new AbortController();

function route() {
  leaving.abort();
  leaving = new AbortController();
  forgetPages();
  document.title = "Deepen";
  const path = location.hash.replace(/^#\/?/, "");
  const [pattern, page, show] = ROUTES.find(([own]) => own.test(path)) ?? [];
  if (!pattern) return showDeadLink("The service has no page at this address.");
  showPage(page);
  show(path.match(pattern), leaving.signal);
}

addEventListener("hashchange", () => {
  route();
  refreshSidebar();
  document.querySelector("main > :not([hidden]) h1").focus();
  scrollTo(0, 0);
});
startTerms();
startDraft();
startEditor();
startSidebar();
route();
