// A Pareto front: a plot of two of its objectives, in which a click shows a point's values.

import { Chart, axis } from "./chart.js";
import { byId, html, note, update } from "./dom.js";
import { number } from "./format.js";
import { showTable } from "./tables.js";
import { showValues } from "./values.js";

const AXES = ["front-x", "front-y"];

export class FrontPlot {
  front = null; // the service's answer
  chosen = null; // a point that the user picked. It stays on show even if it leaves the front
  drawn = []; // what the plot was last drawn from

  draw(front, { permutations, lists } = this.names) {
    this.names = { permutations, lists };
    byId("front-card").hidden = !front;
    if (!front) return;
    if (!this.front) this.offerAxes(front.goals);
    this.front = front;
    const inputs = [front, this.chosen, byId("front").clientWidth, ...AXES.map((id) => byId(id).value)];
    if (inputs.every((input, i) => input === this.drawn[i])) return;
    this.drawn = inputs;
    this.plot();
    this.showChosen();
  }

  offerAxes(goals) {
    AXES.forEach((id, place) => {
      byId(id).replaceChildren(...goals.map(({ name }, value) => html("option", { value }, name)));
      byId(id).value = place;
    });
  }

  plot() {
    const { goals, front: points } = this.front;
    const [across, up] = AXES.map((id) => Number(byId(id).value));
    const along = (k) => axis(points.map((p) => p.objectives[k]), (tick) => number(tick, 6), { pad: 0.05 });
    const label = `${goals[up].name} against ${goals[across].name}, for ${points.length} points`;
    const chart = new Chart(byId("front"), label, 260, along(across), along(up), goals[across].name);
    byId("front").firstChild.setAttribute("role", "group");
    for (const point of points) {
      const title = goals.map(({ name }, k) => `${name} ${number(point.objectives[k], 6)}`).join(", ");
      const isChosen = String(point.objectives) === String(this.chosen?.objectives);
      chart.button(point.objectives[across], point.objectives[up], title, isChosen, () => {
        this.chosen = point;
        this.draw(this.front);
        byId("front").querySelector(".chosen").focus({ preventScroll: true });
      });
    }
  }

  showChosen() {
    const { chosen, front } = this;
    if (!chosen) {
      update(byId("front-objectives"), note("Click a point to see its values."));
      return update(byId("front-point"));
    }
    const cells = ({ name, sense }, k) => [`${name} (${sense})`, number(chosen.objectives[k])];
    showTable("front-objectives", ["Objective", "Value"], front.goals, cells);
    showValues("front-point", chosen.x, { labels: front.labels, ...this.names });
  }
}
