import type { Log } from "@outturn/model";
import type { Clock } from "@outturn/runtime";
import { jsonChange, readJson } from "../store/checkpoint.ts";
import type { Store } from "../store/store.ts";
import { type ClockMark, SteadyClock, type Uptime } from "../time/steady-clock.ts";
import type { Contributor } from "./partition.ts";

/**
 * The clock of a whole gateway, which goes on from the mark in the store on its own disk. Have that store's partition
 * contribute `keepMark`.
 */
export function resumeClock(
  store: Store,
  host: Clock,
  log: Log,
  uptime?: () => Uptime | undefined,
): { clock: SteadyClock; keepMark: Contributor } {
  const clock = new SteadyClock(host, log, readJson<ClockMark>(store, "clock", "mark"), uptime);
  return { clock, keepMark: () => ({ changes: [jsonChange("clock", "mark", clock.mark())] }) };
}
