// A destination's figures and their history, for one destination or summed over all.

import { chart, legend, sparkline } from "./chart.js";
import { request } from "./client.js";
import { h } from "./dom.js";
import { age, clock, count, percent, plural } from "./format.js";
import { card, href, notice } from "./parts.js";

/** @typedef {"received" | "sent" | "failed" | "dlq_writes" | "dead_lettered" | "pending"} Figure */
/**
 * @typedef {object} SinkDetails
 * @property {string} type
 * @property {"healthy" | "throttled" | "failing" | "probing" | "held"} state
 * @property {string | null} until
 * @property {{ at: string, message: string } | null} last_error
 * @property {string | null} oldest_pending_at
 * @property {number} skipped
 * @property {number} dropped
 * @property {number} retries
 * @property {number} requests
 * @property {number} request_seconds
 * @property {number} throttled_milliseconds
 * @property {number} encoded
 * @property {Record<string, number>} skipped_by_reason
 * @property {Record<string, number>} match_keys
 * @property {Record<string, Record<string, number>>} field_notes
 */
/** @typedef {Record<Figure, number> & SinkDetails} Sink */
/**
 * @typedef {object} Status
 * @property {string} name
 * @property {string} version
 * @property {string} now
 * @property {{ used_bytes: number, max_bytes: number }} outbox
 * @property {Record<string, Sink>} sinks
 * @property {Record<string, { accepted: number, rejected: number, skipped: number }>} sources
 * @property {Record<string, { received: number, sent: number, skipped: number, dead_lettered: number }>} transforms
 */
/**
 * Events per minute, except `pending`, which is a gauge.
 * @typedef {import("./chart.js").Timeline & { sinks: Record<string, Record<Figure, number[]>> }} History
 */
/** @typedef {import("./app.js").Context} Context */

/** @type {[Figure, string][]} */
const HEADLINES = [
  ["received", "Events Received"],
  ["sent", "Events Sent Success"],
  ["failed", "Processing Errors"],
  ["dlq_writes", "DLQ Writes"],
  ["dead_lettered", "DLQ Events"],
];
const RANGES = [["10m", "10 min"], ["1h", "1 hour"], ["24h", "24 hours"]];

let range = "10m";

/** @type {() => Promise<History>} */
export const loadHistory = () => request("history", { range });

/** @type {(context: Context) => HTMLElement} */
export function rangePicker({ refresh }) {
  /** @type {(chosen: string) => void} */
  const choose = (chosen) => {
    range = chosen;
    refresh();
  };
  return h("div.segments", { role: "group", "aria-label": "Time range" },
    RANGES.map(([value, label]) => h("button", { "aria-pressed": String(value === range), onclick: () => choose(value) }, label)));
}

/** @type {(history: History, names: string[], figure: Figure, label?: string) => import("./chart.js").Series} */
export function series(history, names, figure, label = "") {
  /** @type {(index: number) => number} */
  const at = (index) => names.reduce((sum, name) => sum + (history.sinks[name]?.[figure][index] ?? 0), 0);
  return { label, tone: figure, values: history.times.map((_, index) => at(index)) };
}

/** @type {(context: Context, history: History, names: string[]) => HTMLElement} */
export function headlines({ status }, history, names) {
  /** @type {(figure: Figure | "skipped") => number} */
  const total = (figure) => names.reduce((sum, name) => sum + status.sinks[name][figure], 0);
  /** @type {Partial<Record<Figure, string>>} */
  const notes = {
    received: `${count(total("skipped"))} skipped`,
    sent: `${percent(total("sent"), total("received"))} of received`,
    failed: `${percent(total("failed"), total("received"))} of received`,
    dlq_writes: "failed batches",
    dead_lettered: "events in those batches",
  };
  return h("div.headlines", {}, HEADLINES.map(([figure, label]) =>
    h("section.card.headline", { "aria-label": label },
      h(`h2.keyed.${figure}`, {}, label),
      h("data", { value: total(figure) }, count(total(figure))),
      h("p.muted", {}, notes[figure]),
      sparkline(history, series(history, names, figure)))));
}

/** @type {(context: Context, history: History, names: string[]) => HTMLElement} */
export function charts({ status, redraw }, history, names) {
  const flow = [
    series(history, names, "received", "Received"),
    series(history, names, "sent", "Sent"),
    series(history, names, "failed", "Errors"),
  ];
  const sinks = names.map((name) => status.sinks[name]);
  const pending = sinks.reduce((sum, sink) => sum + sink.pending, 0);
  const [oldest] = sinks.flatMap((sink) => sink.oldest_pending_at ?? []).sort();
  return h("div.charts", {},
    card("Events per minute", legend(flow), chart("Events per minute", history, flow, redraw)),
    card("Backlog", oldest ? `${plural(pending, "event")}, oldest ${age(oldest, status.now)}` : "Empty",
      chart("Backlog", history, [series(history, names, "pending", "Waiting")], redraw)));
}

/** @type {(sink: Sink) => { tone: import("./parts.js").Tone, label: string, meaning: string }} */
function stateOf({ state, until }) {
  const next = until ? `; next attempt at ${clock(until)}` : "";
  switch (state) {
    case "healthy":
      return { tone: "good", label: "Healthy", meaning: "" };
    case "throttled":
      return { tone: "warn", label: until ? `Throttled until ${clock(until)}` : "Throttled", meaning: "is throttled by the platform" + next };
    case "failing":
      return { tone: "warn", label: "Failing", meaning: "failed its latest request" };
    case "probing":
      return { tone: "warn", label: "Failing: probing", meaning: "fails every request, so requests are sent one at a time" + next };
    case "held":
      return { tone: "bad", label: "Held: access rejected", meaning: "is held: its token or settings are rejected, and its events wait" + next };
  }
}

/** @type {(sink: Sink) => HTMLElement} */
export const statePill = (sink) => h(`span.pill.${stateOf(sink).tone}`, {}, stateOf(sink).label);

/** A notice for each destination that is not healthy. @type {(status: Status, names: string[]) => HTMLElement} */
export function alerts(status, names) {
  return h("div.stack", {}, names.map((name) => {
    const sink = status.sinks[name];
    const { tone, meaning } = stateOf(sink);
    const link = h("a", { href: href("destination", { name }) }, name);
    return tone !== "good" && notice(tone, [link, ` ${meaning}`], sink.last_error?.message);
  }));
}
