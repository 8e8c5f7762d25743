// Events as they arrive, and what each component makes of them.

import { ApiError, stream } from "./client.js";
import { h } from "./dom.js";
import { clock, humanise, indented, plural } from "./format.js";
import { card, emptyState, heading, href, notice } from "./parts.js";

/**
 * @typedef {object} TapRecord
 * @property {string} at
 * @property {string} component
 * @property {string} kind
 * @property {string} [event_id]
 * @property {string} [detail]
 * @property {string[]} [match_keys]
 * @property {string[]} [notes]
 * @property {string} [data]
 */
/** A record, or a text that says what is missing. @typedef {{ record?: TapRecord, gap?: string, isOpen?: boolean }} Row */

const MAX_ROWS = 200;
const REDRAW_MS = 150;
/** @type {Record<string, import("./parts.js").Tone>} */
const TONES = {
  sent: "good", retrying: "warn", skipped: "warn", discarded: "warn",
  refused: "bad", unreadable: "bad", failed: "bad", invalid: "bad", dead_lettered: "bad", dropped: "bad",
};

/** Newest first. @type {Row[]} */
let rows = [];
/** The rows that are shown while the list is paused. @type {Row[] | null} */
let paused = null;
/** @type {AbortController | null} */
let connection = null;
let isListening = false;
/** Why the daemon refused the last attempt to listen. */
let refusal = "";
let redraw = () => {};
let timer = 0;

/** Runs at each refresh, and so also connects again after a failure. @type {(query: Record<string, string>) => Promise<void>} */
export async function load({ component = "" }) {
  if (!connection) listen(component);
}

export function leave() {
  connection?.abort();
  [rows, paused, connection, isListening, refusal] = [[], null, null, false, ""];
}

/** @type {(component: string) => Promise<void>} */
async function listen(component) {
  const { signal } = (connection = new AbortController());
  try {
    // The daemon ends the stream at a reload.
    for (;;) {
      const lines = await stream("live", { component }, signal);
      if (rows[0]?.record) add({ gap: "Connected again. What happened in between is not shown." });
      [isListening, refusal] = [true, ""];
      redrawSoon();
      for await (const line of lines) {
        add("missed" in line ? { gap: `Missed ${plural(line.missed, "record")}, which came too fast.` } : { record: line });
      }
    }
  } catch (error) {
    if (signal.aborted) return;
    [connection, isListening, refusal] = [null, false, error instanceof ApiError ? error.message : ""];
    redrawSoon();
  }
}

/** @type {(row: Row) => void} */
function add(row) {
  if (rows.unshift(row) > MAX_ROWS) rows.pop();
  redrawSoon();
}

function redrawSoon() {
  timer ||= setTimeout(() => {
    timer = 0;
    redraw();
  }, REDRAW_MS);
}

/** @type {(change: () => unknown) => () => void} */
const andRedraw = (change) => () => {
  change();
  redraw();
};

/** @type {(context: import("./app.js").Context) => import("./dom.js").Leaf[]} */
export function render(context) {
  redraw = context.redraw;
  const shown = paused ?? rows;
  const state = paused ? "Paused" : isListening ? "Listening" : "Connecting";
  return [
    heading("Live events", "What each source, transform and destination does, with personal values masked",
      componentChoice(context),
      h("button", { onclick: andRedraw(() => (paused = paused ? null : [...rows])) }, paused ? "Resume" : "Pause"),
      h("button", { onclick: andRedraw(() => ([rows, paused] = [[], null])) }, "Clear")),
    h("div.stack", {}, refusal !== "" && notice("bad", "Cannot listen", refusal)),
    card(state, `The latest ${MAX_ROWS}, newest first`, shown.length
      ? h("ol.feed", {}, shown.map(item))
      : emptyState("Nothing has happened since this page was opened. Send an event to see it here.")),
  ];
}

/** @type {(context: import("./app.js").Context) => HTMLElement} */
function componentChoice({ query, status }) {
  const names = [status.sources, status.transforms, status.sinks].flatMap(Object.keys);
  return h("select", { "aria-label": "Component", "data-key": query.component, onchange: (event) => (location.hash = href("live", { component: event.target.value })) },
    h("option", { value: "" }, "All components"),
    names.map((name) => h("option", { value: name, selected: name === query.component }, name)));
}

/** @type {(row: Row) => HTMLElement} */
function item(row) {
  if (!row.record) return h("li.gap", {}, row.gap);
  const { at, component, kind, event_id, detail, match_keys, notes, data } = row.record;
  const facts = [detail, match_keys && `Match keys: ${match_keys.join(", ")}`, ...(notes ?? [])].filter(Boolean);
  return h("li", {},
    h("time.muted", { datetime: at }, clock(at)),
    h("b", {}, component),
    h("span", {}, h(`span.pill.${TONES[kind] ?? "plain"}`, {}, humanise(kind))),
    h("code", {}, event_id),
    h("div.story", {},
      facts.map((fact) => h("p", {}, fact)),
      data && h("button.link", { "aria-expanded": String(Boolean(row.isOpen)), onclick: andRedraw(() => (row.isOpen = !row.isOpen)) }, h("code", {}, data))),
    row.isOpen && data && h("pre", {}, indented(data)));
}
