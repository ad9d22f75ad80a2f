import type { Instrument } from "@outturn/instrumentation";
import { type Category, METRICS } from "@outturn/model";
import type { WaitSnapshot } from "./waits.ts";

type Counts = Readonly<Record<string, number>>;

const CATEGORIES: readonly Category[] = ["indexing", "searching", "others"];

/** A relay's stats as plain data, so that those of several workers can be sent over IPC and summed. */
export interface StatsSnapshot extends WaitSnapshot {
  /** By name. The fields below it are counters, keyed by the value of their one attribute. */
  readonly gauges: Counts;
  readonly bytes: Counts;
  readonly unobserved: Counts;
  readonly unobservedBytes: Counts;
  readonly faults: Counts;
}

export function sumOfSnapshots(all: readonly Partial<StatsSnapshot>[]): StatsSnapshot {
  const sum = (part: keyof StatsSnapshot, add = (a: number, b: number): number => a + b): Counts => {
    const total: Record<string, number> = {};
    for (const [key, count] of all.flatMap((one) => Object.entries(one[part] ?? {})))
      total[key] = add(total[key] ?? 0, count);
    return total;
  };
  return {
    gauges: sum("gauges"),
    bytes: sum("bytes"),
    unobserved: sum("unobserved"),
    unobservedBytes: sum("unobservedBytes"),
    faults: sum("faults"),
    waiting: sum("waiting"),
    longestWaitMs: sum("longestWaitMs", Math.max),
  };
}

/** What stays of a worker that has ended. */
export function countersOf(snapshot: Partial<StatsSnapshot>): Partial<StatsSnapshot> {
  return { ...snapshot, gauges: {}, waiting: {}, longestWaitMs: {} };
}

export function instrumentsOf(snapshot: () => StatsSnapshot): Instrument[] {
  const gauge = (name: string, description: string, key: string): Instrument => ({
    name,
    kind: "gauge",
    description,
    read: (report) => report(snapshot().gauges[key] ?? 0),
  });
  const counter = (name: string, description: string, part: keyof StatsSnapshot, attribute: string): Instrument => ({
    name,
    kind: "counter",
    description,
    read(report): void {
      for (const [value, count] of Object.entries(snapshot()[part])) report(count, { [attribute]: value });
    },
  });
  const byCategory = (name: string, description: string, part: keyof WaitSnapshot, per = 1): Instrument => ({
    name,
    kind: "gauge",
    description,
    read(report): void {
      const values = snapshot()[part];
      for (const category of CATEGORIES) report(Math.floor((values[category] ?? 0) / per), { category });
    },
  });
  return [
    byCategory(METRICS.waitingRequests, "Requests whose reply has not begun after 2 s", "waiting"),
    { ...byCategory(METRICS.longestWait, "How long the oldest of them has waited", "longestWaitMs", 1000), unit: "s" },
    {
      ...counter(METRICS.unobservedBytes, "Bytes from clients that were relayed unread", "unobservedBytes", "reason"),
      unit: "By",
    },
    gauge("outturn.sidecar.connections", "Open client connections", "connections"),
    gauge("outturn.sidecar.requests_in_flight", "Requests whose reply is not complete", "requestsInFlight"),
    {
      ...counter("outturn.sidecar.bytes", "Bytes read from clients and from the upstream", "bytes", "direction"),
      unit: "By",
    },
    counter(
      "outturn.sidecar.unobserved_connections",
      "Connections that were relayed unread from some point on",
      "unobserved",
      "reason",
    ),
    counter(
      "outturn.sidecar.faults",
      "Failed TLS handshakes of clients, exceptions in the observer, lost workers and connections that found no file descriptor",
      "faults",
      "kind",
    ),
  ];
}
