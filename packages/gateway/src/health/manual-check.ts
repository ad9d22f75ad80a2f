import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { HealthEntry } from "@outturn/model";
import type { HealthReader } from "./reader.ts";
import type { TriggerLines } from "./trigger-lines.ts";

/** How long after its checks' time-out a node's results may take to arrive. */
const GRACE = 2000;

export interface ManualCheckOptions {
  /** For one check, in milliseconds. */
  readonly timeout: number;
  readonly lines: Pick<TriggerLines, "ask" | "withdraw">;
  readonly reader: Pick<HealthReader, "owing" | "settle">;
  /** How often to look for the results, in milliseconds. */
  readonly lookEvery?: number;
  checkSelf(): Promise<HealthEntry[]>;
}

/** Gives the function that checks everything now. Callers that come while a run is open share it. */
export function manualCheck({
  timeout,
  lines,
  reader,
  lookEvery = 25,
  checkSelf,
}: ManualCheckOptions): () => Promise<HealthEntry[]> {
  let open: Promise<HealthEntry[]> | undefined;

  async function askNodes(): Promise<HealthEntry[]> {
    const run = randomUUID();
    const askedAt = Date.now();
    const deadline = performance.now() + timeout + GRACE;
    lines.ask({ run, timeout });
    // Results come by way of the store, perhaps through another gateway, so that is where they are looked for.
    while (performance.now() < deadline && (await reader.owing(run)) > 0) await sleep(lookEvery);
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
