// The client of the daemon's API. The token is kept in this tab only, and is sent as a header, never
// as a cookie, so no other site can use it.

const TOKEN_KEY = "postback.token";
const TIMEOUT_MS = 30_000;

/** An error response from the API. */
export class ApiError extends Error {
  /** @param {string} code @param {string} message */
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

export const hasToken = () => sessionStorage.getItem(TOKEN_KEY) !== null;

/** @type {(token: string | null) => void} */
export const setToken = (token) =>
  token === null ? sessionStorage.removeItem(TOKEN_KEY) : sessionStorage.setItem(TOKEN_KEY, token);

/** @type {(path: string, query: Record<string, string>, method: string, signal: AbortSignal, body?: Blob) => Promise<Response>} */
async function call(path, query, method, signal, body) {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const response = await fetch(`api/${path}?${queryString(query)}`, {
    method,
    headers: token === null ? {} : { Authorization: `Bearer ${token}` },
    signal,
    body,
  });
  if (response.ok) return response;
  const { code, message } = await response.json();
  throw new ApiError(code, message);
}

/** @type {(path: string, query?: Record<string, string>, method?: "GET" | "POST") => Promise<any>} */
export const request = async (path, query = {}, method = "GET") =>
  (await call(path, query, method, AbortSignal.timeout(TIMEOUT_MS))).json();

/** Sends its parameters in the body, which no proxy logs. @type {(path: string, parameters: object) => Promise<any>} */
export async function search(path, parameters) {
  const body = new Blob([JSON.stringify(parameters)], { type: "application/json" });
  return (await call(path, {}, "POST", AbortSignal.timeout(TIMEOUT_MS), body)).json();
}

/** Saves a reply as a file. A plain link could not carry the token. @type {(path: string, query: Record<string, string>, name: string) => Promise<void>} */
export async function download(path, query, name) {
  const file = await (await call(path, query, "GET", AbortSignal.timeout(TIMEOUT_MS))).blob();
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), TIMEOUT_MS);
}

/** Opens a stream of NDJSON. @type {(path: string, query: Record<string, string>, signal: AbortSignal) => Promise<AsyncGenerator<any>>} */
export const stream = async (path, query, signal) => jsonLines(await call(path, query, "GET", signal));

/** @param {Response} response */
async function* jsonLines({ body }) {
  if (!body) return;
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (unfinished + chunk.value).split("\n");
    unfinished = lines.pop() ?? "";
    yield* lines.filter(Boolean).map((line) => JSON.parse(line));
  }
}

/** A query string without its empty values. @type {(query: Record<string, string>) => string} */
export const queryString = (query) => new URLSearchParams(Object.entries(query).filter(([, value]) => value)).toString();
