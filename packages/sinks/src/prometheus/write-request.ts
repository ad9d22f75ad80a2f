import type { ExponentialBuckets, ExponentialHistogram } from "@outturn/model";
import protobuf from "protobufjs/minimal.js";
import { bytesTag, doubleTag, varintTag } from "../wire.ts";
import { RequestBuffer } from "./request-buffer.ts";
import type { Sample, SampleWriter } from "./translator.ts";

export const METRIC_TYPES = { counter: 1, gauge: 2, histogram: 3 } as const;

const FINEST_SCALE = 8;

function writeBuckets(writer: protobuf.Writer, field: number, buckets: ExponentialBuckets, coarser: number): void {
  if (buckets.counts.length === 0) return;
  const first = buckets.offset >> coarser;
  const counts: number[] = [];
  for (const [position, count] of buckets.counts.entries()) {
    const merged = ((buckets.offset + position) >> coarser) - first;
    counts[merged] = (counts[merged] ?? 0) + count;
  }
  // OpenTelemetry numbers a bucket by its lower bound, and Prometheus by its upper.
  writer.uint32(bytesTag(field)).fork();
  writer.uint32(varintTag(1)).sint32(first + 1);
  writer.uint32(varintTag(2)).uint32(counts.length).ldelim();
  writer.uint32(bytesTag(field + 1)).fork();
  for (const [position, count] of counts.entries()) writer.sint64(count - (counts[position - 1] ?? 0));
  writer.ldelim();
}

/** The Histogram message, which both versions share, as a field of a series. */
function nativeField(field: number, histogram: ExponentialHistogram, time: number): Uint8Array {
  const coarser = Math.max(0, histogram.scale - FINEST_SCALE);
  const writer = protobuf.Writer.create().uint32(bytesTag(field)).fork();
  writer.uint32(varintTag(1)).uint64(histogram.count);
  writer.uint32(doubleTag(3)).double(histogram.sum);
  writer.uint32(varintTag(4)).sint32(histogram.scale - coarser);
  writer.uint32(doubleTag(5)).double(histogram.zeroThreshold);
  writer.uint32(varintTag(6)).uint64(histogram.zeroCount);
  writeBuckets(writer, 8, histogram.negative, coarser);
  writeBuckets(writer, 11, histogram.positive, coarser);
  return writer.uint32(varintTag(15)).int64(time).ldelim().finish();
}

/** One request of either version of remote write. All of its samples have one time and one translator. */
export abstract class WriteRequest implements SampleWriter {
  protected readonly time: number;
  protected readonly buffer: RequestBuffer;
  /** The field of a series that holds its native histograms. */
  protected abstract readonly histogramsField: number;

  constructor(time: number) {
    this.time = time;
    this.buffer = new RequestBuffer(time);
  }

  float(sample: Sample, value: number): void {
    this.begin(sample, this.buffer.sampleBytes);
    this.buffer.putSample(value);
  }

  /** Says that the series has ended. */
  stale(sample: Sample): void {
    this.begin(sample, this.buffer.sampleBytes);
    this.buffer.putStaleSample();
  }

  native(sample: Sample, value: ExponentialHistogram): void {
    const field = nativeField(this.histogramsField, value, this.time);
    this.begin(sample, field.length);
    this.buffer.put(field);
  }

  /** The bytes are good until the next request is begun. */
  abstract finish(): Uint8Array;

  /** Writes a series up to its last field, and reserves `rest` bytes for that. */
  protected abstract begin(sample: Sample, rest: number): void;
}
