// Browses dead letters, opens one and replays it.

import { ApiError, request } from "./client.js";
import { h } from "./dom.js";
import { age, capitalised, count, dateTime, humanise, indented, plural } from "./format.js";
import { emptyState, facts, heading, href, notice, table } from "./parts.js";

/**
 * @typedef {object} Letter
 * @property {string} batchId
 * @property {string} destination
 * @property {string} sourceId
 * @property {string} failedAt
 * @property {string} reason
 * @property {string} failureReason
 * @property {string} errorCode
 * @property {number} retryAttempts
 * @property {number} replayCount
 * @property {number} eventCount
 */
/** `events` is null for unhashed input, which only a loopback client may read. @typedef {Letter & { cure: string, events: string[] | null }} LetterDetails */
/** @typedef {{ letters: Letter[], older: string | null }} Listing */
/** @typedef {import("./app.js").Context} Context */

const REASONS = ["retries_exhausted", "rejected", "auth", "too_old", "invalid", "ambiguous", "unreadable"];

/** A dead letter does not change, so it is fetched once. @type {LetterDetails | null} */
let opened = null;
/** The last replay. @type {{ stage: "running" | "needs_confirmation" | "failed" | "done", message: string } | null} */
let replay = null;

/** @type {(query: Record<string, string>) => Promise<Listing>} */
export async function load({ sink, reason, before, open }) {
  if (open !== opened?.batchId) {
    if (open) replay = null;
    opened = open ? await request(`dead-letters/${encodeURIComponent(open)}`).catch(nullIfNotFound) : null;
  }
  return request("dead-letters", { sink, reason, before });
}

/** @type {(error: unknown) => null} */
function nullIfNotFound(error) {
  if (error instanceof ApiError && error.code === "not_found") return null;
  throw error;
}

/** @type {(query: Record<string, string>, change: Record<string, string>) => string} */
const linkWith = (query, change) => href("dead-letters", { ...query, open: "", ...change });

/** @type {(context: Context, listing: Listing) => import("./dom.js").Leaf[]} */
export function render(context, { letters, older }) {
  const { query, status } = context;
  const components = [status.sinks, status.transforms, status.sources].flatMap(Object.keys);
  const rows = letters.map((letter) => [
    h("a.whole-row", { href: linkWith(query, { open: letter.batchId }) }, letter.destination),
    reasonPill(letter),
    h("span.clamped", {}, letter.failureReason),
    count(letter.eventCount),
    h("time", { datetime: letter.failedAt }, `${age(letter.failedAt, status.now)} ago`),
  ]);
  return [
    heading("Dead letters", "Batches that were not delivered, newest first",
      filter(query, "sink", "All destinations", components, String),
      filter(query, "reason", "All reasons", REASONS, humanise)),
    h("div.stack", { role: "status" },
      replay?.stage === "done" && notice("good", "Replayed", replay.message),
      Boolean(query.open) && !opened && notice("plain", "That dead letter is gone", "It was replayed, purged or expired.")),
    h("section.card", {}, rows.length
      ? table([["Destination", "lead"], ["Reason", "wide"], ["Cause", "wide"], ["Events", "number"], ["Failed", "number"]], rows)
      : emptyState(query.sink || query.reason ? "No dead letter matches." : "No dead letters are kept here.")),
    h("div.tools", {},
      Boolean(query.before) && h("a.button", { href: linkWith(query, { before: "" }) }, "Newest"),
      older && h("a.button", { href: linkWith(query, { before: older }) }, "Older")),
    opened && drawer(context, opened),
  ];
}

/** @type {(letter: Letter) => HTMLElement} */
const reasonPill = ({ reason }) => h(`span.pill.${["auth", "rejected"].includes(reason) ? "bad" : "warn"}`, {}, humanise(reason));

/** @type {(query: Record<string, string>, key: string, all: string, values: string[], label: (value: string) => string) => HTMLElement} */
function filter(query, key, all, values, label) {
  /** @type {(event: { target: HTMLSelectElement }) => void} */
  const choose = ({ target }) => location.assign(linkWith(query, { [key]: target.value, before: "" }));
  return h("select", { "aria-label": humanise(key), "data-key": query[key], onchange: choose },
    h("option", { value: "" }, all),
    [...new Set(values.concat(query[key] ?? []))].map((value) => h("option", { value, selected: value === query[key] }, label(value))));
}

/** @type {(context: Context, letter: LetterDetails) => HTMLElement} */
function drawer(context, letter) {
  const close = () => location.assign(linkWith(context.query, {}));
  const { stage, message = "" } = replay ?? {};
  const needsConfirmation = stage === "needs_confirmation";
  return h("dialog", { "data-key": letter.batchId, "aria-label": "Dead letter", onclose: close, onclick: (event) => event.target === event.currentTarget && close() },
    h("div.drawer-head", {},
      h("h1", {}, `${plural(letter.eventCount, "event")} for ${letter.destination}`, reasonPill(letter)),
      h("button", { onclick: close }, "Close")),
    h("div.drawer-body", {},
      h("pre", {}, letter.failureReason),
      notice("plain", "What to do", capitalised(letter.cure)),
      facts([
        ["Batch", h("code", {}, letter.batchId)],
        ["Failed", dateTime(letter.failedAt)],
        ["Source", letter.sourceId],
        ["Error code", letter.errorCode],
        ["Retries", count(letter.retryAttempts)],
        ["Replays", count(letter.replayCount)],
      ]),
      events(letter)),
    h("div.drawer-foot", {},
      h("div.stack", { role: "alert" },
        needsConfirmation && notice("warn", "These events may be counted twice", capitalised(message)),
        stage === "failed" && notice("bad", "Not replayed", capitalised(message))),
      h("button.primary", { disabled: stage === "running", onclick: (event) => event.detail > 1 || startReplay(context, letter, needsConfirmation) },
        needsConfirmation ? "Replay anyway" : "Replay")));
}

/** @type {(letter: LetterDetails) => HTMLElement} */
function events({ events, eventCount, batchId }) {
  const command = h("code", {}, `postback dlq show ${batchId}`);
  if (events === null) {
    return notice("plain", "These events can only be read on the server", ["They were never hashed. Read them there with ", command]);
  }
  return h("div.stack", {},
    events.map((event, index) => h("details", { open: index === 0 }, h("summary", {}, `Event ${index + 1}`), h("pre", {}, indented(event)))),
    events.length < eventCount && h("p.muted", {}, `${count(eventCount - events.length)} more with `, command));
}

/** @type {(context: Context, letter: Letter, isForced: boolean) => Promise<void>} */
async function startReplay({ query, redraw }, { batchId, destination }, isForced) {
  replay = { stage: "running", message: "" };
  redraw();
  try {
    const { replayed } = await request(`dead-letters/${encodeURIComponent(batchId)}/replay`, { force: String(isForced) }, "POST");
    replay = { stage: "done", message: `${plural(replayed, "event")} queued for ${destination} again.` };
    location.assign(linkWith(query, {}));
  } catch (error) {
    const { code, message } = error instanceof ApiError ? error : new ApiError("offline", "postback is unreachable");
    replay = { stage: code === "may_double_count" ? "needs_confirmation" : "failed", message };
    redraw();
  }
}
