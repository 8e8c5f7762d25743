// Where one event went.

import { request } from "./client.js";
import { h } from "./dom.js";
import { capitalised, dateTime } from "./format.js";
import { card, emptyState, fieldOf, heading, href, table } from "./parts.js";

/** @typedef {{ component: string, at: string, state: string, story: string, batch_id?: string }} Step */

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

export const isLoadedOnce = true;

/** @type {(query: Record<string, string>) => Promise<Step[] | null>} */
export const load = async ({ id }) => (id ? request("trace", { event_id: id }) : null);

/** @type {(context: import("./app.js").Context, steps: Step[] | null) => import("./dom.js").Leaf[]} */
export function render({ query, refresh }, steps) {
  /** @type {(event: SubmitEvent) => void} */
  const lookUp = (event) => {
    const id = fieldOf(event, "id");
    if (id === query.id) refresh();
    else location.hash = href("trace", { id });
  };
  return [
    heading("Trace an event", "What happened to one conversion at each destination"),
    h("form.search", { role: "search", onsubmit: lookUp, "data-key": query.id },
      h("input", { name: "id", value: query.id, placeholder: "Event id", "aria-label": "Event id", required: true, spellcheck: "false" }),
      h("button.primary", {}, "Look up")),
    steps && card(query.id, null, steps.length
      ? table([["Where", "lead"], ["Outcome", "wide"], ["Details", "wide"], ["When", "wide"]], steps.map(row))
      : emptyState("No trace of this id. Nothing that is still kept mentions it.")),
  ];
}

/** @type {(step: Step) => import("./dom.js").Child[]} */
function row({ component, at, state, story, batch_id }) {
  const [tone, label] = OUTCOMES[state];
  const link = state === "dead_lettered" && batch_id && h("a", { href: href("dead-letters", { open: batch_id }) }, "Open");
  return [component, h(`span.pill.${tone}`, {}, label), [capitalised(story), " ", link], dateTime(at)];
}
