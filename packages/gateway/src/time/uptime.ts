import { readFileSync } from "node:fs";
import { uptime } from "node:os";
import type { Uptime } from "./steady-clock.ts";
import { SECOND } from "./units.ts";

/** Only Linux names its boots. Elsewhere every start of the gateway is taken for a new boot. */
export function systemUptime(): Uptime | undefined {
  try {
    return { boot: readFileSync("/proc/sys/kernel/random/boot_id", "latin1").trim(), ms: uptime() * SECOND };
  } catch {
    return undefined;
  }
}
