// test/fixtures holds what releases have stored. See its README.
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { scratchFolder } from "./command.ts";
import { buckets, cumulative, delta, exponential, gauge, histogram, point } from "./exports.ts";

export const FIXTURES = fileURLToPath(new URL("../fixtures", import.meta.url));

/** An empty folder for a writer: a scratch one, or a new fixture if it has a name. Throws if that name is taken. */
export function folderToWrite(name = process.env.NEW_FIXTURE) {
  if (!name) return scratchFolder();
  if (!/^[a-z][a-z\d-]*$/.test(name)) throw new Error(`"${name}" is not a fixture's name, such as store-2.`);
  const folder = join(FIXTURES, name);
  mkdirSync(folder);
  return folder;
}

/** One point of each of five kinds of metric. */
export const report = (start, time, value) => [
  cumulative("outturn.items", point(start, time, value, { status: 400 })),
  delta("delta", point(time - 1, time, value)),
  gauge("gauge", point(undefined, time, value / 2)),
  histogram("histogram", point(start, time, buckets([1], [value, 1], 0.5))),
  exponential(
    "exponential",
    point(start, time, { count: value, scale: 2, negative: { offset: -3, bucketCounts: [value] } }),
  ),
];
