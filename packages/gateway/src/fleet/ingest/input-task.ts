import { BrokerClient, batchesOf, type ConsumerMessage, PartitionReader, type TopicPartition } from "@outturn/kafka";
import { LogOnce, messageOf, OutturnError } from "@outturn/model";
import { scoped } from "@outturn/runtime";
import { demandUtf8, jsonToProtobuf } from "../../otlp/json-to-protobuf.ts";
import { Refusal } from "../../server/refusal.ts";
import type { FleetContext } from "../context.ts";
import { LagTimer } from "../lag-timer.ts";
import { type ConsumerPosition, pollLoop } from "../poll-loop.ts";
import { retryUntilAborted } from "../retry.ts";
import type { TopicWatcher } from "../topic-watcher.ts";
import type { Repartitioner } from "./repartitioner.ts";

/** How long skipping must have stopped before it is logged again. */
const QUIET_MS = 60_000;
/** How much is forwarded at a time. One fetch may decompress to far more. */
const SLICE_BYTES = 1024 * 1024;

export interface InputTaskOptions {
  readonly topics: TopicWatcher;
  readonly repartitioner: Repartitioner;
  readonly maxExportBytes: number;
  /** The group's committed offset, from which a new task starts. */
  committedOffset(partition: TopicPartition): Promise<number | undefined>;
}

/** Converts OTLP JSON, and leaves protobuf as it is. */
function protobufOf(value: Buffer, maxBytes: number): Uint8Array {
  if (value.length > maxBytes) throw new Refusal("too_large", "The message is larger than receive.maxSize.");
  demandUtf8(value);
  if (!/^\ufeff?\s*\{\s*["}]/.test(value.toString("utf8", 0, 256))) return value;
  try {
    const { bytes, warning } = jsonToProtobuf(value.toString(), "ExportMetricsServiceRequest", maxBytes);
    if (warning) throw new Refusal("undecodable", warning);
    return bytes;
  } catch (error) {
    // A protobuf export starts with 0x0a, a line break. If the length after it is 0x7b, a brace, it looks like JSON.
    if (value[0] === 0x0a) return value;
    throw error;
  }
}

/** Reads one partition of the input topic, and forwards its exports to the repartition topic. It has no state. */
export class InputTask {
  readonly position: ConsumerPosition;
  readonly lagTimer: LagTimer;
  readonly #context: FleetContext;
  readonly #options: InputTaskOptions;
  readonly #logOnce: LogOnce;
  readonly #stop = new AbortController();
  readonly #running: Promise<void>;

  constructor(context: FleetContext, options: InputTaskOptions, partition: number) {
    const { topic } = context.settings;
    const { signal } = this.#stop;
    this.position = { topic, partition, offset: undefined, lag: undefined };
    this.lagTimer = new LagTimer(context.clock);
    this.#context = context;
    this.#options = options;
    this.#logOnce = new LogOnce(context.log, { ms: QUIET_MS, elapsed: () => context.clock.elapsed() });
    const message = "cannot pass on a partition of the input topic; trying again";
    this.#running = retryUntilAborted(context, { message, fields: { topic, partition }, signal }, (recovered) =>
      scoped(signal, (attempt) => this.#run(attempt.signal, recovered)),
    );
  }

  stop(): Promise<void> {
    this.#stop.abort();
    return this.#running;
  }

  async #run(signal: AbortSignal, recovered: () => void): Promise<never> {
    const { topics, committedOffset } = this.#options;
    const { position } = this;
    const { topic, partition } = position;
    const client = new BrokerClient(this.#context, [topic], signal);
    const reader = new PartitionReader(client, topic, partition, { compacted: topics.layout.inputCompacted });
    const from = position.offset ?? (await committedOffset({ topic, partition })) ?? (await reader.start());
    const process = async (messages: readonly ConsumerMessage[]): Promise<void> => {
      for (const slice of batchesOf(messages, SLICE_BYTES)) {
        await Promise.all(slice.map((message) => this.#forward(message)));
        position.offset = (slice.at(-1) as ConsumerMessage).offset + 1;
      }
      recovered();
    };
    return pollLoop(this.#context, { reader, from, position, lagTimer: this.lagTimer, signal, process });
  }

  async #forward({ value, offset }: ConsumerMessage): Promise<void> {
    const { repartitioner, maxExportBytes } = this.#options;
    try {
      if (!value) throw new Refusal("undecodable", "The message has no value.");
      await repartitioner.forward(protobufOf(value, maxExportBytes));
    } catch (error) {
      if (error instanceof OutturnError && error.code === "OUTTURN_UNAVAILABLE") throw error;
      const isTooLarge = error instanceof Refusal && error.reason === "too_large";
      this.#context.metrics.skipped(1, isTooLarge ? "too_large" : "undecodable");
      const { topic, partition } = this.position;
      const fields = { topic, partition, offset, cause: messageOf(error) };
      this.#logOnce.began("skipping", "skipping messages", { fields });
    }
  }
}
