import type { ExponentialBuckets, ExponentialHistogram } from "@outturn/model";
import protobuf from "protobufjs/minimal.js";
import { bytesTag, doubleTag, varintTag } from "../wire.ts";
import type { Sample, SampleWriter } from "./translator.ts";

/** One request of either version of remote write. All of its samples have one time. */
export interface WriteRequest extends SampleWriter {
  /** Says that the series has ended. */
  stale(sample: Sample): void;
  /** The bytes are good until the next request is begun. */
  finish(): Uint8Array;
}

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
export function nativeField(field: number, histogram: ExponentialHistogram, time: number): Uint8Array {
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
