// Reads remote write requests, and stands in for two receivers that cannot be installed here. Each does what its source
// does with a request: Thanos's pkg/receive/{handler,writer,writer_errors}.go, and Mimir's pkg/distributor/errors.go and
// pkg/ingester/errors.go. Their messages are shortened to the parts that say what happened.
import protobuf from "protobufjs";
import { uncompressSync } from "snappy";
import { startReceiver } from "./sinks.ts";

// A value is read as its bits, because a stale marker does not survive as a JavaScript number.
const { root } = protobuf.parse(`syntax = "proto3";
  message Label { string name = 1; string value = 2; }
  message Sample { fixed64 bits = 1; int64 time = 2; }
  message Series { repeated Label labels = 1; repeated Sample samples = 2; repeated bytes histograms = 4; }
  message Metadata { int32 type = 1; string name = 2; string help = 4; string unit = 5; }
  message V1 { repeated Series series = 1; repeated Metadata metadata = 3; }
  message Refs { int32 type = 1; uint32 help = 3; uint32 unit = 4; }
  message Series2 { repeated uint32 labels = 1; repeated Sample samples = 2; Refs metadata = 5; }
  message V2 { repeated string symbols = 4; repeated Series2 series = 5; }`);

export function decode({ body }, version = "V1") {
  const type = root.lookupType(version);
  return type.toObject(type.decode(uncompressSync(body)), { longs: String, defaults: true });
}

export const hexOf = ({ bits }) => BigInt(bits).toString(16).padStart(16, "0");
export const numberOf = (sample) => Buffer.from(hexOf(sample), "hex").readDoubleBE();

/** Prometheus's storage, which both build on: each series' samples as `[time, value]`, by the text of its labels. */
class Head extends Map {
  /** Samples before this time are refused. */
  oldest = 0;

  /** Returns the fault, if there is one. */
  append(name, sample) {
    const [time, value] = [Number(sample.time), numberOf(sample)];
    const [lastTime, lastValue] = this.get(name)?.at(-1) ?? [];
    if (time < this.oldest) return "too old";
    if (time < lastTime) return "out of order";
    if (time === lastTime) return Object.is(value, lastValue) ? undefined : "duplicate";
    this.set(name, [...(this.get(name) ?? []), [time, value]]);
    return undefined;
  }

  /** The values of each series whose labels hold this text. */
  valuesOf(text) {
    return [...this].flatMap(([name, samples]) => (name.includes(text) ? [samples.map(([, value]) => value)] : []));
  }
}

const nameOf = ({ labels }) => labels.map(({ name, value }) => `${name}=${value},`).join("");

async function startStandIn(answer) {
  const head = new Head();
  return Object.assign(await startReceiver((request) => answer(decode(request), head)), { head });
}

const THANOS_FAULTS = {
  "too old": "out of bounds",
  "out of order": "out of order sample",
  duplicate: "duplicate sample for timestamp",
};

/** Thanos Receive keeps the good samples and answers 409, with each replica's count of each fault. */
export function startThanosStandIn({ replicas = 1, mostSeries = Infinity } = {}) {
  return startStandIn(({ series }, head) => {
    if (series.length > mostSeries) return { status: 413, body: "too many timeseries\n" };
    const faults = series.flatMap((one) => one.samples.map((sample) => head.append(nameOf(one), sample)));
    const counts = Object.entries(THANOS_FAULTS).flatMap(([fault, text]) => {
      const { length } = faults.filter((found) => found === fault);
      return length > 0 ? `add ${length} samples: ${text}` : [];
    });
    if (counts.length === 0) return { status: 200 };
    const joined = (texts) => (texts.length > 1 ? `${texts.length} errors: ` : "") + texts.toSorted().join("; ");
    const reports = Array.from(
      { length: replicas },
      (_, n) => `forwarding request to endpoint r${n}: ${joined(counts)}`,
    );
    return { status: 409, body: `${joined(reports)}\n` };
  });
}

const MIMIR_FAULTS = {
  "too old": "sample-timestamp-too-old",
  "out of order": "sample-out-of-order",
  duplicate: "sample-duplicate-timestamp",
  limit: "max-series-per-user",
};

/**
 * Mimir keeps the good samples and answers 400 with the first fault alone. It answers 429 to a request whose samples
 * and metadata are more than its burst size, and keeps nothing of it.
 */
export function startMimirStandIn({ mostSeries = Infinity, burst = Infinity } = {}) {
  return startStandIn(({ series, metadata }, head) => {
    const items = series.length + metadata.length;
    if (items > burst) {
      const limit = `the tenant exceeded the ingestion burst size limit, set to ${burst}, with ${items} items`;
      return { status: 429, body: `${limit} (err-mimir-tenant-max-ingestion-rate)\n` };
    }
    const faults = series.flatMap((one) =>
      head.size >= mostSeries && !head.has(nameOf(one))
        ? "limit"
        : one.samples.map((sample) => head.append(nameOf(one), sample)),
    );
    const first = faults.find(Boolean);
    if (!first) return { status: 200 };
    return { status: 400, body: `failed pushing to ingester i1: user=t: (err-mimir-${MIMIR_FAULTS[first]})\n` };
  });
}
