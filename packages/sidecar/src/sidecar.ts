import { setMaxListeners } from "node:events";
import { PrometheusSerializer } from "@opentelemetry/exporter-prometheus";
import type { Log } from "@outturn/model";
import { IndexResolver, NodeResolver } from "@outturn/opensearch";
import { systemClock } from "@outturn/runtime";
import { type AdminRoute, adminServer, page } from "./admin.ts";
import { type SidecarHealthSettings, startHealth } from "./health/health.ts";
import { type AdminPort, openAdminPort } from "./listeners/admin-port.ts";
import { ClientPort } from "./listeners/client-port.ts";
import { tryToConnect, UpstreamFollower } from "./listeners/follow-upstream.ts";
import { bindingOf } from "./listeners/listen.ts";
import { Admission } from "./pressure/admission.ts";
import { Probes } from "./probes.ts";
import { PushCredentials } from "./push-credentials.ts";
import { type OpenRelay, openRelay } from "./relay/open.ts";
import { instrumentsOf, type StatsSnapshot, sumOfSnapshots } from "./relay/stats-snapshot.ts";
import { Reporting } from "./reporting.ts";
import { PRESSURE_NEEDS_ONE_WORKER, type SidecarSettings } from "./settings.ts";
import { EngineWatch } from "./signals/engine-watch.ts";
import { EngineGauges } from "./signals/gauges.ts";

export interface SidecarOptions {
  readonly settings: SidecarSettings;
  /** If absent, no health checks run, and neither the node nor its cluster is watched. */
  readonly health?: SidecarHealthSettings | undefined;
  /** The gateway's ingest token. */
  readonly token?: string | undefined;
  readonly log: Log;
}

export interface Sidecar {
  /** A listener that is off has no URL. */
  readonly urls: { readonly listen?: string | undefined; readonly admin?: string | undefined };
  /** Applies `pressure`, the probes' credentials and the ingest token, with no connection dropped. The other settings need a restart. */
  reload(settings: SidecarSettings, token?: string): void;
  /** Finishes the requests in flight and exports once more. */
  close(): Promise<void>;
}

const INHERITED_SOCKET_WARNING =
  "systemd keeps the port open, so a TCP check passes while the upstream is down. Have the balancer check /readyz";

/** How long a scrape waits for bodies to be read, and a scrape or a shutdown for the name of a node. */
const LONGEST_SETTLING_MS = 2000;
/** A count that waits for a name is not saved yet. Two such waits and the 40 ms between saves make 100 ms. */
const LONGEST_UNSAVED_WAIT_MS = 30;

function metricsPage(reporting: Reporting, settled: () => Promise<void>): AdminRoute {
  return page("/metrics", async () => {
    await settled();
    const body = new PrometheusSerializer().serialize(reporting.collect());
    return { status: 200, type: "text/plain; version=0.0.4; charset=utf-8", body };
  });
}

export async function startSidecar({ settings, health, token, log }: SidecarOptions): Promise<Sidecar> {
  const stop = new AbortController();
  const closing = stop.signal;
  setMaxListeners(0, closing);
  const probes = new Probes(settings, log, closing);
  const probe = probes.upstream;
  const credentials = new PushCredentials(token, settings.gatewayTls, log, closing);
  const admission = new Admission({ settings, probe, log, closing });
  let relay: OpenRelay | undefined;
  const traffic = (): StatsSnapshot => relay?.snapshot() ?? sumOfSnapshots([]);
  const gauges = new EngineGauges(settings.indices.groups, systemClock);
  const watchesEngine = settings.engine && health !== undefined;
  const engineGauges = watchesEngine ? gauges.instruments : [];
  const instruments = [...instrumentsOf(traffic), ...engineGauges, ...admission.instruments];
  const follower = settings.followUpstream ? new UpstreamFollower(settings.upstream, log) : undefined;
  if (follower) instruments.push(follower.instrument);
  const refusing = (): boolean => follower?.down === true;
  const checks =
    health &&
    startHealth({
      settings,
      health,
      probes,
      log,
      closing,
      observe: (one) => reporting.observe(one),
      onEngineSeen: () => nodes.refresh(),
    });
  const overdue = new AbortController();
  const reporting: Reporting = new Reporting({
    settings,
    credentials,
    log,
    probe,
    closing,
    overdue: overdue.signal,
    instruments,
    monitor: checks?.monitor,
    interimGauges: engineGauges,
    refusing,
  });
  const watch = new EngineWatch({
    probe,
    liveness: probes.liveness,
    gauges,
    clock: systemClock,
    traffic,
    connect: () => tryToConnect(new URL(settings.upstream)),
    refusing,
    onNews: () => reporting.hasten(),
  });
  const ask = settings.engine ? probe : undefined;
  const lookUps = { ask, log, longestWaitMs: settings.state === undefined ? undefined : LONGEST_UNSAVED_WAIT_MS };
  const nodes: NodeResolver = new NodeResolver({ recorder: reporting.recorder, ...lookUps });
  const recorder = new IndexResolver({ recorder: watch.watching(checks?.watching(nodes) ?? nodes), ...lookUps });
  async function settled(): Promise<void> {
    await relay?.caughtUp?.(LONGEST_SETTLING_MS);
    await recorder.settled();
    await nodes.settled(LONGEST_SETTLING_MS);
  }
  const stopping = new AbortController();
  let port: ClientPort | undefined;
  let admin: AdminPort | undefined;
  let closed: Promise<void> | undefined;

  async function shutDown(): Promise<void> {
    const deadline = setTimeout(() => overdue.abort(new Error("shutdownTimeout is over")), settings.shutdownTimeout);
    stopping.abort();
    admin?.offer();
    await port?.close();
    await relay?.close();
    await settled();
    nodes.release();
    stop.abort();
    await reporting.close();
    clearTimeout(deadline);
    admin?.close();
  }

  // Without followUpstream, readiness ignores the upstream: the sidecar must get the requests to count their 502s.
  function unready(): string | undefined {
    if (stopping.signal.aborted) return "shutting down\n";
    return follower?.down || port?.accepting === false ? "the upstream is down\n" : undefined;
  }

  try {
    const open = settings.workers > 1 ? (await import("./workers/pool.ts")).openWorkers : openRelay;
    relay = await open({ settings, recorder, admit: admission.admit, log });
    await follower?.check();
    const binding = bindingOf(settings, "listen");
    if (follower && binding && "fd" in binding) log.warn({}, INHERITED_SOCKET_WARNING);
    port = binding && new ClientPort(binding, relay.accept, log);
    const url = await port?.open();
    void follower?.follow(port, relay.drain, stopping.signal);
    if (watchesEngine) void watch.run(stopping.signal);
    const adminRoutes = [
      page("/livez", () => ({ status: 200, body: "ok\n" })),
      page("/readyz", () => ({ status: unready() ? 503 : 200, body: unready() ?? "ok\n" })),
      metricsPage(reporting, settled),
      ...(checks ? [checks.route] : []),
    ];
    admin = await openAdminPort(adminServer(adminRoutes, settings.adminTls, log), settings, log);
    return {
      urls: { listen: settings.tls ? url?.replace("http", "https") : url, admin: admin?.url },
      reload(next, nextToken): void {
        if (settings.workers > 1 && next.pressure.mode !== "off") throw new Error(PRESSURE_NEEDS_ONE_WORKER);
        probes.configure(next.probe);
        credentials.token = nextToken;
        admission.configure(next.pressure);
      },
      close: () => (closed ??= shutDown()),
    };
  } catch (error) {
    await shutDown();
    throw error;
  }
}
