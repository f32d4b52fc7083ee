// A batch: its progress, and its results a page at a time.

import { get, request } from "./api.js";
import { button, byId, html, update } from "./dom.js";
import { save } from "./files.js";
import { duration, number, pretty, whole } from "./format.js";
import { table } from "./tables.js";
import { showValues } from "./values.js";

const PAGE = 50;
const LONGEST_DATA = 80; // characters

function outcome({ state, status }) {
  if (state === "failed") return html("span", { class: "bad" }, "failed");
  return state === "finished" ? status.replace("_", " ") : state;
}

function brief(data) {
  const text = typeof data === "string" ? "" : pretty(data, " ").replace(/^\{|\}$|"/g, "");
  return text.length > LONGEST_DATA ? `${text.slice(0, LONGEST_DATA)}…` : text;
}

export class BatchView {
  starts = [0]; // where each page up to the one on show begins
  page = null;
  lists = []; // the names of the variables of the type `lists`

  constructor(path) {
    this.path = path;
    byId("scenario-card").hidden = true;
  }

  async load() {
    const after = this.starts.at(-1);
    const page = await get(`${this.path}/results?after=${after}&limit=${PAGE}`);
    if (after === this.starts.at(-1)) this.page = page;
    return true;
  }

  figures({ scenarios, counts, progress }) {
    const tone = (status) => ({ failed: "bad", unknown: "warn" })[status];
    return [
      ["Finished", `${whole(progress.finished ?? 0)} of ${whole(scenarios)}`],
      ...Object.entries(counts).map(([status, count]) => [status.replace("_", " "), whole(count), tone(status)]),
    ];
  }

  verdict({ scenarios, counts }) {
    const solved = ["optimal", "locally_optimal", "feasible"].reduce((sum, key) => sum + (counts[key] ?? 0), 0);
    return `Found a solution for ${whole(solved)} of ${whole(scenarios)} scenarios. ${whole(counts.optimal ?? 0)} of those are proved to be the best.`;
  }

  actions({ id }) {
    const asCsv = async () => (await request("GET", `${this.path}/results?format=csv`)).blob();
    return [["Results as CSV", async () => save(await asCsv(), `deepen-${id}.csv`)]];
  }

  row(result) {
    const best = result.incumbent;
    const objectives = best?.feasible ? (best.objectives ?? [best.objective]) : [];
    return [
      button(result.name ?? String(result.index), () => this.showScenario(result), { class: "link" }),
      html("span", { class: "words" }, brief(result.data)),
      outcome(result),
      objectives.map((value) => number(value)).join(", "),
      result.state === "queued" ? "" : duration(result.progress.elapsed),
      html("span", { class: "prose" }, result.error ?? result.warnings[0] ?? ""),
    ];
  }

  showScenario(result) {
    byId("scenario-card").hidden = false;
    update(byId("scenario-name"), `Scenario ${result.name ?? result.index}`);
    const point = result.incumbent;
    update(byId("scenario-remark"), point?.feasible ? "" : "No feasible point is known for it.");
    const values = point && { ...point.x, ...point.definitions };
    showValues("scenario-point", values, { labels: this.page.labels, lists: this.lists, point });
    byId("scenario-card").scrollIntoView({ block: "nearest" });
  }

  draw(batch, complain) {
    byId("batch").hidden = false;
    this.lists = batch.lists ?? [];
    Object.assign(byId("progress"), { max: batch.scenarios, value: batch.progress.finished ?? 0 });
    const heads = ["Scenario", "Data", "Status", "Objective", "Time", "Remark"];
    update(byId("results"), table(heads, this.page.results.map((result) => this.row(result))));
    const turn = (starts) => async () => {
      this.starts = starts;
      await this.load().catch(complain);
      this.draw(batch, complain);
    };
    const { next } = this.page;
    Object.assign(byId("earlier"), { disabled: this.starts.length === 1, onclick: turn(this.starts.slice(0, -1)) });
    Object.assign(byId("later"), { disabled: next === null, onclick: turn([...this.starts, next]) });
  }
}
