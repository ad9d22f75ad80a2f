import type { Instrument } from "@outturn/instrumentation";
import { type Log, LogOnce, messageOf } from "@outturn/model";
import type { EnginePressure } from "@outturn/opensearch";
import { pause, systemClock } from "@outturn/runtime";

const SHORTEST_INTERVAL_MS = 250;

/**
 * Adds the engine's primary and replica series to a shard metric. The sidecar itself sees only the coordinating role.
 */
export function withEngineStats(own: Instrument, engine: EnginePressure): Instrument {
  return {
    ...own,
    read(report): void {
      own.read((value, attributes, since) => {
        if (attributes?.pool !== "replica") report(value, attributes, since);
      });
      engine.read(own.name, report);
    },
  };
}

/** Polls the engine's indexing pressure stats until `stop` aborts. */
export async function watchEngine(
  engine: EnginePressure,
  intervalMs: number,
  log: Log,
  stop: AbortSignal,
): Promise<void> {
  const logOnce = new LogOnce(log);
  while (!stop.aborted) {
    try {
      await engine.refresh();
      logOnce.ended("stats", "the engine's own pressure figures can be read again");
    } catch (error) {
      const fields = { cause: messageOf(error) };
      if (!stop.aborted) logOnce.began("stats", "the engine's own pressure figures cannot be read", { fields });
    }
    await pause(systemClock, Math.max(intervalMs, SHORTEST_INTERVAL_MS), stop);
  }
}
