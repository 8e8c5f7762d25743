// The problems that the server has worked out: the banner, and the one word that sums them up.

import { h } from "./dom.js";
import { age, plural } from "./format.js";
import { href, notice } from "./parts.js";

/**
 * @typedef {object} Problem
 * @property {string} code
 * @property {string | null} component
 * @property {string} since
 * @property {string} message
 * @property {string} action
 */
/** @typedef {import("./figures.js").Status} Status */

/** @type {(status: Status, component: string) => Problem[]} */
export const problemsOf = ({ problems }, component) => problems.filter((problem) => problem.component === component);

/** @type {(status: Status) => HTMLElement} */
export const healthPill = ({ problems: { length } }) =>
  h(`a.pill.${length ? "bad" : "good"}`, { href: href(""), "aria-label": "Health" }, length ? plural(length, "problem") : "Healthy");

/** Shows what is between backticks as code. @type {(text: string) => import("./dom.js").Leaf[]} */
const withCode = (text) => text.split("`").map((part, index) => (index % 2 ? h("code", {}, part) : part));

/** @type {(status: Status, problems: Problem[]) => HTMLElement[]} */
export function banner({ sinks, now }, problems) {
  return problems.map(({ code, component, since, message, action }) => {
    const name = component && (Object.hasOwn(sinks, component) ? h("a", { href: href("destination", { name: component }) }, component) : component);
    const title = [name, name && ": ", `${code} for ${age(since, now)}`];
    return notice("bad", title, [h("p", {}, withCode(message)), h("p", {}, withCode(action))]);
  });
}
