// Technical words. A click, a tap or Enter on one shows what it means.

import { button, byId, update } from "./dom.js";

const MEANINGS = new Map(Object.entries({
  Status: "What is known. Optimal: proved best. Feasible: it meets every constraint, but a better point may exist. " +
    "Infeasible: proved impossible. Unknown: no feasible point has been found.",
  Objective: "The quantity that the problem asks to make as small, or as large, as possible.",
  "Proven bound": "No point that meets the constraints has a better objective than this. That is proved.",
  Gap: "How far the objective is from the proven bound, as a share of its size. The best possible value lies between them.",
  Target: "An objective that is good enough. The search stops when it reaches it.",
  Dual: "How much the objective changes for each unit that is added to the constraint's right side.",
  Standing: "Violated: the point breaks the constraint. Tight: the point is at its limit. Slack: there is room to spare.",
  "Reduced costs": "How much the objective changes for each unit by which the bound that holds a variable rises.",
  Probes: "The unit of work. One probe is about one trial change of a variable.",
  "Probes a second": "The speed of the search. One probe is about one trial change of a variable.",
  Calls: "Evaluations of your own functions, such as runs of a simulator.",
  Seed: "The number from which the search's random choices start.",
  Lanes: "Searches that run side by side, normally one on each worker.",
  "Runs on each lane": "A lane is one of the searches that run side by side. Each bar is one attempt, and attempts grow longer.",
  "Kind of search": "The method that found a better point. The manual describes each under “The default search”.",
  "Pareto front": "The best trade-offs: at each of these points, no objective can improve unless another gets worse.",
  "Points of a front": "For several objectives: how many of the best trade-offs between them to look for.",
  Algorithm: "auto suits nearly every problem. local improves only the start. The others are the published ones of Chen (2001).",
  Priority: "Among your own jobs, a higher priority gets the workers first.",
  Workers: "A worker is a process that searches on one processor.",
  Definitions: "The named expressions of the problem, at the point that was found.",
  "Soft rules that are broken": "A soft rule may be broken at a price. The objective includes these costs.",
  "Speed-up": "How many times sooner than one worker these workers reach the target.",
  "Best run length": "The probes after which an attempt is best given up for a new one.",
  "By deepening": "The time if the run length is not known, and is doubled from a short one.",
  "quality target": "The objective that the attempts of one round aim at. The search sets it by itself.",
}));

function explain(word) {
  update(byId("meaning"), `${word}: ${MEANINGS.get(word)}`);
  byId("meaning").showPopover();
}

/** Returns the text, as a button if it begins with a technical word. */
export function explained(text) {
  const word = String(text).replace(/ \(.*\)$/, "");
  return MEANINGS.has(word) ? button(text, () => explain(word), { class: "term" }) : text;
}

export function startTerms() {
  for (const node of document.querySelectorAll("[data-term]")) update(node, explained(node.textContent));
  // A field's label stays a plain label, so its word is explained by a button beside it.
  for (const label of document.querySelectorAll("[data-help]")) {
    const word = label.dataset.help;
    label.after(button("?", () => explain(word), { class: "help", "aria-label": "What does this mean?" }));
  }
}
