// Scales, axes and marks, in SVG.

import { svg } from "./dom.js";

const MARGIN = { left: 76, right: 24, top: 8, bottom: 24 }; // the least pixels around the marks
const CHARACTER_PIXELS = 7.7; // at most, in a label

function linearTicks(low, high, most) {
  const rough = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const first = Math.ceil(low / step);
  const length = Math.min(Math.floor(high / step) - first + 1, most + 1);
  return Array.from({ length }, (_, i) => (first + i) * step);
}

function logTicks(low, high, most, base) {
  const exponent = (value) => Math.log2(value) / Math.log2(base);
  const [first, last] = [Math.ceil(exponent(low) - 1e-9), Math.floor(exponent(high) + 1e-9)];
  const powers = Array.from({ length: last - first + 2 }, (_, i) => base ** (first - 1 + i));
  for (const factors of base === 10 ? [[1, 2, 5], [1, 3]] : []) {
    const ticks = powers.flatMap((power) => factors.map((factor) => factor * power));
    const inside = ticks.filter((tick) => low <= tick && tick <= high);
    if (inside.length >= 2 && inside.length <= most) return inside;
  }
  if (last <= first) return linearTicks(low, high, most);
  const stride = Math.ceil((last - first + 1) / most);
  const length = Math.floor((last - first) / stride) + 1;
  return Array.from({ length }, (_, i) => base ** (first + i * stride));
}

/** An axis that covers `values`. `base` makes it logarithmic; `pad` is a share of its length. */
export function axis(values, format, { base = 0, pad = 0 } = {}) {
  const [to, from] = base ? [Math.log, Math.exp] : [(v) => v, (v) => v];
  const usable = values.filter((v) => v !== null).map((v) => to(v)).filter(Number.isFinite);
  let low = usable.reduce((a, b) => Math.min(a, b), usable[0] ?? 0);
  let high = usable.reduce((a, b) => Math.max(a, b), low);
  const flat = high - low <= 1e-9 * Math.abs(high);
  const room = flat ? Math.abs(high) / 100 || 1 : pad * (high - low);
  [low, high] = [low - room, high + room];
  return {
    format,
    // A value far outside the axis is clipped, but it still needs a finite coordinate.
    share: (value) => Math.min(Math.max((to(value) - low) / (high - low), -50), 50),
    ticks: (most) => (base ? logTicks : linearTicks)(from(low), from(high), most, base),
  };
}

/** Axes in a container, and an area for marks. With no `yAxis`, the caller places its own rows. */
export class Chart {
  constructor(container, label, height, xAxis, yAxis, xTitle = "", leastLeft = MARGIN.left) {
    const { top, bottom } = MARGIN;
    const widest = (own, most) =>
      CHARACTER_PIXELS * Math.max(0, ...(own?.ticks(most) ?? []).map((tick) => own.format(tick).length));
    const xLabel = widest(xAxis, 12);
    const left = Math.max(leastLeft, widest(yAxis, 6) + 10, xLabel / 2);
    const width = Math.max(container.clientWidth - left - Math.max(MARGIN.right, xLabel / 2), 40);
    this.width = width;
    this.x = (value) => width * xAxis.share(value);
    this.y = (value) => height * (1 - yAxis.share(value));
    this.marks = svg("svg", { width, height });
    this.frame = svg("g", { transform: `translate(${left} ${top})` });
    for (const tick of xAxis.ticks(Math.max(2, Math.floor(width / Math.max(70, xLabel + 10))))) {
      const x = this.x(tick);
      this.frame.append(svg("line", { class: "grid", x1: x, x2: x, y2: height }));
      this.text(x, height + 16, "middle", xAxis.format(tick));
    }
    for (const tick of yAxis?.ticks(6) ?? []) {
      const y = this.y(tick);
      this.frame.append(svg("line", { class: "grid", y1: y, y2: y, x2: width }));
      this.rowLabel(y, yAxis.format(tick));
    }
    if (xTitle) this.text(width / 2, height + 32, "middle", xTitle);
    this.frame.append(this.marks);
    const size = { width: "100%", height: top + height + bottom + (xTitle ? 14 : 0) };
    container.replaceChildren(svg("svg", { ...size, role: "img", "aria-label": label }, this.frame));
  }

  text(x, y, anchor, words) {
    this.frame.append(svg("text", { x, y, "text-anchor": anchor }, words));
  }

  rowLabel(y, words) {
    this.text(-8, y + 4, "end", words);
  }

  pixels(points) {
    return points.map(([x, y]) => `${this.x(x).toFixed(1)},${this.y(y).toFixed(1)}`).join(" ");
  }

  line(points, kind = "") {
    this.marks.append(svg("polyline", { class: `line ${kind}`, points: this.pixels(points) }));
  }

  /** Draws a step line: each point's level holds until the next point, and the last until `end`. */
  steps(points, end, kind) {
    this.line(points.flatMap(([x, y], i) => [[x, y], [points[i + 1]?.[0] ?? end, y]]), kind);
  }

  /** Draws a labelled vertical line through the whole plot. */
  rule(x, words) {
    const at = this.x(x);
    const late = at > this.marks.getAttribute("width") / 2;
    this.marks.append(svg("line", { class: "rule", x1: at, x2: at, y2: "100%" }));
    this.text(at + (late ? -6 : 6), 12, late ? "end" : "start", words);
  }

  dot(x, y, title, kind = "") {
    const place = { class: `dot ${kind}`, cx: this.x(x), cy: this.y(y), r: 3 };
    this.marks.append(svg("circle", place, svg("title", {}, title)));
  }

  /** Draws a dot that calls `choose` on a click, or on Enter or Space. */
  button(x, y, title, isChosen, choose) {
    const place = { class: `dot choosable ${isChosen ? "chosen" : ""}`, cx: this.x(x), cy: this.y(y), r: 5 };
    const dot = svg("circle", { ...place, role: "button", tabindex: 0 }, svg("title", {}, title));
    dot.onclick = choose;
    dot.onkeydown = (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      choose();
    };
    this.marks.append(dot);
  }

  /** Draws pairs of an x value and an estimate, as a line within its confidence band. */
  estimates(pairs, format) {
    const edge = (name) => pairs.map(([x, figure]) => [x, figure[name] ?? Infinity]);
    const outline = this.pixels([...edge("low"), ...edge("high").reverse()]);
    this.marks.append(svg("polygon", { class: "band", points: outline }));
    this.line(edge("value"));
    for (const [x, value] of edge("value")) this.dot(x, value, format(value));
  }
}
