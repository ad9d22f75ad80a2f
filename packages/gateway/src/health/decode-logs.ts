import { type Attributes, HEALTH_EVENT, type HealthEntry, OutturnError } from "@outturn/model";
import { type Identity, identityOf } from "../ledger/identity.ts";
import { decodeAttributes } from "../otlp/decode-attributes.ts";
import { DELIMITED, Malformed, tag, Wire } from "../otlp/wire.ts";
import { packed, resultSchema, unpacked } from "./entry.ts";

const MOST_RESULTS = 20_000;
const DEEPEST = 64;
const DEFAULT_INTERVAL_SECONDS = 30;
const LONGEST_INTERVAL_SECONDS = 86_400;

/** A result as it arrived. */
export interface HealthReport {
  readonly entry: HealthEntry;
  readonly id: string;
  /** The longest time that its node leaves between two results, in milliseconds. */
  readonly interval: number;
  readonly run?: { readonly id: string; readonly size: number } | undefined;
}

type ByteRange = readonly [from: number, to: number];

/** The delimited fields with this number. It keeps its own position, so the caller may move the cursor in between. */
function* fields(wire: Wire, [from, to]: ByteRange, field: number): Iterable<ByteRange> {
  for (let at = from; at < to; ) {
    wire.at = at;
    const tagged = wire.varint(to);
    if (tagged === tag(field, DELIMITED)) {
      at = wire.enter(to);
      yield [wire.at, at];
    } else {
      wire.skip(tagged, to);
      at = wire.at;
    }
  }
}

function last(wire: Wire, span: ByteRange, field: number): ByteRange {
  let found: ByteRange = [0, 0];
  for (found of fields(wire, span, field));
  return found;
}

/** JSON.parse takes any depth, but JSON.stringify does not, and one such entry would fail every page that holds it. */
function isTooDeep(value: unknown, depth = 0): boolean {
  if (typeof value !== "object" || value === null) return false;
  return depth > DEEPEST || Object.values(value).some((member) => isTooDeep(member, depth + 1));
}

/** The report in a log record, or the reason to reject the record. */
function reportOf(wire: Wire, record: ByteRange, identity: Identity | undefined): HealthReport | string {
  const attributes: Attributes = decodeAttributes(wire, ...record, 6) ?? {};
  const event = attributes["event.name"] ?? wire.bytes.toString("utf8", ...last(wire, record, 12));
  if (event !== HEALTH_EVENT.name) return `Only health results are taken as logs: the event ${HEALTH_EVENT.name}.`;
  if (!identity) return "The resource's attributes cannot be read, or its names are too long.";
  const [from, to] = last(wire, last(wire, record, 5), 1);
  if (to - from > HEALTH_EVENT.maxBytes) return `A result is longer than ${HEALTH_EVENT.maxBytes} bytes.`;
  let result: HealthEntry;
  try {
    result = JSON.parse(wire.bytes.toString("utf8", from, to));
  } catch {
    return "The body of a result is not JSON text.";
  }
  const fault = resultSchema.safeParse(result).error?.issues[0];
  if (fault) return `A result's "${String(fault.path[0] ?? "body")}" is missing or wrong.`;
  if (isTooDeep(result)) return `A result is nested more than ${DEEPEST} deep.`;
  const seconds = Number(attributes[HEALTH_EVENT.interval]);
  const run = attributes[HEALTH_EVENT.run];
  return {
    entry: unpacked(packed({ ...result, cluster: identity.cluster, nodeId: identity.node })),
    id: String(attributes[HEALTH_EVENT.id] ?? ""),
    interval: 1000 * (seconds > 0 ? Math.min(seconds, LONGEST_INTERVAL_SECONDS) : DEFAULT_INTERVAL_SECONDS),
    run: run ? { id: String(run).slice(0, 64), size: Number(attributes[HEALTH_EVENT.runSize]) || 1 } : undefined,
  };
}

/** The results in an ExportLogsServiceRequest. Each other record goes to `reject`, with the reason. */
export function decodeReports(
  request: Uint8Array,
  reject: (reason: string) => void,
  namespaceInCluster = false,
): HealthReport[] {
  const wire = new Wire(request);
  const reports: HealthReport[] = [];
  try {
    for (const resourceLogs of fields(wire, [0, request.length], 1)) {
      const resource = decodeAttributes(wire, ...last(wire, resourceLogs, 1), 1);
      const identity = resource && identityOf(resource, namespaceInCluster);
      for (const scopeLogs of fields(wire, resourceLogs, 2)) {
        for (const record of fields(wire, scopeLogs, 2)) {
          const full = reports.length >= MOST_RESULTS;
          const report = full ? `An export holds at most ${MOST_RESULTS} results.` : reportOf(wire, record, identity);
          if (typeof report === "string") reject(report);
          else reports.push(report);
        }
      }
    }
  } catch (error) {
    if (!(error instanceof Malformed)) throw error;
    throw new OutturnError("OUTTURN_INPUT_UNDECODABLE", `The export is not OTLP logs in protobuf: ${error.message}.`);
  }
  return reports;
}
