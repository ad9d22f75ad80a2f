import { setMaxListeners } from "node:events";
import type { Server } from "node:http";
import type { Log } from "@outturn/model";
import { IndexResolver } from "@outturn/opensearch";
import { type AdminRoute, adminServer, page } from "./admin.ts";
import { type SidecarHealthSettings, startHealth } from "./health/health.ts";
import { openListener } from "./listen.ts";
import { Admission } from "./pressure/admission.ts";
import { prober, upstreamTarget } from "./probe.ts";
import { type OpenRelay, openRelay } from "./relay/open.ts";
import { instrumentsOf, sumOfSnapshots } from "./relay/stats-snapshot.ts";
import { Reporting } from "./reporting.ts";
import { PRESSURE_NEEDS_ONE_WORKER, type SidecarSettings } from "./settings.ts";

export interface SidecarOptions {
  readonly settings: SidecarSettings;
  /** If absent, no health checks run. */
  readonly health?: SidecarHealthSettings | undefined;
  /** The gateway's ingest token. */
  readonly token?: string | undefined;
  readonly log: Log;
}

export interface Sidecar {
  /** A listener that is off has no URL. */
  readonly urls: { readonly listen?: string | undefined; readonly admin?: string | undefined };
  /** Applies `pressure`, with no connection dropped. The other settings need a restart. */
  reload(settings: SidecarSettings): void;
  /** Finishes the requests in flight and exports once more. */
  close(): Promise<void>;
}

function metricsPage(reporting: Reporting, resolver: IndexResolver): AdminRoute {
  return page("/metrics", async () => {
    // Loaded at the first scrape, since most sidecars only push.
    const { PrometheusSerializer } = await import("@opentelemetry/exporter-prometheus");
    await resolver.settled();
    const body = new PrometheusSerializer().serialize(reporting.collect());
    return { status: 200, type: "text/plain; version=0.0.4; charset=utf-8", body };
  });
}

export async function startSidecar({ settings, health, token, log }: SidecarOptions): Promise<Sidecar> {
  const stop = new AbortController();
  const closing = stop.signal;
  setMaxListeners(0, closing);
  const probe = prober(upstreamTarget(settings), closing);
  const admission = new Admission({ settings, probe, log, closing });
  let relay: OpenRelay | undefined;
  const instruments = [...instrumentsOf(() => relay?.snapshot() ?? sumOfSnapshots([])), ...admission.instruments];
  const checks = health && startHealth({ settings, health, log, closing, observe: (one) => reporting.observe(one) });
  const reporting: Reporting = new Reporting({
    settings,
    token,
    log,
    probe,
    closing,
    instruments,
    monitor: checks?.monitor,
  });
  const recorder = new IndexResolver({
    recorder: checks?.watching(reporting.recorder) ?? reporting.recorder,
    ask: settings.engine ? probe : undefined,
    log,
  });
  let admin: Server | undefined;
  let closed: Promise<void> | undefined;

  async function shutDown(): Promise<void> {
    await relay?.close();
    await recorder.settled();
    stop.abort();
    await reporting.close();
    if (admin === undefined) return;
    admin.close();
    admin.closeAllConnections();
  }

  try {
    const open = settings.workers > 1 ? (await import("./workers/pool.ts")).openWorkers : openRelay;
    relay = await open({ settings, recorder, admit: admission.admit, log });
    const adminRoutes = [
      page("/livez", () => ({ status: 200, body: "ok\n" })),
      // Readiness does not depend on the upstream: while that is down, the sidecar must get the requests to count their
      // 502s.
      page("/readyz", () => (closed ? { status: 503, body: "shutting down\n" } : { status: 200, body: "ok\n" })),
      metricsPage(reporting, recorder),
      ...(checks ? [checks.route] : []),
    ];
    admin = adminServer(adminRoutes, settings.adminTls, log);
    return {
      urls: {
        listen: relay.url,
        admin: settings.admin ? await openListener(admin, settings.admin, "admin", log) : undefined,
      },
      reload(next): void {
        if (settings.workers > 1 && next.pressure.mode !== "off") throw new Error(PRESSURE_NEEDS_ONE_WORKER);
        admission.configure(next.pressure);
        log.info({ mode: next.pressure.mode, limit: next.pressure.limit }, "applied the pressure settings");
      },
      close: () => (closed ??= shutDown()),
    };
  } catch (error) {
    await shutDown();
    throw error;
  }
}
