import type { Attributes } from "@outturn/model";
import type { Ledger } from "../ledger/ledger.ts";
import { REJECTIONS, type Rejections } from "../otlp/rejections.ts";
import type { OwnMetrics } from "../telemetry/own-metrics.ts";

const TALLIES = {
  points: ["outturn.ledger.points", "Points that were accepted"],
  baselines: ["outturn.ledger.baselines", "Cumulative points that were taken only as a baseline"],
  repeats: ["outturn.ledger.repeated_deltas", "Deltas that had been counted before"],
  overlaps: ["outturn.ledger.overlapping_deltas", "Deltas that were counted although they overlap another"],
  overflowed: ["outturn.ledger.overflowed_points", "Points that found no room in a series of their own"],
} as const;

const SIZES = {
  series: ["outturn.ledger.series", "Series of the listed nodes", ""],
  streams: ["outturn.ledger.streams", "Streams in memory", ""],
  sources: ["outturn.ledger.sources", "Sources in memory", ""],
  pending: ["outturn.ledger.pending", "Size of the exports that wait to be written and counted", "By"],
  checkpoint: ["outturn.ledger.checkpoint.duration", "How long the last checkpoint took", "s"],
} as const;

type Add = ReturnType<OwnMetrics["counter"]>;
type Size = keyof typeof SIZES;

/** A partition's counters and gauges among the gateway's own metrics. */
export class PartitionMetrics {
  readonly refused: (reason: "overload" | "store") => void;
  readonly #rejected: Add;
  readonly #tallies: [keyof typeof TALLIES, Add][];
  readonly #gauges: (() => void)[];

  constructor(own: OwnMetrics, partition: string | undefined, sizes: () => Record<Size, number>) {
    const attributes: Attributes = partition === undefined ? {} : { partition };
    this.#tallies = Object.entries(TALLIES).map(([key, [name, about]]) => [
      key as keyof typeof TALLIES,
      own.counter(name, about),
    ]);
    this.#rejected = own.counter("outturn.ledger.rejected_points", "Points that were rejected, by reason");
    const refused = own.counter("outturn.ledger.refused_exports", "Exports that senders were asked to send again");
    this.refused = (reason) => refused(1, { reason });
    this.#gauges = Object.entries(SIZES).map(([key, [name, about, unit]]) =>
      own.gauge(name, about, unit, () => [[attributes, sizes()[key as Size]]]),
    );
    for (const [, add] of this.#tallies) add(0);
    for (const reason of Object.keys(REJECTIONS)) this.#rejected(0, { reason });
    for (const reason of ["overload", "store"]) refused(0, { reason });
  }

  counted(tally: ReturnType<Ledger["count"]>): void {
    for (const [key, add] of this.#tallies) if (tally[key] > 0) add(tally[key]);
  }

  rejected(rejections: Rejections): void {
    for (const [reason, { count }] of rejections.byReason) this.#rejected(count, { reason });
  }

  close(): void {
    for (const remove of this.#gauges) remove();
  }
}
