// The pieces that pages share.

import { queryString } from "./client.js";
import { h } from "./dom.js";

/** @typedef {import("./dom.js").Child} Child */
/** @typedef {"good" | "warn" | "bad" | "plain"} Tone */

/** @type {(page: string, query?: Record<string, string>) => string} */
export const href = (page, query = {}) => `#/${page}?${queryString(query)}`.replace(/\?$/, "");

/** @type {(title: Child, subtitle: Child, ...tools: Child[]) => HTMLElement} */
export const heading = (title, subtitle, ...tools) =>
  h("div.heading", {}, h("div", {}, h("h1", {}, title), h("p.muted", {}, subtitle)), h("div.tools", {}, ...tools));

/** @type {(title: string, aside: Child, ...content: Child[]) => HTMLElement} */
export const card = (title, aside, ...content) =>
  h("section.card", {}, h("div.card-head", {}, h("h2", {}, title), h("div.muted", {}, aside)), ...content);

/** @type {(tone: Tone, title: Child, detail: Child) => HTMLElement} */
export const notice = (tone, title, detail) => h(`div.notice.${tone}`, {}, h("b", {}, title), h("span", {}, detail));

/** @type {(text: string) => HTMLElement} */
export const emptyState = (text) => h("p.empty-state", {}, text);

/** @type {(rows: [string, Child][]) => HTMLElement} */
export const facts = (rows) => h("dl.facts", {}, rows.map(([term, value]) => [h("dt", {}, term), h("dd", {}, value)]));

/**
 * A table that becomes a list of cards on a phone, where each cell shows its column's title.
 * @type {(columns: [title: string, kind: "lead" | "number" | "amount" | "name" | "text" | "wide" | "trend"][], rows: Child[][]) => HTMLElement}
 */
export function table(columns, rows) {
  /** @type {(cell: Child, index: number) => HTMLElement} */
  const cellOf = (cell, index) => h(`td.${columns[index][1]}`, { "data-title": columns[index][0] }, cell);
  return h("div.table", {}, h("table", {},
    h("thead", {}, h("tr", {}, columns.map(([title, kind]) => h(`th.${kind}`, { scope: "col" }, title)))),
    h("tbody", {}, rows.map((cells) => h("tr", {}, cells.map(cellOf))))));
}

/** Prevents a form's navigation, and returns one of its fields. @type {(event: SubmitEvent, name: string) => string} */
export function fieldOf(event, name) {
  event.preventDefault();
  return String(new FormData(/** @type {HTMLFormElement} */ (event.target)).get(name)).trim();
}
