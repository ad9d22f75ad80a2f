import type { ConsumerMessage, PartitionReader, TopicPartition } from "@outturn/kafka";
import { pause } from "@outturn/runtime";
import type { FleetContext } from "./context.ts";
import type { LagTimer } from "./lag-timer.ts";

/**
 * A fetch waits for as long as its partition has been quiet, within these limits. A longer wait costs less, but a
 * broker that hangs is noticed later.
 */
const LEAST_WAIT_MS = 5000;
const LONGEST_WAIT_MS = 20_000;
/** A fetch costs as much as hundreds of points do, so a reader that has caught up lets messages gather. */
const LINGER_MS = 100;

/** How far a task has read its partition. */
export interface ConsumerPosition extends TopicPartition {
  /** Of the next message. Undefined until something has been fetched. */
  offset: number | undefined;
  /** Undefined while the partition cannot be read. */
  lag: number | undefined;
}

interface PollOptions {
  readonly reader: PartitionReader;
  readonly from: number;
  /** Kept up to date by the loop. */
  readonly position: ConsumerPosition;
  readonly lagTimer: LagTimer;
  readonly signal: AbortSignal;
  process(messages: readonly ConsumerMessage[]): Promise<void>;
  /** Called once, when all that the partition held at the start has been processed. */
  onCaughtUp?(): Promise<void>;
}

/** Fetches a partition's messages and processes them in order. It ends only by rejecting. */
export async function pollLoop({ clock, metrics, log }: FleetContext, options: PollOptions): Promise<never> {
  const { reader, position, lagTimer, signal, process, onCaughtUp } = options;
  const endAtStart = await reader.end();
  let offset = options.from;
  let catchingUp = true;
  let quietSince = clock.elapsed();
  position.lag = Math.max(0, endAtStart - offset);
  for (;;) {
    if (catchingUp && offset >= endAtStart) {
      if (onCaughtUp) await onCaughtUp();
      catchingUp = false;
    }
    const waitMs = Math.min(LONGEST_WAIT_MS, Math.max(LEAST_WAIT_MS, Math.round(clock.elapsed() - quietSince)));
    lagTimer.fetching(waitMs);
    const result = await reader.read(offset, waitMs).catch((error: unknown) => {
      position.lag = undefined;
      throw error;
    });
    if (result) {
      position.lag = Math.max(0, result.end - offset);
      const processed = lagTimer.fetched(result);
      await process(result.messages);
      processed();
      const advanced = result.next !== offset;
      if (advanced) quietSince = clock.elapsed();
      offset = result.next;
      position.offset = offset;
      position.lag = Math.max(0, result.end - offset);
      if (position.lag === 0 || !advanced) await pause(clock, LINGER_MS, signal);
      signal.throwIfAborted();
    } else {
      const start = await reader.start();
      const expired = Math.max(0, start - offset);
      metrics.skipped(expired, "expired");
      const { topic, partition } = position;
      log.error({ topic, partition, expired }, "Kafka no longer has the next message; reading on from its first");
      offset = start;
    }
  }
}
