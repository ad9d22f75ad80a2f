import { type Log, messageOf, OutturnError } from "@outturn/model";
import { Link, type LogMessage, PartitionLog } from "@outturn/sinks/kafka-client";
import { jsonToProtobuf } from "../../otlp/json-to-protobuf.ts";
import { Refusal } from "../../server/refusal.ts";
import type { FleetSettings } from "../../settings/fleet.ts";
import { batchesOf } from "../../../../kafka/src/batches.ts";
import type { FleetMetrics } from "../fleet-metrics.ts";
import { follow, type Progress } from "../poll-loop.ts";
import type { Layout } from "../topics.ts";
import { persist, scoped } from "../retry.ts";
import type { Router } from "./repartitioner.ts";

/** How long skipping must have stopped before it is logged again. */
const QUIET_MS = 60_000;
/** How much is passed on at a time. One fetch may inflate to far more. */
const SLICE_BYTES = 1024 * 1024;

export interface ForwarderOptions {
  readonly settings: FleetSettings;
  readonly router: Router;
  readonly maxSize: number;
  readonly metrics: FleetMetrics;
  readonly log: Log;
  layout(): Layout;
  /** Where the group has got to in the partition. */
  offsetOf(partition: number): Promise<number | undefined>;
}

/** Protobuf begins with a byte that is a line break to JSON, and its next may well be a brace. */
function protobufOf(value: Buffer, maxSize: number): Uint8Array {
  if (value.length > maxSize) throw new Refusal("too_large", "The message is larger than receive.maxSize.");
  if (!/^\ufeff?\s*\{\s*["}]/.test(value.toString("utf8", 0, 256))) return value;
  try {
    const { bytes, warning } = jsonToProtobuf(value.toString(), "ExportMetricsServiceRequest", maxSize);
    if (warning) throw new Refusal("undecodable", warning);
    return bytes;
  } catch (error) {
    if (value[0] === 0x0a) return value;
    throw error;
  }
}

/** Reads one partition of the input topic, and passes its exports on to the partitions of their nodes. */
export class Forwarder {
  readonly progress: Progress;
  readonly #options: ForwarderOptions;
  readonly #stop = new AbortController();
  readonly #running: Promise<void>;
  #skippedAt = -QUIET_MS;

  constructor(partition: number, options: ForwarderOptions) {
    const { settings, log } = options;
    const { signal } = this.#stop;
    this.progress = { topic: settings.topic, partition, offset: undefined, lag: undefined };
    this.#options = options;
    this.#running = persist((worked) => scoped(signal, (scope) => this.#forward(scope.signal, worked)), {
      log,
      metrics: options.metrics,
      fields: { topic: settings.topic, partition },
      what: "cannot pass on a partition of the input topic; trying again",
      signal,
    });
  }

  stop(): Promise<void> {
    this.#stop.abort();
    return this.#running;
  }

  async #forward(signal: AbortSignal, worked: () => void): Promise<never> {
    const { settings, metrics, log, layout, offsetOf } = this.#options;
    const { progress } = this;
    const source = new PartitionLog(
      new Link(settings, [progress.topic], log, signal),
      progress.topic,
      progress.partition,
      { compacted: layout().inputCompacted },
    );
    const from = progress.offset ?? (await offsetOf(progress.partition)) ?? (await source.start());
    const take = async (messages: readonly LogMessage[]): Promise<void> => {
      for (const slice of batchesOf(messages, SLICE_BYTES)) {
        await Promise.all(slice.map((message) => this.#route(message)));
        progress.offset = (slice.at(-1) as LogMessage).offset + 1;
      }
      worked();
    };
    return follow(from, { source, progress, metrics, log, signal, take });
  }

  async #route({ value, offset }: LogMessage): Promise<void> {
    const { router, maxSize, metrics, log } = this.#options;
    try {
      if (!value) throw new Refusal("undecodable", "The message has no value.");
      await router.route(protobufOf(value, maxSize), "metrics", true);
    } catch (error) {
      if (error instanceof OutturnError && error.code === "OUTTURN_UNAVAILABLE") throw error;
      metrics.skipped(1, error instanceof Refusal && error.reason === "too_large" ? "too_large" : "undecodable");
      const { topic, partition } = this.progress;
      if (performance.now() - this.#skippedAt >= QUIET_MS) {
        log.warn({ topic, partition, offset, cause: messageOf(error) }, "skipping messages");
      }
      this.#skippedAt = performance.now();
    }
  }
}
