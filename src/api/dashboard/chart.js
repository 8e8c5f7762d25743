// Line charts. The SVG stretches to its box, and all text is HTML laid over it.

import { h } from "./dom.js";
import { clock, compact } from "./format.js";

/** @typedef {{ label: string, tone: string, values: number[] }} Series */
/** The time of each value, and the time range that is drawn. @typedef {{ times: number[], from: number, to: number }} Timeline */

/** The chart under the pointer, and how far across it that is. @type {{ chart: string, across: number } | null} */
let pointer = null;

/** @type {(timeline: Timeline, time: number) => number} */
const across = ({ from, to }, time) => Math.max(0, (100 * (time - from)) / (to - from));

/** @type {(timeline: Timeline, series: Series, top: number) => HTMLElement[]} */
function curve(timeline, { tone, values }, top) {
  if (values.length === 0) return [];
  const xs = timeline.times.map((time) => across(timeline, time).toFixed(2));
  const line = `M${values.map((value, index) => `${xs[index]} ${(100 - (100 * value) / top).toFixed(2)}`).join("L")}`;
  return [h(`path.area.${tone}`, { d: `${line}V100H${xs[0]}Z` }), h(`path.line.${tone}`, { d: `${line}h0` })];
}

/** @type {(paths: HTMLElement[]) => HTMLElement} */
const canvas = (paths) => h("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" }, paths);

/** The axis maximum, chosen so that its quarters are round numbers. @type {(peak: number) => number} */
function axisMax(peak) {
  const quarter = Math.max(peak, 4) / 4;
  const magnitude = 10 ** Math.floor(Math.log10(quarter));
  return 4 * magnitude * ([1, 2, 3, 5].find((step) => step * magnitude >= quarter) ?? 10);
}

/** @type {(timeline: Timeline, series: Series) => HTMLElement} */
export const sparkline = (timeline, series) =>
  h("div.sparkline", {}, canvas(curve(timeline, series, 1.1 * Math.max(...series.values) || 1)));

/** @type {(all: Series[]) => HTMLElement} */
export const legend = (all) => h("div.legend", {}, all.map(({ label, tone }) => h(`span.keyed.${tone}`, {}, label)));

/** @type {(name: string, timeline: Timeline, all: Series[], redraw: () => void) => HTMLElement} */
export function chart(name, timeline, all, redraw) {
  const peak = Math.max(0, ...all.flatMap((series) => series.values));
  const top = axisMax(peak);
  const quarters = [0, 0.25, 0.5, 0.75, 1];
  const { from, to } = timeline;
  /** @type {(event: PointerEvent) => void} */
  const follow = (event) => {
    const box = /** @type {Element} */ (event.currentTarget).getBoundingClientRect();
    pointer = event.type === "pointerleave" ? null : { chart: name, across: (100 * (event.clientX - box.left)) / box.width };
    redraw();
  };
  return h("div.chart", { role: "img", "aria-label": `${name}, at most ${compact(peak)}` },
    h("div.y-axis", {}, quarters.map((part) => h("span", {}, compact(top * (1 - part))))),
    h("div.plot", { onpointermove: follow, onpointerleave: follow },
      canvas([
        h("path.grid", { d: quarters.map((part) => `M0 ${100 * part}H100`).join("") }),
        ...all.flatMap((series) => curve(timeline, series, top)),
      ]),
      pointer?.chart === name && readout(timeline, all, pointer.across)),
    h("div.x-axis", {}, [0, 0.5, 1].map((part) => h("span", {}, clock(from + part * (to - from), "short")))));
}

/** The values nearest to the pointer. @type {(timeline: Timeline, all: Series[], at: number) => HTMLElement | null} */
function readout(timeline, all, at) {
  const distances = timeline.times.map((time) => Math.abs(across(timeline, time) - at));
  const index = distances.indexOf(Math.min(...distances));
  if (index < 0) return null;
  const left = across(timeline, timeline.times[index]);
  return h("div.cursor", { style: `left: ${left}%` },
    h(`div.readout.${left > 50 ? "before" : "after"}`, {},
      h("div.muted", {}, clock(timeline.times[index])),
      all.map(({ label, tone, values }) => h(`div.keyed.${tone}`, {}, label, h("b", {}, compact(values[index]))))));
}
