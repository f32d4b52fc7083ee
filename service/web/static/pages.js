// The parts of the main area, of which one is shown at a time.

import { byId, update } from "./dom.js";

export function showPage(id) {
  for (const page of document.querySelectorAll("main > *")) page.hidden = page.id !== id;
}

export function showDeadLink(reason) {
  update(byId("dead-reason"), reason);
  showPage("dead");
}
