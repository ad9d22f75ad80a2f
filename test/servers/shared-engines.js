// Apart from index.js, which also loads outside Vitest.
import { inject } from "vitest";

const SERVED_TO_ALL_BUT_9 = [
  "analysis",
  "mapper-extras",
  "mustache",
  "painless",
  "parent-join",
  "rank-eval",
  "reindex",
];
const MODULES = {
  "opensearch-2": [...SERVED_TO_ALL_BUT_9, "ingest"],
  "opensearch-3": SERVED_TO_ALL_BUT_9,
  "elasticsearch-7": [...SERVED_TO_ALL_BUT_9, "ingest"],
  "elasticsearch-9": [],
};

/**
 * The shared node of each engine, as rows for `test.each`.
 * @param {...string} needed Leaves out the engines that lack one of these modules.
 * @returns {{ engine: string, url: string, repoDir: string }[]}
 */
export function sharedEngines(...needed) {
  const rows = Object.entries(inject("servers").engines)
    .filter(([engine]) => needed.every((module) => MODULES[engine].includes(module)))
    .map(([engine, addresses]) => ({ engine, ...addresses }));
  if (rows.length === 0) throw new Error(`No engine has the modules ${needed.join(" and ")}.`);
  return rows;
}
