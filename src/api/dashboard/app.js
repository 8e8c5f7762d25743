// The app shell: routing between pages, refreshing, and signing in.

import { ApiError, hasToken, request, setToken } from "./client.js";
import * as deadLetters from "./dead-letters.js";
import * as destination from "./destination.js";
import { h, patch } from "./dom.js";
import { bytes } from "./format.js";
import * as live from "./live.js";
import * as overview from "./overview.js";
import { fieldOf, notice } from "./parts.js";
import { healthPill } from "./problems.js";
import * as report from "./report.js";
import * as trace from "./trace.js";

/**
 * @typedef {object} Context
 * @property {Record<string, string>} query
 * @property {import("./figures.js").Status} status
 * @property {() => void} redraw
 * @property {() => Promise<void>} refresh
 */
/**
 * @typedef {object} Page
 * @property {(query: Record<string, string>) => Promise<any>} load
 * @property {(context: Context, data: any) => import("./dom.js").Leaf[]} render
 * @property {(data: any) => boolean} [isCurrent] For a page that is too costly to load at each refresh.
 */

const REFRESH_MS = 2000;
const THEME_KEY = "postback.theme";
/** @type {Map<string, Page>} */
const PAGES = new Map(Object.entries({ "": overview, destination, "dead-letters": deadLetters, live, report, trace }));
const TABS = [["", "Overview"], ["live", "Live events"], ["dead-letters", "Dead letters"], ["report", "Report"], ["trace", "Search"]];

/** @type {{ hash: string, name: string, page: Page, query: Record<string, string>, status: Context["status"], data: unknown } | null} */
let shown = null;
/** Why the last refresh failed. @type {unknown} */
let refreshError = null;
let latestRefreshId = 0;
let timer = 0;

async function refresh(isPeriodic = false) {
  clearTimeout(timer);
  const refreshId = ++latestRefreshId;
  const { hash } = location;
  const [name, search] = hash.replace(/^#\/?/, "").split("?");
  const query = Object.fromEntries(new URLSearchParams(search));
  const page = PAGES.get(name) ?? overview;
  const cached = isPeriodic && !refreshError && shown?.hash === hash && shown.data && page.isCurrent?.(shown.data) && shown.data;
  const outcome = await Promise.all([request("status"), cached || page.load(query)]).catch((error) => ({ error }));
  if (refreshId !== latestRefreshId) return;
  refreshError = Array.isArray(outcome) ? null : outcome.error;
  if (Array.isArray(outcome)) {
    if (name !== shown?.name) scrollTo(0, 0);
    shown = { hash, name, page, query, status: outcome[0], data: outcome[1] };
  }
  redraw();
  if (!needsToken() && !document.hidden) timer = setTimeout(refresh, REFRESH_MS, true);
}

const needsToken = () => refreshError instanceof ApiError && refreshError.code === "unauthorized";

function redraw() {
  document.title = shown ? `${shown.status.name} · postback` : "postback";
  patch(document.body, needsToken() ? [signIn()] : [header(), main(), footer()]);
  const dialog = document.querySelector("dialog");
  if (dialog && !dialog.open) dialog.showModal();
}

const brand = () => h("a.brand", { href: "#/" }, h("img", { src: "icon.svg", alt: "" }), "postback");

function header() {
  const current = TABS.some(([name]) => name === shown?.name) ? shown?.name : "";
  return h("header", {}, h("div.bar", {},
    brand(),
    h("span.instance", {}, shown?.status.name),
    h("nav", {}, TABS.map(([name, label]) => h("a", { href: `#/${name}`, "aria-current": name === current && "page" }, label))),
    shown && !refreshError && healthPill(shown.status),
    h(`span.pill.${refreshError ? "bad" : "good"}`, { role: "status" }, refreshError ? "Offline" : "Live"),
    h("button.theme", { onclick: switchTheme, "aria-label": "Switch between light and dark" })));
}

function main() {
  const cause = refreshError instanceof ApiError ? refreshError.message : "postback is unreachable";
  return h("main", { "data-key": shown?.name },
    h("div.stack", {}, Boolean(refreshError) && notice("bad", "These figures are not live", `${cause}. Retrying.`)),
    shown?.page.render({ query: shown.query, status: shown.status, redraw, refresh }, shown.data));
}

function footer() {
  if (!shown) return h("footer");
  const { version, outbox } = shown.status;
  return h("footer", {},
    h("span", {}, `postback ${version}`),
    h("span", {}, `Outbox: ${bytes(outbox.used_bytes)} of ${bytes(outbox.max_bytes)}`),
    hasToken() && h("button.link", { onclick: () => useToken(null) }, "Sign out"));
}

/** @type {(token: string | null) => void} */
function useToken(token) {
  setToken(token);
  live.leave();
  trace.leave();
  shown = null;
  refresh();
}

function signIn() {
  return h("form.card.sign-in", { onsubmit: (event) => useToken(fieldOf(event, "token")) },
    brand(),
    h("label", { for: "token" }, "Enter the ", h("code", {}, "api.token"), " of this instance."),
    h("input", { id: "token", name: "token", type: "password", autocomplete: "current-password", pattern: "[ -~]+", required: true, autofocus: true }),
    h("button.primary", {}, "Sign in"),
    hasToken() && h("p.refused", { role: "alert" }, "That token is not accepted."));
}

function switchTheme() {
  const isDark = (localStorage.getItem(THEME_KEY) ?? systemTheme()) === "dark";
  const theme = isDark ? "light" : "dark";
  if (theme === systemTheme()) localStorage.removeItem(THEME_KEY);
  else localStorage.setItem(THEME_KEY, theme);
  applyTheme();
}

const systemTheme = () => (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");

function applyTheme() {
  document.documentElement.style.colorScheme = localStorage.getItem(THEME_KEY) ?? "";
}

applyTheme();
addEventListener("hashchange", live.leave);
addEventListener("hashchange", () => location.hash === "#/trace" || trace.leave());
addEventListener("hashchange", () => refresh());
document.addEventListener("visibilitychange", () => document.hidden || refresh(true));
refresh();
