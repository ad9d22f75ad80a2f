import { setTimeout as sleep } from "node:timers/promises";
import type { Instrument } from "@outturn/instrumentation";
import { type Log, messageOf } from "@outturn/model";
import type { EnginePressure } from "@outturn/opensearch";

const SHORTEST_INTERVAL_MS = 250;

/** The sidecar's coordinating side of a shard metric, joined by the engine's primary and replica sides. */
export function joined(own: Instrument, engine: EnginePressure): Instrument {
  return {
    ...own,
    read(report): void {
      own.read((value, attributes, since) => attributes?.pool === "replica" || report(value, attributes, since));
      engine.read(own.name, report);
    },
  };
}

/** Reads the engine's figures every interval, until `stop`. */
export async function watchEngine(
  engine: EnginePressure,
  interval: number,
  log: Log,
  stop: AbortSignal,
): Promise<void> {
  let failing = false;
  while (!stop.aborted) {
    try {
      await engine.refresh();
      if (failing) log.info({}, "the engine's own pressure figures can be read again");
      failing = false;
    } catch (error) {
      if (!failing && !stop.aborted)
        log.warn({ cause: messageOf(error) }, "the engine's own pressure figures cannot be read");
      failing = true;
    }
    await sleep(Math.max(interval, SHORTEST_INTERVAL_MS), undefined, { signal: stop }).catch(() => undefined);
  }
}
