// A batch: its progress, and its results a page at a time.

import { get, request } from "./api.js";
import { byId, html, table, update } from "./dom.js";
import { save } from "./files.js";
import { duration, number, pretty, whole } from "./format.js";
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
      ["Finished", `${whole(progress.finished)} of ${whole(scenarios)}`],
      ...Object.entries(counts).map(([status, count]) => [status.replace("_", " "), whole(count), tone(status)]),
    ];
  }

  async saveSolution(batch) {
    const response = await request("GET", `${this.path}/results?format=csv`);
    await save(await response.blob(), `deepen-${batch.id}.csv`);
  }

  row(result) {
    const best = result.incumbent;
    const objectives = best?.feasible ? (best.objectives ?? [best.objective]) : [];
    const open = html("button", { type: "button", class: "link", value: result.index }, result.name ?? result.index);
    return [
      open,
      brief(result.data),
      outcome(result),
      objectives.map((value) => number(value)).join(", "),
      result.state === "queued" ? "" : duration(result.progress.elapsed),
      html("span", { class: "prose" }, result.error ?? result.warnings[0] ?? ""),
    ];
  }

  showScenario(index) {
    const { results, labels } = this.page;
    const result = results.find((each) => each.index === index);
    byId("scenario-card").hidden = false;
    update(byId("scenario-name"), `Scenario ${result.name ?? index}`);
    const point = result.incumbent;
    update(byId("scenario-remark"), point?.feasible ? "" : "No feasible point is known for it.");
    showValues("scenario-point", point && { ...point.x, ...point.definitions }, labels);
    byId("scenario-card").scrollIntoView({ block: "nearest" });
  }

  draw(batch) {
    byId("batch").hidden = byId("csv").hidden = false;
    Object.assign(byId("progress"), { max: batch.scenarios, value: batch.progress.finished });
    const heads = ["Scenario", "Data", "Status", "Objective", "Time", "Remark"];
    update(byId("results"), table(heads, this.page.results.map((result) => this.row(result))));
    byId("results").onclick = ({ target }) => target.value && this.showScenario(Number(target.value));
    const turn = (starts) => async () => {
      this.starts = starts;
      await this.load();
      this.draw(batch);
    };
    const { next } = this.page;
    Object.assign(byId("earlier"), { disabled: this.starts.length === 1, onclick: turn(this.starts.slice(0, -1)) });
    Object.assign(byId("later"), { disabled: next === null, onclick: turn([...this.starts, next]) });
  }
}
