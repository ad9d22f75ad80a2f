// What a caller needs to keep counts that no gateway has taken, beyond the life of this process. A gateway knows a stream
// by its resource, metric, attributes and start time, and counts only what exceeds its highest value. So a copy that has
// all of those can be sent by another process, any number of times, and nothing counts twice.
import type { Attributes } from "@outturn/model";

export interface KeptMetric {
  readonly name: string;
  readonly description: string;
  readonly unit?: string | undefined;
  /** Only a histogram has them. */
  readonly bounds?: readonly number[] | undefined;
}

/** A counter's total, or a histogram's sum followed by the count of each bucket. */
export type KeptValue = number | readonly number[];

/** `since` is in ms since 1970. */
export type VisitSeries = (metric: KeptMetric, attributes: Attributes, since: number, value: KeptValue) => void;

export interface StreamOrigin {
  readonly resource: Attributes;
  /** Added to each start time. */
  readonly startNanoseconds: number;
}

/** The requests and items that one gateway lacks. */
export interface Undelivered {
  readonly gateway: string;
  readonly requests: number;
  readonly items: number;
}

/** One export pipeline, as a keeper sees it. */
export interface CountSource {
  readonly origin: StreamOrigin;
  /** Sources with the same recorder hold the same counts. */
  readonly recorder: object;
  readonly pushes: boolean;
  /** Visits every series of every counter and histogram. It is far cheaper than an export. */
  read(visit: VisitSeries): void;
  undelivered(): Undelivered[];
  /** Sends the final export again. Resolves to whether every gateway took it. */
  resend(signal: AbortSignal): Promise<boolean>;
}

/** Neither method may reject. */
export interface CountKeeper {
  /** Nothing is exported until this resolves. */
  attach(source: CountSource): Promise<void>;
  /** Called after the final export. The shutdown waits for it. */
  release(source: CountSource, delivered: boolean): Promise<void>;
}
