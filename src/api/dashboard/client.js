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

/** @type {(path: string, query?: Record<string, string>, method?: "GET" | "POST") => Promise<any>} */
export async function request(path, query = {}, method = "GET") {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const response = await fetch(`api/${path}?${queryString(query)}`, {
    method,
    headers: token === null ? {} : { Authorization: `Bearer ${token}` },
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  const body = await response.json();
  if (!response.ok) throw new ApiError(body.code, body.message);
  return body;
}

/** A query string without its empty values. @type {(query: Record<string, string>) => string} */
export const queryString = (query) => new URLSearchParams(Object.entries(query).filter(([, value]) => value)).toString();
