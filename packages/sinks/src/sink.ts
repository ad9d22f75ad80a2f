import type { Batch } from "@outturn/model";

/** The receiver answers, but something about it will lose data or could not be confirmed. */
export interface CheckWarning {
  readonly warning: string;
}

/** Where batches go. The gateway owns queueing, order, retries and time-outs, so a sink only sends. */
export interface Sink {
  /**
   * Resolves once the batch is safe with the receiver. A rejection is retried unless it is a `PermanentError`,
   * and no sooner than the error's `retryAfter`, in milliseconds, if it has one. `signal` aborts at the deadline.
   * An error with `progressed: true` says that a part of the batch arrived, and the back-off then starts over.
   * `now` is the gateway's date in milliseconds. Unlike `Date.now()`, it leaves out brief steps of the host's clock.
   */
  send(batch: Batch, signal: AbortSignal, now?: number): Promise<void>;
  /** True for a batch that holds nothing for this sink. It is not sent, and so says nothing of the sink's health. */
  skips?(batch: Batch): boolean;
  close?(): Promise<void>;
  /** Rejects unless the receiver answers. Writes no data. */
  check?(signal: AbortSignal): Promise<void> | Promise<CheckWarning | undefined>;
  /** True asks for `batch.current`, and for a batch each interval even if nothing changed. */
  readonly everySeries?: boolean;
  /** With `everySeries`, true asks for `batch.current` on each batch of a backlog too, as it was at that time. */
  readonly backfill?: boolean;
  /** True asks for `batch.incidents` and nothing else, and for no batch without them. */
  readonly onlyIncidents?: boolean;
  /** With incidents, true asks for a record of each open incident once a minute, with the notice `ongoing`. */
  readonly repeatsIncidents?: boolean;
  /** Batches older than this many milliseconds are merged into a newer one, for a receiver that refuses old data. */
  readonly maxAge?: number;
}

// By name and not by class, because a sink's package may bring its own copy of this module.
const PERMANENT = Symbol.for("outturn.PermanentError");

/** Says that sending the batch again cannot help. The gateway counts the loss and goes on to the next batch. */
export class PermanentError extends Error {
  override readonly name: string = "PermanentError";
  readonly [PERMANENT] = true;
  /** How many records were lost, if the rest of the batch arrived. */
  readonly dropped: number | undefined;

  constructor(message: string, options: { readonly cause?: unknown; readonly dropped?: number } = {}) {
    super(message, options);
    this.dropped = options.dropped;
  }
}

export function isPermanent(error: unknown): error is PermanentError {
  return typeof error === "object" && error !== null && PERMANENT in error;
}
