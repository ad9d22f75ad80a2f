import type { HealthMonitor } from "@outturn/instrumentation";
import type { Clock } from "@outturn/runtime";

const LEAST_GAP_MS = 5000;

/**
 * The admin listener asks for no token, and one check is several requests to the cluster. So its routes together start
 * at most one check every 5 s, and otherwise answer with the plugin's latest result.
 */
export function sparingChecks(monitor: HealthMonitor, clock: Clock): Pick<HealthMonitor, "startup" | "liveness"> {
  let checkedAt = Number.NEGATIVE_INFINITY;
  const spare =
    (kind: "startup" | "liveness"): HealthMonitor["liveness"] =>
    async (id) => {
      if (!monitor.has(id)) return undefined;
      const latest = monitor.latest(id, kind);
      if (latest && clock.elapsed() - checkedAt < LEAST_GAP_MS) return latest;
      const result = monitor[kind](id);
      const before = checkedAt;
      checkedAt = clock.elapsed();
      // A startup that has succeeded is answered from memory, which spends nothing.
      if ((await result) === latest && kind === "startup") checkedAt = before;
      return result;
    };
  return { startup: spare("startup"), liveness: spare("liveness") };
}
