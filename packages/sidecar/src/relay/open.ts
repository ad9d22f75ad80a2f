import type { Socket } from "node:net";
import { type Log, LogOnce } from "@outturn/model";
import { Observer, type ObserverOptions } from "@outturn/opensearch";
import { ClientNamer } from "../http/client-name.ts";
import type { SidecarSettings } from "../settings.ts";
import type { RelayContext } from "./connection.ts";
import { DescriptorBudget } from "./descriptors.ts";
import { dialer } from "./dial.ts";
import type { Observe } from "./in-flight-request.ts";
import { Relay } from "./relay.ts";
import { RelayStats } from "./stats.ts";
import type { StatsSnapshot } from "./stats-snapshot.ts";

export interface RelayOptions {
  readonly settings: SidecarSettings;
  readonly recorder: ObserverOptions["recorder"];
  readonly admit?: RelayContext["admit"];
  readonly log: Log;
}

/** What serves the clients' sockets, whether in this process or in several workers. */
export interface OpenRelay {
  /** Takes a socket from which nothing has been read. */
  accept(socket: Socket): void;
  /** Closes each present connection once its requests are answered. */
  drain(): void;
  snapshot(): StatsSnapshot;
  /** Resolves once what was relayed so far is in the recorder, or after `limitMs`. Workers send theirs unasked. */
  caughtUp?(limitMs: number): Promise<void>;
  /** Drains the requests in flight. When it resolves, their counts are in the recorder. */
  close(): Promise<void>;
}

const SNIFF_WARNING =
  "a client asked for the nodes' addresses. If it is sniffing, it will bypass the sidecar and go uncounted. " +
  "Turn sniffing off in the client, or point the node's http.publish_host and http.publish_port at the sidecar";

function observing(observer: Observer, clients: ClientNamer, log: Log): Observe {
  const logOnce = new LogOnce(log);
  return (head) => {
    const exchange = observer.begin(head.method, head.target, head.contentType, head.contentEncoding);
    exchange.sentBy((status) => clients.nameOf(head, status));
    if (exchange.route.sniff) logOnce.began("sniff", SNIFF_WARNING);
    return exchange;
  };
}

export function openRelay({ settings, recorder, admit, log }: RelayOptions): OpenRelay {
  const { routes, engine, scan, pathPrefix, forwardedFor, logSamples } = settings;
  const stats = new RelayStats(log);
  const clients = new ClientNamer(settings.clientFrom);
  const observe = observing(
    new Observer({ recorder, log, routes, engine, scan, pathPrefix, logSamples }),
    clients,
    log,
  );
  const host = settings.rewriteHost ? new URL(settings.upstream).host : undefined;
  const descriptors = new DescriptorBudget();
  const closed = new AbortController();
  const watch = { log, signal: closed.signal };
  const dial = dialer(settings, descriptors, watch);
  const relay = new Relay(
    { dial, observe, keptHeaders: clients.headers, admit, stats, host, forwardedFor },
    settings,
    descriptors,
    watch,
  );
  return {
    accept: (socket) => relay.accept(socket),
    drain: () => relay.drain(),
    caughtUp: (limitMs) => relay.reading.caughtUp(limitMs),
    snapshot: () => stats.snapshot(),
    close: () => relay.close(settings.shutdownTimeout).finally(() => closed.abort()),
  };
}
