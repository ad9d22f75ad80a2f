export { percentText as percent, spanText as span } from "@outturn/model";

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const SHORT = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const TIME = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const DAY = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short" });
const SIZES = ["B", "KiB", "MiB", "GiB", "TiB"];

export function count(value: number): string {
  return WHOLE.format(value);
}

export function bytes(value: number): string {
  let power = 0;
  while (power < SIZES.length - 1 && value >= 1024 ** (power + 1)) power++;
  return `${SHORT.format(value / 1024 ** power)} ${SIZES[power]}`;
}

export function latency(seconds: number | undefined): string {
  if (seconds === undefined) return "–";
  return seconds < 1 ? `${SHORT.format(seconds * 1000)} ms` : `${SHORT.format(seconds)} s`;
}

/** In the viewer's zone, with the date unless it is today's. */
export function clock(time: number, now: number): string {
  const today = new Date(time).toDateString() === new Date(now).toDateString();
  return today ? TIME.format(time) : `${DAY.format(time)} ${TIME.format(time)}`;
}

export function plural(amount: number, noun: string): string {
  return `${count(amount)} ${noun}${amount === 1 ? "" : "s"}`;
}
