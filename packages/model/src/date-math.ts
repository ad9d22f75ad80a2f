const EXPRESSION = /\\(.)|\{now([^{}]*)(?:\{([^{}|]*)(?:\|([^{}]*))?\})?\}/g;
const UNIT_MS: Readonly<Record<string, number>> = { w: 6048e5, d: 864e5, h: 36e5, H: 36e5, m: 6e4, s: 1e3 };
/** Where each letter of a Java date pattern stands in an ISO timestamp. */
const FIELD_ENDS: Readonly<Record<string, number>> = { y: 4, Y: 4, u: 4, x: 4, M: 7, d: 10, H: 13, m: 16, s: 19 };

function dateOf(nowMs: number, math: string, zone: string): Date {
  const [, sign = "", hours = 0, minutes = 0] = /^([+-])(\d\d):?(\d\d)$/.exec(zone) ?? [];
  const date = new Date(nowMs + Number(`${sign}1`) * (Number(hours) * 60 + Number(minutes)) * 6e4);
  for (const [, amount, unit = ""] of math.matchAll(/([+-]\d{1,3})([yMwdhHms])/g)) {
    if (unit === "y" || unit === "M") date.setUTCMonth(date.getUTCMonth() + Number(amount) * (unit === "y" ? 12 : 1));
    else date.setTime(date.getTime() + Number(amount) * (UNIT_MS[unit] ?? 0));
  }
  return date;
}

function formatted(date: Date, format: string): string {
  if (format.startsWith("epoch_")) return String(Math.floor(date.getTime() / (format === "epoch_second" ? 1000 : 1)));
  const iso = date.toISOString();
  return format.replace(/'([^']*)'|([a-zA-Z])\2*/g, (run, quoted?: string, letter?: string) => {
    const end = FIELD_ENDS[letter ?? ""];
    return quoted ?? (end === undefined ? "01" : iso.slice(end - (end === 4 && run.length !== 2 ? 4 : 2), end));
  });
}

/**
 * A name such as `<logs-{now/d}>` with its dates written out. Any other name is returned as it is. Rounding, weeks and
 * named time zones are left out: the result is for folding, which needs only the date's shape.
 */
export function resolveDateMath(name: string, nowMs: number): string {
  if (!name.startsWith("<") || !name.endsWith(">")) return name;
  return name
    .slice(1, -1)
    .replace(
      EXPRESSION,
      (_, escaped?: string, math = "", format = "", zone = "") =>
        escaped ?? formatted(dateOf(nowMs, math, zone), format || "yyyy.MM.dd"),
    );
}
