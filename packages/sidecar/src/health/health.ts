import {
  ComponentStats,
  HEALTH_ROUTES,
  HealthMonitor,
  healthEndpoints,
  type Instrument,
} from "@outturn/instrumentation";
import { type HealthTiming, type Log, messageOf } from "@outturn/model";
import { type CountRecorder, EngineChecks, PluginTraffic, SecurityAnalytics, watchTarget } from "@outturn/opensearch";
import { systemClock } from "@outturn/runtime";
import type { ClientTls } from "@outturn/runtime/settings";
import type { AdminRoute } from "../admin.ts";
import type { Probe } from "../probe.ts";
import type { Probes } from "../probes.ts";
import type { SidecarSettings } from "../settings.ts";
import { sparingChecks } from "./sparing-checks.ts";

/** The part of the `health` section that a sidecar reads. */
export interface SidecarHealthSettings extends HealthTiming {
  readonly targets: readonly {
    readonly id: string;
    readonly url: string;
    readonly deep: boolean;
    readonly tls?: ClientTls | undefined;
  }[];
}

export interface HealthOptions {
  readonly settings: SidecarSettings;
  readonly health: SidecarHealthSettings;
  readonly probes: Probes;
  readonly log: Log;
  readonly closing: AbortSignal;
  /** Adds a metric to the sidecar's exports, and returns the function that takes it out again. */
  observe(instrument: Instrument): () => void;
  /** Called each time that a check finds the engine answering. */
  onEngineSeen(): void;
}

export interface SidecarHealth {
  readonly monitor: HealthMonitor;
  readonly route: AdminRoute;
  /** Wraps a recorder so that requests to plugin routes also feed the plugins' health checks and stats. */
  watching(recorder: CountRecorder): CountRecorder;
}

/** Checks the engine, its plugins and the targets. The probes have connections of their own, and are never counted. */
export function startHealth({
  settings,
  health,
  probes,
  log,
  closing,
  observe,
  onEngineSeen,
}: HealthOptions): SidecarHealth {
  const monitor = new HealthMonitor(health);
  const timeoutMs = health.requestTimeOutSeconds * 1000;
  const complain = (fault: unknown): void => log.warn({ cause: messageOf(fault) }, "a plugin is not checked");
  // Stop the monitor before the probes are aborted. Otherwise the aborts would be reported as engine failures.
  closing.addEventListener("abort", () => monitor.stop());

  for (const { id, url, deep, tls } of health.targets) {
    const probe = probes.target(id, url, tls);
    const base = new URL(url).pathname.replace(/\/$/, "");
    const ask: Probe = (target, options) => probe(base + target, { ...options, timeoutMs });
    watchTarget(monitor, { id, deep, ask }, complain);
  }

  const traffic = new PluginTraffic();
  const ask: Probe = (target, options) => probes.upstream(target, { ...options, timeoutMs });
  const component = new ComponentStats(observe, complain).of(SecurityAnalytics.ID);
  // 80% of the check interval, in ms: every timed check refreshes the stats, but a burst of manual checks does not.
  const analytics = new SecurityAnalytics(component, ask, health.triggerIntervalSeconds * 800, log);
  if (settings.engine) {
    new EngineChecks(monitor, {
      ask,
      traffic,
      complain,
      onLook(look): void {
        void analytics.refresh(look);
        if (look.indices) onEngineSeen();
      },
    });
  }

  const endpoints = healthEndpoints(sparingChecks(monitor, systemClock));
  return {
    monitor,
    route: { serves: HEALTH_ROUTES, answer: async (_path, request, response) => endpoints(request, response) },
    watching: ({ request, ...rest }) => ({
      ...rest,
      request(action, verdict, seconds): void {
        request(action, verdict, seconds);
        if (action.group !== "plugin") return;
        traffic.note(action, verdict);
        analytics.note(action, verdict);
      },
    }),
  };
}
