// The whole fleet as one reader, made of the answers of its parts.
import { addHistograms } from "@outturn/model";
import type { HealthReader } from "../../health/reader.ts";
import type { Reader, Row, Selection } from "../../ledger/reader.ts";
import { HOUR } from "../../time/units.ts";
import type { Detail, Item, Kind } from "./peer-rpc.ts";

/** Puts a question to every part of the fleet, and gives all of their items. */
export type Ask = <K extends Kind>(kind: K, detail: Detail<K>) => Promise<Item<K>[]>;

function either(
  pick: (a: number, b: number) => number,
  a: number | undefined,
  b: number | undefined,
): number | undefined {
  return a === undefined || b === undefined ? (a ?? b) : pick(a, b);
}

function sumOf(a: Row, b: Row): Row {
  const points = new Map(a.points);
  for (const [time, value] of b.points ?? []) points.set(time, (points.get(time) ?? 0) + value);
  return {
    key: a.key,
    value: a.value + b.value,
    histogram: b.histogram ? addHistograms(a.histogram, b.histogram) : a.histogram,
    firstSeen: either(Math.min, a.firstSeen, b.firstSeen),
    lastSeen: either(Math.max, a.lastSeen, b.lastSeen),
    points: points.size > 0 ? [...points].sort(([one], [other]) => one - other) : undefined,
  };
}

function merged(rows: readonly Row[]): Row[] {
  const byKey = new Map<string, Row>();
  for (const row of rows) {
    const key = JSON.stringify(row.key);
    const known = byKey.get(key);
    byKey.set(key, known ? sumOf(known, row) : row);
  }
  return [...byKey.values()];
}

/** Rows that hold the largest. One that is cut off in any partition would be short in the sum, so few may be. */
async function candidates(ask: Ask, selection: Selection): Promise<Row[]> {
  const { by } = selection;
  const all = { ...selection, limit: undefined };
  if (!by.includes("cluster") || !by.includes("node")) return ask("select", all);
  // A node's rows are whole in one partition. Those of the departed have no node, and are in all.
  const [largest, departed] = await Promise.all([ask("select", selection), ask("select", { ...all, departed: true })]);
  return largest.filter(({ key }) => key.node !== undefined).concat(departed);
}

async function select(ask: Ask, given: Selection): Promise<Row[]> {
  const selection = { ...given, now: Date.now() };
  const { limit, step, duration } = selection;
  if (limit === undefined) return merged(await ask("select", selection));
  const window = step === undefined ? duration : (duration ?? HOUR);
  const found = merged(await candidates(ask, { ...selection, step: undefined, duration: window }));
  const largest = found.sort((a, b) => b.value - a.value).slice(0, limit);
  // Steps are many, so they are asked for only once the rows are chosen.
  return step === undefined
    ? largest
    : merged(await ask("select", { ...selection, only: largest.map(({ key }) => key) }));
}

export function joinedReader(ask: Ask): Reader {
  return {
    nodes: () => ask("nodes", null),
    metrics: async () => [...new Set(await ask("metrics", null))],
    select: (selection) => select(ask, selection),
    tables: (selection) => ask("tables", { ...selection, now: Date.now() }),
  };
}

export function joinedHealth(ask: Ask): HealthReader {
  return {
    latest: (filter) => ask("latest", filter),
    startups: (filter) => ask("startups", filter),
    history: async (question) =>
      (await ask("history", question)).sort((a, b) => (a.cursor < b.cursor ? 1 : -1)).slice(0, question.limit),
    owing: async (run) => (await ask("owing", run)).reduce((sum, owing) => sum + owing, 0),
    settle: (run, askedAt) => ask("settle", { run, askedAt }),
  };
}
