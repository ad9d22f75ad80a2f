import type { Histogram } from "@outturn/model";
import type { Decoder, Encoder } from "../../store/codec.ts";

/** Stands for a start time that the sender left out. */
export const NO_START = -Infinity;

/** A point, or the highest point of one start time. Times are the sender's. A histogram's value is its count. */
export interface Run {
  start: number;
  time: number;
  value: number;
  histogram: Histogram | undefined;
  /** Of a run in a history: when it last arrived. It is not stored. */
  heard?: number;
}

/** Extra state, kept only for a stream that has restarted or has gaps. */
export interface StreamHistory {
  /** Of a cumulative stream: the runs of its other start times, the least recently heard first. */
  runs: Map<number, Run>;
  /** Stands in for the `heard` of the runs that were read from the store. */
  loadedAt?: number;
  /** Of a delta stream: the start and end of each earlier unbroken stretch, in the order of their ends. */
  stretches: number[];
  /** The latest start of a run, or end of a stretch, that was dropped to make room. */
  forgotten: number;
}

/** What is remembered of a stream: its newest run, or for deltas its newest unbroken stretch. */
export interface Stream extends Run {
  history: StreamHistory | undefined;
}

export function isNew(stream: Stream): boolean {
  return stream.time === -Infinity;
}

export function historyOf(stream: Stream): StreamHistory {
  stream.history ??= { runs: new Map(), stretches: [], forgotten: -Infinity };
  return stream.history;
}

export function copyRun(from: Run, to: Run = { start: 0, time: 0, value: 0, histogram: undefined }): Run {
  to.start = from.start;
  to.time = from.time;
  to.value = from.value;
  to.histogram = from.histogram;
  return to;
}

function encodeRun(run: Run, encoder: Encoder): void {
  encoder.number(run.start);
  encoder.number(run.time);
  encoder.number(run.value);
  encoder.histogram(run.histogram);
}

function decodeRun(decoder: Decoder): Run {
  return { start: decoder.number(), time: decoder.number(), value: decoder.number(), histogram: decoder.histogram() };
}

export function encodeStream(stream: Stream, encoder: Encoder): void {
  encodeRun(stream, encoder);
  const { history } = stream;
  encoder.number(history ? history.runs.size + 1 : 0);
  if (!history) return;
  for (const run of history.runs.values()) encodeRun(run, encoder);
  encoder.numbers(history.stretches);
  encoder.number(history.forgotten);
}

export function decodeStream(stream: Stream, decoder: Decoder): void {
  copyRun(decodeRun(decoder), stream);
  const length = decoder.number() - 1;
  if (length < 0) return;
  const runs = new Map(Array.from({ length }, () => decodeRun(decoder)).map((run) => [run.start, run]));
  stream.history = { runs, stretches: decoder.numbers(), forgotten: decoder.number() };
}
