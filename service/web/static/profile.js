// A profile: the measured chance of reaching the target, and what more workers would gain.

import { Chart, axis } from "./chart.js";
import { byId, note, update } from "./dom.js";
import { count, duration, number, percent } from "./format.js";
import { table } from "./tables.js";

const HEIGHT = 190;
const LOG = { base: 10, pad: 0.05 };

function ranged(figure, format) {
  if (!figure) return "–";
  const high = figure.high === null ? "no bound" : format(figure.high);
  return `${format(figure.value)} (${format(figure.low)} to ${high})`;
}

const ends = (pairs) => pairs.flatMap(([, figure]) => [figure.low, figure.value, figure.high]);

function drawCurve(curve) {
  const lengths = axis(curve.map((point) => point.run_probes), count, LOG);
  const plot = (id, label, yAxis) => new Chart(byId(id), label, HEIGHT, lengths, yAxis, "run length");
  const chances = curve.map((point) => [point.run_probes, point.reachability]);
  const certainty = axis([0, 1], percent, { pad: 0.03 });
  plot("reachability", "The chance of a run against its length", certainty).estimates(chances, percent);
  const efforts = curve.filter((point) => point.probes).map((point) => [point.run_probes, point.probes]);
  byId("effort-card").hidden = curve[0]?.probes === undefined; // an earlier release did not report it
  if (!efforts.length) return update(byId("effort"), note("No run has reached the target."));
  const probes = axis(ends(efforts), count, LOG);
  plot("effort", "Expected probes against the run length", probes).estimates(efforts, count);
}

function drawPredictions({ predictions: rows, worthwhile_workers: worthwhile }) {
  const workers = axis(rows.map((row) => row.workers), String, { base: 2, pad: 0.03 });
  const plot = (id, label, yAxis) => new Chart(byId(id), label, HEIGHT, workers, yAxis, "workers");
  const column = (name) => rows.filter((row) => row[name]).map((row) => [row.workers, row[name]]);

  const deepening = column("deepening_seconds").map(([n, figure]) => [n, figure.value]);
  const span = axis([...ends(column("seconds")), ...deepening.map(([, s]) => s)], duration, LOG);
  const time = plot("seconds", "Expected time against the number of workers", span);
  time.line(deepening, "quality");
  time.estimates(column("seconds"), duration);
  if (worthwhile) time.rule(worthwhile.value, "enough");

  const factors = axis([1, 2, ...ends(column("speedup"))], count, { base: 2, pad: 0.05 });
  const gain = plot("speedup", "Speed-up against the number of workers", factors);
  gain.line(rows.map((row) => [row.workers, row.workers]), "quality");
  gain.estimates(column("speedup"), count);

  const heads = ["Workers", "Best run length", "Time to target", "Speed-up", "By deepening"];
  const cells = (row) => [
    String(row.workers),
    ranged(row.run_probes, count),
    ranged(row.seconds, duration),
    ranged(row.speedup, count),
    ranged(row.deepening_seconds, duration),
  ];
  update(byId("predictions"), table(heads, rows.map(cells)));
}

export class ProfileView {
  /** Fetches nothing, because the profile itself holds all that the view shows. */
  async load() {
    return true;
  }

  verdict({ report }) {
    if (report?.sufficient) return "Measured how soon more workers would reach the target.";
    return "Too few runs have reached the target to predict anything.";
  }

  actions() {
    return [];
  }

  figures({ options, report }) {
    const worthwhile = report?.worthwhile_workers;
    return [
      ["Target", number(options.target)],
      ["Runs that reached it", report ? `${count(report.successes)} of ${count(report.runs)}` : "–"],
      ["Workers worth renting", ranged(worthwhile, String)],
    ];
  }

  draw({ report }) {
    byId("profile").hidden = !report;
    if (!report) return;
    byId("sizing").hidden = !report.predictions.length;
    update(byId("intervals"), `Predictions, with ${percent(report.confidence)} confidence intervals`);
    update(byId("advice"), report.advice ?? []);
    drawCurve(report.curve);
    if (report.predictions.length) drawPredictions(report);
  }
}
