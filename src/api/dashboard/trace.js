// The search for an order, an event or a person, and what each destination did with what it finds.

import { ApiError, search } from "./client.js";
import { h } from "./dom.js";
import { capitalised, dateTime, indented, plural } from "./format.js";
import { card, emptyState, fieldOf, heading, href, notice, table } from "./parts.js";

/**
 * @typedef {{ component: string, at: string, state: string, story: string, batch_id?: string, event_id?: string,
 *   order_id?: string, event_name?: string, body?: unknown, body_text?: string, body_masked?: boolean }} Step
 * @typedef {{ text: string, steps: Step[], refusal?: string }} Found
 */

/** @type {Record<string, [import("./parts.js").Tone, string]>} */
const OUTCOMES = {
  pending: ["warn", "Pending"],
  sent: ["good", "Sent"],
  skipped: ["plain", "Skipped"],
  dead_lettered: ["bad", "Dead letter"],
  dropped: ["bad", "Dropped"],
  replayed: ["plain", "Replayed"],
  purged: ["bad", "Purged"],
  routed: ["plain", "Routed"],
  filled: ["good", "Filled"],
  filtered: ["plain", "Filtered out"],
  not_reached: ["bad", "Not reached"],
  lost: ["bad", "Lost"],
  no_trace: ["plain", "No trace"],
};
/** @type {Record<string, string>} */
const BODY_TITLES = { sent: "What was sent to", pending: "What is queued for" };

/** An email address that is searched for. It stays here, out of the URL and the browser's history. */
let address = "";

/** Plain, or as its SHA-256. @type {(text: string) => boolean} */
const mayBeAddress = (text) => /@|%40|^[0-9a-f]{64}$/i.test(text);

export function leave() {
  address = "";
}

/** A pending event is followed only if history knows it, because otherwise each search reads the whole outbox. */
export const isCurrent = (/** @type {Found} */ { steps }) => !steps.some((step) => step.state === "pending" && step.event_id);

/** @type {(query: Record<string, string>) => Promise<Found | null>} */
export async function load({ id }) {
  const text = id || address;
  if (!text) return null;
  const steps = await search("trace", { id: text, show: true });
  if (steps.length || !mayBeAddress(text)) return { text, steps };
  try {
    return { text, steps: await search("trace", { email: text, show: true }) };
  } catch (error) {
    if (!(error instanceof ApiError) || !["no_history", "bad_query"].includes(error.code)) throw error;
    return { text, steps, refusal: error.message };
  }
}

/** @type {(context: import("./app.js").Context, found: Found | null) => import("./dom.js").Leaf[]} */
export function render({ query, status, refresh }, found) {
  /** @type {(event: SubmitEvent) => void} */
  const lookUp = (event) => {
    const text = fieldOf(event, "text");
    address = mayBeAddress(text) ? text : "";
    const id = address ? "" : text;
    if (id === (query.id ?? "")) refresh();
    else location.hash = href("trace", { id });
  };
  const events = [...Map.groupBy(found?.steps ?? [], (step) => step.event_id).values()].reverse();
  const label = "Order, event id or email";
  return [
    heading("Search", "What happened to a conversion at each destination, and what was sent"),
    h("form.search", { role: "search", onsubmit: lookUp, "data-key": found?.text },
      h("input", { name: "text", value: found?.text, placeholder: label, "aria-label": label, required: true, spellcheck: "false", autocomplete: "off", autocapitalize: "off" }),
      h("button.primary", {}, "Look up")),
    h("p.muted", {}, events.length > 1 && `${plural(events.length, "event")}, newest first. `, reach(status)),
    found && h("div.stack", { "data-key": found.text },
      found.refusal && notice("plain", "Not searched as an email address", `${capitalised(found.refusal)}.`),
      events.map((steps) => eventCard(steps, found.text, events.length === 1)),
      events.length === 0 && h("section.card", {}, emptyState("No trace. Nothing that is still kept mentions it."))),
  ];
}

/** @type {(status: import("./figures.js").Status) => import("./dom.js").Child} */
function reach({ history }) {
  if (history?.since) return `History reaches back to ${dateTime(history.since)}.`;
  if (history?.enabled) return "History holds no events yet.";
  return ["Outcomes are kept for up to 7 days. Add ", h("code", {}, "history: {}"), " to the config to see what was sent and to search by email."];
}

/** @type {(steps: Step[], searched: string, isOnly: boolean) => HTMLElement} */
function eventCard(steps, searched, isOnly) {
  const { event_id, order_id, event_name } = steps[0];
  const title = [event_name, order_id && `order ${order_id}`].filter(Boolean).join(", ");
  const withBody = steps.filter((step) => step.body_text !== undefined);
  return card(title || searched, event_id && h("code", {}, event_id),
    table([["Where", "lead"], ["Outcome", "wide"], ["Details", "wide"], ["When", "wide"]], steps.map(row)),
    withBody.length > 0 && h("div.bodies", {}, withBody.map((step, index) => body(step, isOnly && index === 0))));
}

/** @type {(step: Step) => import("./dom.js").Child[]} */
function row({ component, at, state, story, batch_id }) {
  const [tone, label] = OUTCOMES[state];
  const link = state === "dead_lettered" && batch_id && h("a", { href: href("dead-letters", { open: batch_id }) }, "Open");
  return [component, h(`span.pill.${tone}`, {}, label), [capitalised(story), " ", link], dateTime(at)];
}

/** @type {(step: Step, isOpen: boolean) => HTMLElement} */
function body({ component, state, body, body_text = "", body_masked }, isOpen) {
  return h("details", { open: isOpen },
    h("summary", {}, `${BODY_TITLES[state] ?? "What failed at"} ${component}`),
    body_masked && h("p.muted", {}, "It held plain personal values, which history does not keep. This is its hashed form."),
    h("pre", {}, typeof body === "string" ? body : indented(body_text)));
}
