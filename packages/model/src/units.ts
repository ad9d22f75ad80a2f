const MILLISECONDS: ReadonlyMap<string, number> = new Map([
  ["ms", 1],
  ["s", 1000],
  ["m", 60_000],
  ["h", 3_600_000],
  ["d", 86_400_000],
]);
const BYTES: ReadonlyMap<string, number> = new Map([
  ["b", 1],
  ["kb", 2 ** 10],
  ["mb", 2 ** 20],
  ["gb", 2 ** 30],
]);

function parseQuantity(text: string, units: ReadonlyMap<string, number>): number | undefined {
  const [, amount, unit = ""] = /^(\d{1,12}(?:\.\d+)?) ?([a-z]+)$/.exec(text.trim().toLowerCase()) ?? [];
  const factor = units.get(unit);
  return factor === undefined ? undefined : Math.round(Number(amount) * factor);
}

/** Milliseconds in a text such as `5s`, or undefined if it is no duration. */
export function parseDuration(text: string): number | undefined {
  return parseQuantity(text, MILLISECONDS);
}

/** Bytes in a text such as `64mb`, or undefined if it is no size. A kilobyte is 1,024 bytes, as in the engine. */
export function parseSize(text: string): number | undefined {
  return parseQuantity(text, BYTES);
}
