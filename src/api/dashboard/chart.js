// Line and bar charts. The SVG stretches to its box, and all text is HTML laid over it.

import { h } from "./dom.js";
import { clock, compact, count } from "./format.js";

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
  const { times, from, to } = timeline;
  return frame(name, redraw, {
    peak: Math.max(0, ...all.flatMap((series) => series.values)),
    paths: (top) => all.flatMap((series) => curve(timeline, series, top)),
    labels: [0, 0.5, 1].map((part) => clock(from + part * (to - from), "short")),
    readout: (at) => readout(times.map((time) => across(timeline, time)), at, all, (index) => clock(times[index]), compact),
  });
}

/** A stack of bars for each day. @type {(name: string, days: string[], all: Series[], redraw: () => void) => HTMLElement} */
export function dayChart(name, days, all, redraw) {
  const centres = days.map((_, day) => (100 * (day + 0.5)) / days.length);
  const width = Math.min(70 / days.length, 10);
  /** The height of the series below `level`. @type {(day: number, level: number) => number} */
  const base = (day, level) => all.slice(0, level).reduce((sum, { values }) => sum + values[day], 0);
  /** @type {(top: number) => HTMLElement[]} */
  const paths = (top) => all.map(({ tone, values }, level) => h(`path.column.${tone}`, {
    d: centres.map((x, day) => `M${x - width / 2} ${100 - (100 * base(day, level)) / top}v${(-100 * values[day]) / top}h${width}v${(100 * values[day]) / top}Z`).join(""),
  }));
  return frame(name, redraw, {
    peak: Math.max(0, ...days.map((_, day) => base(day, all.length))),
    paths,
    labels: days.length === 1 ? ["", days[0], ""] : [days[0], days[days.length - 1]],
    readout: (at) => readout(centres, at, all, (day) => days[day], count),
  });
}

/**
 * The axes and the grid around what a chart draws.
 * @type {(name: string, redraw: () => void, content: { peak: number, paths: (top: number) => HTMLElement[], labels: string[], readout: (at: number) => HTMLElement | null }) => HTMLElement}
 */
function frame(name, redraw, { peak, paths, labels, readout }) {
  const top = axisMax(peak);
  const quarters = [0, 0.25, 0.5, 0.75, 1];
  /** @type {(event: PointerEvent) => void} */
  const follow = (event) => {
    const box = /** @type {Element} */ (event.currentTarget).getBoundingClientRect();
    pointer = event.type === "pointerleave" ? null : { chart: name, across: (100 * (event.clientX - box.left)) / box.width };
    redraw();
  };
  return h("div.chart", { role: "img", "aria-label": `${name}, at most ${compact(peak)}` },
    h("div.y-axis", {}, quarters.map((part) => h("span", {}, compact(top * (1 - part))))),
    h("div.plot", { onpointermove: follow, onpointerleave: follow, onclick: follow },
      canvas([h("path.grid", { d: quarters.map((part) => `M0 ${100 * part}H100`).join("") }), ...paths(top)]),
      pointer?.chart === name && readout(pointer.across)),
    h("div.x-axis", {}, labels.map((label) => h("span", {}, label))));
}

/**
 * The values whose place across the chart is nearest to the pointer.
 * @type {(places: number[], at: number, all: Series[], title: (index: number) => string, show: (value: number) => string) => HTMLElement | null}
 */
function readout(places, at, all, title, show) {
  const distances = places.map((place) => Math.abs(place - at));
  const index = distances.indexOf(Math.min(...distances));
  if (index < 0) return null;
  const left = places[index];
  return h("div.cursor", { style: `left: ${left}%` },
    h(`div.readout.${left > 50 ? "before" : "after"}`, {},
      h("div.muted", {}, title(index)),
      all.map(({ label, tone, values }) => h(`div.keyed.${tone}`, {}, label, h("b", {}, show(values[index]))))));
}
