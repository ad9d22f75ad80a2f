import { OTLP_SCHEMA } from "@outturn/model";
import protobuf from "protobufjs";
import type { Intake, Receipt } from "../otlp/intake.ts";

/** One kind of OTLP data. Both transports serve whichever signals they are given. */
export interface Signal {
  /** As in the path `/v1/metrics`. */
  readonly name: string;
  /** As in `ExportMetricsServiceRequest` and `MetricsService`. */
  readonly title: string;
  /** The field of its partial success that counts what was rejected. */
  readonly rejectedField: string;
  readonly intake: Intake;
}

export type Encoding = "protobuf" | "json";

const MAX_MESSAGE_LENGTH = 2000;
const MESSAGES = protobuf.Root.fromJSON(OTLP_SCHEMA);
const FULL_SUCCESS: Readonly<Record<Encoding, Buffer>> = { protobuf: Buffer.alloc(0), json: Buffer.from("{}") };

export function metricsSignal(intake: Intake): Signal {
  return { name: "metrics", title: "Metrics", rejectedField: "rejectedDataPoints", intake };
}

export function logsSignal(intake: Intake): Signal {
  return { name: "logs", title: "Logs", rejectedField: "rejectedLogRecords", intake };
}

export function encode(type: string, message: object, encoding: Encoding): Buffer {
  if (encoding === "json") return Buffer.from(JSON.stringify(message));
  const schema = MESSAGES.lookupType(type);
  return Buffer.from(schema.encode(schema.fromObject(message)).finish());
}

/** The export response. Full success has no `partialSuccess` at all. */
export function responseOf(signal: Signal, { rejectedPoints, message }: Receipt, encoding: Encoding): Buffer {
  if (rejectedPoints === 0 && !message) return FULL_SUCCESS[encoding];
  const partialSuccess = {
    [signal.rejectedField]: String(rejectedPoints),
    errorMessage: message.slice(0, MAX_MESSAGE_LENGTH),
  };
  return encode(`Export${signal.title}ServiceResponse`, { partialSuccess }, encoding);
}
