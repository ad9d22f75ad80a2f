import { messageOf, OutturnError } from "@outturn/model";
import { withDeadline } from "@outturn/sinks";
import { type Link, produce } from "@outturn/sinks/kafka-client";
import { decodeReports } from "../../health/decode-logs.ts";
import { identityOf } from "../../ledger/identity.ts";
import { decodeExport } from "../../otlp/decode-protobuf.ts";
import type { Receipt } from "../../otlp/intake.ts";
import { GroupCommit } from "../../store/group-commit.ts";
import { batchesOf } from "../../../../kafka/src/batches.ts";
import type { FleetMetrics } from "../fleet-metrics.ts";
import type { Layout } from "../topics.ts";
import { type Routed, rekey, type Subject } from "./rekey.ts";

/** Less than the 10 s that senders wait, so that they get their 503. */
const WITHIN_MS = 8000;
const RETRY_FOR_MS = 2000;

interface RouterOptions {
  readonly link: Link;
  readonly topic: string;
  /** The most bytes that may wait for Kafka. */
  readonly pending: number;
  readonly metrics: FleetMetrics;
  layout(): Layout;
  /** Why nothing may be written just now, if that is so. */
  refusal(): string | undefined;
}

/** What the owner will reject whatever its ledger holds, so that the sender hears of it. Throws if it is no OTLP. */
function inspect(request: Uint8Array, subject: Subject): Receipt {
  if (subject === "health") {
    const reasons: string[] = [];
    decodeReports(request, (reason) => reasons.push(reason));
    return { rejectedPoints: reasons.length, message: [...new Set(reasons)].join(" ") };
  }
  const { reports, rejections } = decodeExport(request);
  for (const { metrics } of reports.filter(({ resource }) => !identityOf(resource))) {
    for (const { name, from, to } of metrics) rejections.add("bad_name", name, to - from);
  }
  return rejections.receipt();
}

/** Writes exports to the partitions of their nodes. One may be written twice, which the ledger counts once. */
export class Router {
  readonly #options: RouterOptions;
  readonly #writes = new GroupCommit<readonly Routed[]>((exports) => this.#write(exports.flat()));
  #pending = 0;

  constructor(options: RouterOptions) {
    this.#options = options;
  }

  /** As an Intake does, with Kafka for the disk. A caller that is `bounded` limits what it has under way itself. */
  async route(request: Uint8Array, subject: Subject, bounded = false): Promise<Receipt> {
    const { pending, metrics, layout } = this.#options;
    const refusal = this.#options.refusal();
    if (refusal) throw new OutturnError("OUTTURN_UNAVAILABLE", refusal);
    if (!bounded && this.#pending > 0 && this.#pending + request.length > pending) {
      throw new OutturnError("OUTTURN_UNAVAILABLE", "More exports wait for Kafka than limits.pending allows.");
    }
    const receipt = inspect(request, subject);
    const { messages, dropped } = rekey(request, subject, layout());
    this.#pending += request.length;
    const written = this.#writes.add(messages).finally(() => {
      this.#pending -= request.length;
    });
    await withDeadline(WITHIN_MS, () => written).catch((cause: unknown) => {
      throw new OutturnError("OUTTURN_UNAVAILABLE", `Kafka did not take the export: ${messageOf(cause)}`, { cause });
    });
    if (dropped === 0) return receipt;
    metrics.oversized(dropped);
    const message = `${receipt.message} ${dropped} too large for a Kafka message.`.trim();
    return { rejectedPoints: receipt.rejectedPoints + dropped, message };
  }

  async #write(messages: readonly Routed[]): Promise<void> {
    const { link, topic, layout } = this.#options;
    for (const request of batchesOf(messages, layout().batchBytes)) {
      const batches = new Map<number, Routed[]>();
      for (const message of request)
        batches.get(message.partition)?.push(message) ?? batches.set(message.partition, [message]);
      await produce(link, topic, batches, RETRY_FOR_MS);
    }
  }
}
