import { type Log, LogOnce, messageOf, OutturnError } from "@outturn/model";
import { systemClock } from "@outturn/runtime";
import { demandUtf8, jsonToProtobuf } from "../otlp/json-to-protobuf.ts";
import { Refusal } from "../server/refusal.ts";
import type { ReceiveSettings } from "../settings/receive.ts";
import { discard } from "../store/discard.ts";
import type { OwnMetrics } from "../telemetry/own-metrics.ts";
import { MemoryBudget, type Reservation } from "./budget.ts";
import { type RequestBody, readBody } from "./read-body.ts";
import { type Encoding, responseOf, type Signal } from "./signal.ts";

export type Transport = "http" | "grpc";

/** How long a reason must stay away before it is logged again. */
const QUIET_MS = 60_000;

/** The part that HTTP and gRPC share: it reads a body within the memory budget and hands it to the signal's intake. */
export class Receiver {
  readonly signals: readonly Signal[];
  readonly settings: ReceiveSettings;
  readonly #budget: MemoryBudget;
  readonly #logOnce: LogOnce;
  readonly #count: ReturnType<OwnMetrics["counter"]>;

  constructor(signals: readonly Signal[], settings: ReceiveSettings, ownMetrics: OwnMetrics, log: Log) {
    this.signals = signals;
    this.settings = settings;
    this.#budget = new MemoryBudget(settings.maxBuffered);
    this.#logOnce = new LogOnce(log, { ms: QUIET_MS, elapsed: systemClock.elapsed });
    this.#count = ownMetrics.counter("outturn.gateway.exports", "Exports received, by how they ended", "{export}");
    ownMetrics.gauge("outturn.gateway.buffered", "Memory held by exports in flight", "By", () => [
      [{}, this.#budget.used],
    ]);
  }

  /** Resolves with the encoded response once the export is durable. */
  async receive(signal: Signal, transport: Transport, encoding: Encoding, body: RequestBody): Promise<Buffer> {
    const reservation = this.#budget.reserve();
    try {
      const { bytes, warning } = await this.#read(signal, encoding, body, reservation);
      const { rejectedPoints, message } = await signal.intake.ingest(bytes);
      if (encoding === "protobuf") discard([bytes]);
      this.#count(1, { signal: signal.name, transport, result: rejectedPoints > 0 ? "partial" : "accepted" });
      return responseOf(signal, { rejectedPoints, message: message || warning }, encoding);
    } finally {
      reservation.release();
    }
  }

  /** Counts a failed export, and gives what to tell its sender. */
  refuse(signal: Signal, transport: Transport, error: unknown): Refusal {
    const refusal = refusalOf(error);
    const fields = { signal: signal.name, transport, result: refusal.reason };
    this.#count(1, fields);
    this.#logOnce.began(refusal.reason, "refusing exports", { fields: { ...fields, cause: messageOf(error) } });
    return refusal;
  }

  async #read(
    signal: Signal,
    encoding: Encoding,
    body: RequestBody,
    reservation: Reservation,
  ): Promise<ReturnType<typeof jsonToProtobuf>> {
    const bytes = await readBody(body, this.settings, reservation);
    if (encoding === "protobuf") return { bytes, warning: "" };
    demandUtf8(bytes);
    const transcoded = jsonToProtobuf(bytes.toString(), `Export${signal.title}ServiceRequest`, this.settings.maxSize);
    reservation.raise(transcoded.bytes.length);
    return transcoded;
  }
}

function refusalOf(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  // Answer a bug with 503, so that the sender keeps its data. The cause goes only to the log.
  if (!(error instanceof OutturnError)) return new Refusal("unavailable", "The gateway failed. Its log says why.");
  return new Refusal(error.code === "OUTTURN_INPUT_UNDECODABLE" ? "undecodable" : "unavailable", error.message);
}
