// Merges the results of all partitions, so that the API reads a fleet as it reads a single gateway.
import { addHistograms } from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import type { Health } from "../../health/health.ts";
import { manualCheck } from "../../health/manual-check.ts";
import type { HealthReader } from "../../health/reader.ts";
import { INCIDENTS_PARTITION, type IncidentsReader } from "../../incidents/reader.ts";
import type { Reader, Row, Selection } from "../../ledger/reader.ts";
import { HOUR } from "../../time/units.ts";
import type { FleetEnvironment } from "../context.ts";
import type { QueryFanOut } from "./fan-out.ts";

/** Each look for a manual check's results asks every gateway, so it is made less often than in a single one. */
const CHECK_POLL_INTERVAL_MS = 200;

type FanOut = Pick<QueryFanOut, "call">;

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

/** Fetches rows among which the largest are. A partition may apply the limit only to rows that it holds whole. */
async function candidates(fanOut: FanOut, selection: Selection): Promise<Row[]> {
  const { by } = selection;
  const all = { ...selection, limit: undefined };
  if (!by.includes("cluster") || !by.includes("node")) return fanOut.call("select", all);
  // A node's rows are whole in one partition. Departed nodes are summed without a name, so each partition has a share.
  const [largest, departed] = await Promise.all([
    fanOut.call("select", selection),
    fanOut.call("select", { ...all, departed: true }),
  ]);
  return largest.filter(({ key }) => key.node !== undefined).concat(departed);
}

async function select(fanOut: FanOut, clock: Clock, given: Selection): Promise<Row[]> {
  const selection = { ...given, now: clock.now() };
  const { limit, step, duration } = selection;
  if (limit === undefined) return merged(await fanOut.call("select", selection));
  const window = step === undefined ? duration : (duration ?? HOUR);
  const found = merged(await candidates(fanOut, { ...selection, step: undefined, duration: window }));
  const largest = found.sort((a, b) => b.value - a.value).slice(0, limit);
  // A row has many steps, so they are fetched only for the rows that were chosen.
  return step === undefined
    ? largest
    : merged(await fanOut.call("select", { ...selection, only: largest.map(({ key }) => key) }));
}

export function mergedReader(fanOut: FanOut, clock: Clock): Reader {
  return {
    nodes: () => fanOut.call("nodes", null),
    metrics: async () => [...new Set(await fanOut.call("metrics", null))],
    select: (selection) => select(fanOut, clock, selection),
    tables: (selection) => fanOut.call("tables", { ...selection, now: clock.now() }),
  };
}

export function mergedHealthReader(fanOut: FanOut): HealthReader {
  return {
    latest: (filter) => fanOut.call("latest", filter),
    startups: (filter) => fanOut.call("startups", filter),
    history: async (question) =>
      (await fanOut.call("history", question)).sort((a, b) => (a.cursor < b.cursor ? 1 : -1)).slice(0, question.limit),
    owing: async (run) => (await fanOut.call("owing", run)).reduce((sum, owing) => sum + owing, 0),
    settle: (run, askedAt) => fanOut.call("settle", { run, askedAt }),
  };
}

export function mergedIncidentsReader(fanOut: Pick<QueryFanOut, "tryCall">): IncidentsReader {
  const unanswered = { incidents: [], usual: [], missing: [`partition ${INCIDENTS_PARTITION}`] };
  return { incidents: async (question) => (await fanOut.tryCall("incidents", question)).items[0] ?? unanswered };
}

export function mergedManualCheck(
  fanOut: FanOut,
  { clock, random }: FleetEnvironment,
  timeoutMs: number,
): Health["checkNow"] {
  return manualCheck({
    clock,
    random,
    timeoutMs,
    // A node may hold its trigger line to any gateway, not only to the owner of its partition.
    lines: {
      ask: (trigger) => void fanOut.call("trigger", trigger),
      withdraw: (run) => void fanOut.call("withdraw", run),
    },
    reader: mergedHealthReader(fanOut),
    pollIntervalMs: CHECK_POLL_INTERVAL_MS,
    checkSelf: () => fanOut.call("checkSelf", null),
  });
}
