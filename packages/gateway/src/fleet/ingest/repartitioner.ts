import { BrokerClient, batchesOf } from "@outturn/kafka";
import { messageOf, OutturnError } from "@outturn/model";
import { withTimeout } from "@outturn/runtime";
import { decodeReports } from "../../health/decode-logs.ts";
import { nodeNameOf } from "../../ledger/identity.ts";
import { decodeExport } from "../../otlp/decode-protobuf.ts";
import type { Receipt } from "../../otlp/intake.ts";
import { GroupCommit } from "../../store/group-commit.ts";
import type { FleetContext } from "../context.ts";
import type { MessageKind } from "../message-key.ts";
import type { TopicWatcher } from "../topic-watcher.ts";
import { topicNamesOf } from "../topics.ts";
import { type KeyedMessage, rekey } from "./rekey.ts";

/** Less than the 10 s that senders wait, so that they get their 503. */
const WRITE_TIMEOUT_MS = 8000;
const RETRY_FOR_MS = 2000;

interface RepartitionerOptions {
  readonly topics: TopicWatcher;
  /** The most bytes of exports that may wait for Kafka. */
  readonly maxPendingBytes: number;
  /** Why nothing may be written just now, if that is so. */
  trouble(): string | undefined;
}

/**
 * Finds the points that the partition's owner will reject whatever its ledger holds, so that the sender can be told
 * now. Throws if the request is not OTLP.
 */
function validate(request: Uint8Array, kind: MessageKind): Receipt {
  if (kind === "health") {
    const reasons: string[] = [];
    decodeReports(request, (reason) => reasons.push(reason));
    return { rejectedPoints: reasons.length, message: [...new Set(reasons)].join(" ") };
  }
  const { reports, rejections } = decodeExport(request);
  for (const { metrics } of reports.filter(({ resource }) => !nodeNameOf(resource))) {
    for (const { name, from, to } of metrics) rejections.add("bad_name", name, to - from);
  }
  return rejections.receipt();
}

/** Writes exports to the repartition topic, keyed by node. A retry may write one twice, and the ledger counts it once. */
export class Repartitioner {
  readonly #context: FleetContext;
  readonly #options: RepartitionerOptions;
  readonly #topic: string;
  readonly #client: BrokerClient;
  readonly #disconnect = new AbortController();
  readonly #writes = new GroupCommit<readonly KeyedMessage[]>((exports) => this.#produce(exports.flat()));
  #pendingBytes = 0;

  constructor(context: FleetContext, options: RepartitionerOptions) {
    this.#context = context;
    this.#options = options;
    this.#topic = topicNamesOf(context.settings).repartition;
    this.#client = new BrokerClient(context, [this.#topic], this.#disconnect.signal);
  }

  /** Takes a sender's export, and resolves once all in-sync replicas have it. */
  async ingest(request: Uint8Array, kind: MessageKind): Promise<Receipt> {
    this.#refuseInTrouble();
    if (this.#pendingBytes > 0 && this.#pendingBytes + request.length > this.#options.maxPendingBytes) {
      throw new OutturnError("OUTTURN_UNAVAILABLE", "More exports wait for Kafka than limits.pending allows.");
    }
    return this.#write(request, kind);
  }

  /** Takes an export from the input topic. `maxPendingBytes` does not apply, as an input task has a limit of its own. */
  async forward(request: Uint8Array): Promise<void> {
    this.#refuseInTrouble();
    await this.#write(request, "metrics");
  }

  close(): void {
    this.#disconnect.abort();
  }

  #refuseInTrouble(): void {
    const trouble = this.#options.trouble();
    if (trouble) throw new OutturnError("OUTTURN_UNAVAILABLE", trouble);
  }

  async #write(request: Uint8Array, kind: MessageKind): Promise<Receipt> {
    const { clock, metrics } = this.#context;
    const receipt = validate(request, kind);
    const { messages, dropped } = rekey(request, kind, this.#options.topics.layout);
    this.#pendingBytes += request.length;
    const written = this.#writes.add(messages).finally(() => {
      this.#pendingBytes -= request.length;
    });
    await withTimeout(clock, WRITE_TIMEOUT_MS, () => written).catch((cause: unknown) => {
      throw new OutturnError("OUTTURN_UNAVAILABLE", `Kafka did not take the export: ${messageOf(cause)}`, { cause });
    });
    if (dropped === 0) return receipt;
    metrics.oversized(dropped);
    const message = `${receipt.message} ${dropped} too large for a Kafka message.`.trim();
    return { rejectedPoints: receipt.rejectedPoints + dropped, message };
  }

  async #produce(messages: readonly KeyedMessage[]): Promise<void> {
    for (const slice of batchesOf(messages, this.#options.topics.layout.batchBytes)) {
      const batches = new Map<number, KeyedMessage[]>();
      for (const message of slice) {
        const batch = batches.get(message.partition);
        if (batch) batch.push(message);
        else batches.set(message.partition, [message]);
      }
      const request = { topic: this.#topic, batches };
      await this.#client.request((connection) => connection.produce(request), { retryForMs: RETRY_FOR_MS });
    }
  }
}
