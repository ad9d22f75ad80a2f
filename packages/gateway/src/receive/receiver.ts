import { type Log, messageOf, OutturnError } from "@outturn/model";
import { jsonToProtobuf } from "../otlp/json-to-protobuf.ts";
import { Refusal } from "../server/refusal.ts";
import type { ReceiveSettings } from "../settings/receive.ts";
import type { OwnMetrics } from "../telemetry/own-metrics.ts";
import { Budget, type Claim } from "./budget.ts";
import { type Body, readBody } from "./read-body.ts";
import { type Encoding, responseOf, type Signal } from "./signal.ts";

export type Transport = "http" | "grpc";

/** How long a reason must stay away before it is logged again. */
const QUIET_MS = 60_000;

/** What the transports share: one memory budget, the way from a body to an intake, and the counting. */
export class Receiver {
  readonly signals: readonly Signal[];
  readonly settings: ReceiveSettings;
  readonly #budget: Budget;
  readonly #log: Log;
  readonly #count: ReturnType<OwnMetrics["counter"]>;
  readonly #lastRefused = new Map<string, number>();

  constructor(signals: readonly Signal[], settings: ReceiveSettings, ownMetrics: OwnMetrics, log: Log) {
    this.signals = signals;
    this.settings = settings;
    this.#budget = new Budget(settings.maxBuffered);
    this.#log = log;
    this.#count = ownMetrics.counter("outturn.gateway.exports", "Exports received, by how they ended", "{export}");
    ownMetrics.gauge("outturn.gateway.buffered", "Memory held by exports in flight", "By", () => [
      [{}, this.#budget.used],
    ]);
  }

  /** Resolves with the encoded response once the export is durable. */
  async receive(signal: Signal, transport: Transport, encoding: Encoding, body: Body): Promise<Buffer> {
    const claim = this.#budget.claim();
    try {
      const { bytes, warning } = await this.#read(signal, encoding, body, claim);
      const { rejectedPoints, message } = await signal.intake.ingest(bytes);
      this.#count(1, { signal: signal.name, transport, result: rejectedPoints > 0 ? "partial" : "accepted" });
      return responseOf(signal, { rejectedPoints, message: message || warning }, encoding);
    } finally {
      claim.release();
    }
  }

  /** Counts a failed export, and gives what to tell its sender. */
  refuse(signal: Signal, transport: Transport, error: unknown): Refusal {
    const refusal = refusalOf(error);
    const fields = { signal: signal.name, transport, result: refusal.reason };
    this.#count(1, fields);
    const now = performance.now();
    if (now - (this.#lastRefused.get(refusal.reason) ?? -QUIET_MS) >= QUIET_MS) {
      this.#log.warn({ ...fields, cause: messageOf(error) }, "refusing exports");
    }
    this.#lastRefused.set(refusal.reason, now);
    return refusal;
  }

  async #read(
    signal: Signal,
    encoding: Encoding,
    body: Body,
    claim: Claim,
  ): Promise<ReturnType<typeof jsonToProtobuf>> {
    const bytes = await readBody(body, this.settings, claim);
    if (encoding === "protobuf") return { bytes, warning: "" };
    const transcoded = jsonToProtobuf(bytes.toString(), `Export${signal.title}ServiceRequest`, this.settings.maxSize);
    claim.raise(transcoded.bytes.length);
    return transcoded;
  }
}

function refusalOf(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  // The sender keeps its data through a fault of ours, and the cause goes to the log alone.
  if (!(error instanceof OutturnError)) return new Refusal("unavailable", "The gateway failed. Its log says why.");
  return new Refusal(error.code === "OUTTURN_INPUT_UNDECODABLE" ? "undecodable" : "unavailable", error.message);
}
