// Every destination at a glance, and what feeds them.

import { sparkline } from "./chart.js";
import { h } from "./dom.js";
import { alerts, charts, headlines, loadHistory, rangePicker, series, statePill } from "./figures.js";
import { age, count, plural } from "./format.js";
import { card, heading, href, table } from "./parts.js";

export const load = loadHistory;

/** @type {(context: import("./app.js").Context, history: import("./figures.js").History) => HTMLElement[]} */
export function render(context, history) {
  const { status } = context;
  const names = Object.keys(status.sinks);
  return [
    heading("Overview", `Totals of ${plural(names.length, "destination")}, across restarts`, rangePicker(context)),
    alerts(status, status.problems, names),
    headlines(context, history, names),
    charts(context, history, names),
    destinations(status, history),
    h("div.columns", {}, sources(status), Object.keys(status.transforms).length > 0 && transforms(status)),
  ];
}

/** An error count, which links to the dead letters unless it is zero. @type {(value: number, sink: string) => HTMLElement} */
const errorCount = (value, sink) =>
  value ? h("a.error-count", { href: href("dead-letters", { sink }) }, count(value)) : h("span.muted", {}, "0");

/** @type {(status: import("./figures.js").Status, history: import("./figures.js").History) => HTMLElement} */
function destinations(status, history) {
  const { sinks, now } = status;
  const rows = Object.entries(sinks).map(([name, sink]) => [
    [h("a", { href: href("destination", { name }) }, name), sink.type !== name && h("small", {}, sink.type)],
    statePill(status, name),
    sparkline(history, series(history, [name], "sent")),
    count(sink.received),
    count(sink.sent),
    errorCount(sink.failed, name),
    errorCount(sink.dlq_writes, name),
    errorCount(sink.dead_lettered, name),
    [sink.oldest_pending_at && h("small.age", {}, `oldest ${age(sink.oldest_pending_at, now)}`), h("span", {}, count(sink.pending))],
  ]);
  return card("Destinations", null, table([
    ["Destination", "lead"], ["State", "wide"], ["Sending", "trend"], ["Received", "number"], ["Sent", "number"],
    ["Errors", "number"], ["DLQ writes", "number"], ["DLQ events", "number"], ["Backlog", "number"],
  ], rows));
}

/** @type {(status: import("./figures.js").Status) => HTMLElement} */
function sources(status) {
  const rows = Object.entries(status.sources).map(([name, { accepted, skipped, rejected }]) =>
    [name, count(accepted), count(skipped), count(rejected)]);
  return card("Sources", null, table([["Source", "lead"], ["Accepted", "number"], ["Skipped", "number"], ["Rejected", "number"]], rows));
}

/** @type {(status: import("./figures.js").Status) => HTMLElement} */
function transforms(status) {
  const hasGains = Object.values(status.transforms).some((it) => it.gained_click_id !== undefined);
  const rows = Object.entries(status.transforms).map(([name, { sent, skipped, dead_lettered, gained_click_id: gained }]) =>
    [name, count(sent), count(skipped), errorCount(dead_lettered, name), ...(hasGains ? [gained === undefined ? "" : count(gained)] : [])]);
  /** @type {Parameters<typeof table>[0]} */
  const columns = [["Transform", "lead"], ["Passed", "number"], ["Discarded", "number"], ["Failed", "number"]];
  if (hasGains) columns.push(["Gained a click id", "number"]);
  return card("Transforms", null, table(columns, rows));
}
