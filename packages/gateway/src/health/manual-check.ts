import type { HealthEntry } from "@outturn/model";
import { type Clock, pause } from "@outturn/runtime";
import { randomId } from "./random-id.ts";
import type { HealthReader } from "./reader.ts";
import type { TriggerLines } from "./trigger-lines.ts";

/** How long after its checks' time-out a node's results may take to arrive. */
const GRACE_MS = 2000;

export interface ManualCheckOptions {
  /** The time-out of one check. */
  readonly timeoutMs: number;
  readonly lines: Pick<TriggerLines, "ask" | "withdraw">;
  readonly reader: Pick<HealthReader, "owing" | "settle">;
  /** How often to look for the results. */
  readonly pollIntervalMs?: number;
  readonly clock: Clock;
  readonly random: () => number;
  checkSelf(): Promise<HealthEntry[]>;
}

/** Gives the function that checks everything now. Callers that come while a run is open share it. */
export function manualCheck({
  timeoutMs,
  lines,
  reader,
  pollIntervalMs = 25,
  clock,
  random,
  checkSelf,
}: ManualCheckOptions): () => Promise<HealthEntry[]> {
  let open: Promise<HealthEntry[]> | undefined;

  async function askNodes(): Promise<HealthEntry[]> {
    const run = randomId(random);
    const askedAt = clock.now();
    const deadline = clock.elapsed() + timeoutMs + GRACE_MS;
    lines.ask({ run, timeout: timeoutMs });
    // Poll the stored results, because a node may send its own to another gateway.
    while (clock.elapsed() < deadline && (await reader.owing(run)) > 0) await pause(clock, pollIntervalMs);
    lines.withdraw(run);
    return reader.settle(run, askedAt);
  }

  return () => {
    open ??= Promise.all([askNodes(), checkSelf()])
      .then((parts) => parts.flat())
      .finally(() => {
        open = undefined;
      });
    return open;
  };
}
