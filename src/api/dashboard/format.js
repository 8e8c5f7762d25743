// Numbers, times and names as people read them.

const whole = new Intl.NumberFormat("en");
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** @type {(value: number) => string} */
export const count = (value) => whole.format(value);

/** @type {(value: number) => string} */
export const compact = (value) => short.format(value);

/** @type {(value: number, noun: string) => string} */
export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

/** Rounds down, so that 100% means all. @type {(part: number, total: number) => string} */
export function percent(part, total) {
  const tenths = total ? Math.floor((part * 1000) / total) : 0;
  return tenths === 0 && part > 0 ? "<0.1%" : `${tenths / 10}%`;
}

/** @type {(size: number) => string} */
export function bytes(size) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(size, 1)) / 10));
  return `${Number((size / 1024 ** power).toFixed(1))} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

/** @type {(milliseconds: number) => string} */
export function duration(milliseconds) {
  const seconds = Math.max(0, Math.round(milliseconds / 1000));
  if (seconds < 60) return `${seconds} s`;
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 48 * 3600) return `${Math.floor(seconds / 3600)} h ${Math.floor(seconds / 60) % 60} min`;
  return `${Math.floor(seconds / 86400)} days`;
}

/** `now` is the daemon's, so a wrong clock in the browser does no harm. @type {(time: string, now: string) => string} */
export const age = (time, now) => duration(Date.parse(now) - Date.parse(time));

/** @type {(time: string | number, timeStyle?: "short" | "medium") => string} */
export const clock = (time, timeStyle = "medium") => new Date(time).toLocaleTimeString([], { timeStyle, hourCycle: "h23" });

/** @type {(time: string) => string} */
export const dateTime = (time) =>
  new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "medium", hourCycle: "h23" });

/** @type {(text: string) => string} */
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** `no_consent` as `No consent`. @type {(name: string) => string} */
export const humanise = (name) => capitalised(name.replaceAll("_", " "));

/**
 * Indents JSON without parsing it, which would round its long numbers. Other text is left alone.
 * @type {(text: string) => string}
 */
export function indented(text) {
  try {
    JSON.parse(text);
  } catch {
    return text;
  }
  let depth = 0;
  const newline = () => `\n${"  ".repeat(depth)}`;
  return text.replace(/"(?:[^"\\]|\\.)*"|\{\}|\[\]|[{}[\],:]|\s+/g, (token) => {
    if (token === "{" || token === "[") depth += 1;
    if (token === "}" || token === "]") depth -= 1;
    if ("{[,".includes(token)) return token + newline();
    if (token === "}" || token === "]") return newline() + token;
    return token === ":" ? ": " : token.trim();
  });
}
