import type { Instrument } from "@outturn/instrumentation";

type Counts = Readonly<Record<string, number>>;

/** A relay's stats as plain data, so that those of several workers can be sent over IPC and summed. */
export interface StatsSnapshot {
  /** By name. The other fields are counters, keyed by the value of their one attribute. */
  readonly gauges: Counts;
  readonly bytes: Counts;
  readonly unobserved: Counts;
  readonly faults: Counts;
}

export function sumOfSnapshots(all: readonly Partial<StatsSnapshot>[]): StatsSnapshot {
  const sum = (part: keyof StatsSnapshot): Counts => {
    const total: Record<string, number> = {};
    for (const [key, count] of all.flatMap((one) => Object.entries(one[part] ?? {})))
      total[key] = (total[key] ?? 0) + count;
    return total;
  };
  return { gauges: sum("gauges"), bytes: sum("bytes"), unobserved: sum("unobserved"), faults: sum("faults") };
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
  return [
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
