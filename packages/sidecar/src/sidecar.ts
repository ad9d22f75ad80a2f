import { setMaxListeners } from "node:events";
import type { Server } from "node:http";
import type { Log } from "@outturn/model";
import { Observer } from "@outturn/opensearch";
import { type AdminRoute, adminServer, page } from "./admin.ts";
import { type SidecarHealthSettings, startHealth } from "./health/health.ts";
import { listen } from "./listen.ts";
import { Admission } from "./pressure/admission.ts";
import { prober, upstreamPeer } from "./probe.ts";
import { dialer } from "./relay/dial.ts";
import { Relay } from "./relay/relay.ts";
import { Traffic } from "./relay/traffic.ts";
import type { Observe } from "./relay/turn.ts";
import { Reporting } from "./reporting.ts";
import type { SidecarSettings } from "./settings.ts";

export interface SidecarOptions {
  readonly settings: SidecarSettings;
  /** Without it, nothing is checked. */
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

const SNIFF_WARNING =
  "a client asked for the nodes' addresses. If it is sniffing, it will bypass the sidecar and go uncounted. " +
  "Turn sniffing off in the client, or point the node's http.publish_host and http.publish_port at the sidecar";

function observing(observer: Observer, log: Log): Observe {
  let warned = false;
  return (head) => {
    const exchange = observer.begin(head.method, head.target, head.contentType, head.contentEncoding);
    if (exchange.route.sniff && !warned) {
      warned = true;
      log.warn({}, SNIFF_WARNING);
    }
    return exchange;
  };
}

function metricsPage(reporting: Reporting): AdminRoute {
  return page("/metrics", async () => {
    // Loaded at the first scrape, since most sidecars only push.
    const { PrometheusSerializer } = await import("@opentelemetry/exporter-prometheus");
    const body = new PrometheusSerializer().serialize(reporting.collect());
    return { status: 200, type: "text/plain; version=0.0.4; charset=utf-8", body };
  });
}

export async function startSidecar({ settings, health, token, log }: SidecarOptions): Promise<Sidecar> {
  const stop = new AbortController();
  const closing = stop.signal;
  setMaxListeners(0, closing);
  const dial = dialer(settings);
  const probe = prober(upstreamPeer(settings), closing);
  const traffic = new Traffic(log);
  const admission = new Admission({ settings, probe, log, closing });
  const instruments = [...traffic.instruments(), ...admission.instruments];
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
  let relay: Relay | undefined;
  let admin: Server | undefined;
  let closed: Promise<void> | undefined;

  async function shutDown(): Promise<void> {
    await relay?.close(settings.shutdownTimeout);
    stop.abort();
    await reporting.close();
    admin?.close().closeAllConnections();
  }

  try {
    const { routes, engine, scan } = settings;
    const recorder = checks?.watching(reporting.recorder) ?? reporting.recorder;
    const observe = observing(new Observer({ recorder, log, routes, engine, scan }), log);
    const host = settings.rewriteHost ? new URL(settings.upstream).host : undefined;
    relay = new Relay({ dial, observe, admit: admission.admit, traffic, host }, settings.tls);
    const adminRoutes = [
      page("/livez", () => ({ status: 200, body: "ok\n" })),
      // Not tied to the upstream: while that is down, the 502s are what there is to count.
      page("/readyz", () => (closed ? { status: 503, body: "shutting down\n" } : { status: 200, body: "ok\n" })),
      metricsPage(reporting),
      ...(checks ? [checks.route] : []),
    ];
    admin = adminServer(adminRoutes, settings.adminTls, log);
    return {
      urls: {
        listen: settings.listen ? await listen(relay.server, settings.listen, "listen", log) : undefined,
        admin: settings.admin ? await listen(admin, settings.admin, "admin", log) : undefined,
      },
      reload(next): void {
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
