import { setTimeout as sleep } from "node:timers/promises";
import type { Log } from "@outturn/model";
import type { LogMessage, PartitionLog } from "@outturn/sinks/kafka-client";
import type { FleetMetrics } from "./fleet-metrics.ts";

const WAIT_MS = 5000;
/** A fetch costs as much as hundreds of points do, so a reader that has caught up lets some gather. */
const LINGER_MS = 100;

/** How far a partition of a topic has been read. */
export interface Progress {
  readonly topic: string;
  readonly partition: number;
  /** Of the next message. */
  offset: number | undefined;
  lag: number | undefined;
}

interface Follower {
  readonly source: PartitionLog;
  readonly progress: Progress;
  readonly metrics: FleetMetrics;
  readonly log: Log;
  readonly signal: AbortSignal;
  take(messages: readonly LogMessage[]): Promise<void>;
  /** Called once, when all has been taken that the partition held at the start. */
  caughtUp?(): Promise<void>;
}

/** Hands over a partition's messages from an offset on. It ends only by rejecting. */
export async function follow(from: number, follower: Follower): Promise<never> {
  const { source, progress, metrics, log, signal, take, caughtUp } = follower;
  let [offset, goal] = [from, await source.end()];
  for (progress.lag = Math.max(0, goal - offset); ; ) {
    if (offset >= goal) {
      await caughtUp?.();
      goal = Infinity;
    }
    const page = await source.read(offset, WAIT_MS).catch((error: unknown) => {
      progress.lag = undefined;
      throw error;
    });
    if (page) {
      progress.lag = Math.max(0, page.end - offset);
      await take(page.messages);
      const stuck = page.next === offset;
      offset = page.next;
      [progress.offset, progress.lag] = [offset, Math.max(0, page.end - offset)];
      if (progress.lag === 0 || stuck) await sleep(LINGER_MS, undefined, { signal });
    } else {
      const start = await source.start();
      const expired = Math.max(0, start - offset);
      metrics.skipped(expired, "expired");
      const { topic, partition } = progress;
      log.error({ topic, partition, expired }, "Kafka no longer has the next message; reading on from its first");
      offset = start;
    }
  }
}
