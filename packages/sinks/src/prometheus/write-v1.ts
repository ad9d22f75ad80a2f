// Remote write 1.0 repeats every label of every series in each interval, which makes this the gateway's hottest
// output. A series is therefore copied together from bytes that were encoded once: its label set, cut where
// `instance` and `job` sort, and those two. A test holds the result equal to what protobufjs decodes.
import type { ExponentialHistogram, SeriesValue } from "@outturn/model";
import protobuf from "protobufjs/minimal.js";
import type { Label } from "./names.ts";
import type { Family, LabelSet } from "./translator.ts";
import {
  bytesTag,
  doubleTag,
  METRIC_TYPES,
  nativeHistogram,
  STALE,
  varintTag,
  type WriteRequest,
} from "./write-request.ts";

const METADATA_EVERY_MS = 60_000;
const NOTHING = new Uint8Array(0);
/** After the Sample field's tag and length, and the tag of its value. */
const SAMPLE_VALUE = 3;

type EncodedLabels = readonly [beforeInstance: Uint8Array, beforeJob: Uint8Array, rest: Uint8Array];

const encodedLabels = new WeakMap<LabelSet, EncodedLabels>();
const describedAt = new WeakMap<Family, number>();

function encoded(labels: readonly Label[]): Uint8Array {
  if (labels.length === 0) return NOTHING;
  const writer = protobuf.Writer.create();
  for (const [name, value] of labels) {
    writer.uint32(bytesTag(1)).fork().uint32(bytesTag(1)).string(name).uint32(bytesTag(2)).string(value).ldelim();
  }
  // A copy, or the cache would hold on to the pool that the writer's bytes lie in.
  return new Uint8Array(writer.finish());
}

function encodedLabelsOf(set: LabelSet): EncodedLabels {
  let parts = encodedLabels.get(set);
  if (!parts) {
    parts = [
      encoded(set.labels.filter(([name]) => name < "instance")),
      encoded(set.labels.filter(([name]) => name > "instance" && name < "job")),
      encoded(set.labels.filter(([name]) => name > "job")),
    ];
    encodedLabels.set(set, parts);
  }
  return parts;
}

/** Returns the function that gives a label's bytes for a value. An empty value is no label. */
function labelCache(name: string): (value: string | undefined) => Uint8Array {
  const known = new Map<string, Uint8Array>();
  return (value) => {
    if (!value) return NOTHING;
    let bytes = known.get(value);
    if (!bytes) {
      bytes = encoded([[name, value]]);
      known.set(value, bytes);
    }
    return bytes;
  };
}

/** Each request is written synchronously, so all of them share one buffer. */
let buffer = Buffer.allocUnsafeSlow(64 * 1024);

export class WriteRequestV1 implements WriteRequest {
  readonly #time: number;
  /** A whole Sample field, whose value at `SAMPLE_VALUE` is overwritten for each series. */
  readonly #sample: Buffer;
  readonly #instance = labelCache("instance");
  readonly #job = labelCache("job");
  readonly #families = new Set<Family>();
  #length = 0;

  constructor(time: number) {
    this.#time = time;
    const writer = protobuf.Writer.create().uint32(bytesTag(2)).fork();
    writer.uint32(doubleTag(1)).double(0).uint32(varintTag(2)).int64(time).ldelim();
    this.#sample = Buffer.from(writer.finish());
  }

  float(set: LabelSet, series: SeriesValue, value: number): void {
    this.#sample.writeDoubleLE(value, SAMPLE_VALUE);
    this.#series(set, series, this.#sample);
  }

  stale(set: LabelSet, series: SeriesValue): void {
    this.#sample.writeUInt32LE(STALE.high, this.#sample.writeUInt32LE(STALE.low, SAMPLE_VALUE));
    this.#series(set, series, this.#sample);
  }

  native(set: LabelSet, series: SeriesValue, value: ExponentialHistogram): void {
    const histogram = nativeHistogram(value, this.#time);
    this.#series(set, series, protobuf.Writer.create().uint32(bytesTag(4)).bytes(histogram).finish());
  }

  /** The bytes are good until the next request is begun. */
  finish(): Uint8Array {
    const writer = protobuf.Writer.create();
    for (const family of this.#families) {
      if (this.#time - (describedAt.get(family) ?? 0) < METADATA_EVERY_MS) continue;
      describedAt.set(family, this.#time);
      writer.uint32(bytesTag(3)).fork().uint32(varintTag(1)).uint32(METRIC_TYPES[family.type]);
      writer.uint32(bytesTag(2)).string(family.name).uint32(bytesTag(4)).string(family.help);
      writer.uint32(bytesTag(5)).string(family.unit).ldelim();
    }
    const metadata = writer.finish();
    this.#reserve(metadata.length);
    this.#put(metadata);
    return buffer.subarray(0, this.#length);
  }

  #series(set: LabelSet, series: SeriesValue, sample: Uint8Array): void {
    const [beforeInstance, beforeJob, rest] = encodedLabelsOf(set);
    const instance = this.#instance(series.node);
    const job = this.#job(series.cluster);
    let size = beforeInstance.length + instance.length + beforeJob.length + job.length + rest.length + sample.length;
    this.#reserve(size + 6);
    buffer[this.#length++] = bytesTag(1);
    for (; size > 127; size >>>= 7) buffer[this.#length++] = (size & 127) | 128;
    buffer[this.#length++] = size;
    this.#put(beforeInstance);
    this.#put(instance);
    this.#put(beforeJob);
    this.#put(job);
    this.#put(rest);
    this.#put(sample);
    this.#families.add(set.family);
  }

  #put(bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    buffer.set(bytes, this.#length);
    this.#length += bytes.length;
  }

  #reserve(bytes: number): void {
    if (this.#length + bytes <= buffer.length) return;
    const larger = Buffer.allocUnsafeSlow(2 * (this.#length + bytes));
    buffer.copy(larger, 0, 0, this.#length);
    buffer = larger;
  }
}
