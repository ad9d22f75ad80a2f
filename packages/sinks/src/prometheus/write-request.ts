import type { ExponentialBuckets, ExponentialHistogram, SeriesValue } from "@outturn/model";
import protobuf from "protobufjs/minimal.js";
import type { LabelSet } from "./translator.ts";

/** One request of either version of remote write. All of its samples have one time. */
export interface WriteRequest {
  float(set: LabelSet, series: SeriesValue, value: number): void;
  /** Says that the series has ended. */
  stale(set: LabelSet, series: SeriesValue): void;
  native(set: LabelSet, series: SeriesValue, value: ExponentialHistogram): void;
  finish(): Uint8Array;
}

export const METRIC_TYPES = { counter: 1, gauge: 2, histogram: 3 } as const;

/** The stale marker is a NaN that JavaScript may turn into another NaN, so it is only ever handled as two words. */
export const STALE = { low: 2, high: 0x7ff00000 } as const;

const FINEST_SCALE = 8;

export const varintTag = (field: number): number => field << 3;
export const doubleTag = (field: number): number => (field << 3) | 1;
export const bytesTag = (field: number): number => (field << 3) | 2;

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

/** The Histogram message, which both versions share. */
export function nativeHistogram(histogram: ExponentialHistogram, time: number): Uint8Array {
  const coarser = Math.max(0, histogram.scale - FINEST_SCALE);
  const writer = protobuf.Writer.create();
  writer.uint32(varintTag(1)).uint64(histogram.count);
  writer.uint32(doubleTag(3)).double(histogram.sum);
  writer.uint32(varintTag(4)).sint32(histogram.scale - coarser);
  writer.uint32(doubleTag(5)).double(histogram.zeroThreshold);
  writer.uint32(varintTag(6)).uint64(histogram.zeroCount);
  writeBuckets(writer, 8, histogram.negative, coarser);
  writeBuckets(writer, 11, histogram.positive, coarser);
  return writer.uint32(varintTag(15)).int64(time).finish();
}
