import { randomBytes } from "node:crypto";
import type { Readable } from "node:stream";
import type { Log } from "@outturn/model";
import type { ServerTls } from "@outturn/runtime/settings";
import type { NamedSink } from "@outturn/sinks";
import type { FastifyInstance } from "fastify";
import type { Health } from "../health/health.ts";
import type { IncidentsReader } from "../incidents/reader.ts";
import type { Reader } from "../ledger/reader.ts";
import type { Intake } from "../otlp/intake.ts";
import { grpcHandler } from "../receive/otlp-grpc.ts";
import { addOtlpRoutes } from "../receive/otlp-http.ts";
import { Receiver } from "../receive/receiver.ts";
import { logsSignal, metricsSignal } from "../receive/signal.ts";
import { Tokens } from "../server/access/tokens.ts";
import { serveGrpc } from "../server/grpc-server.ts";
import { serveHttp } from "../server/http-server.ts";
import type { Listening } from "../server/listen.ts";
import { followCertificate } from "../server/rotation.ts";
import { checkTokenChange, isLoopback } from "../settings/access.ts";
import type { HealthSettings } from "../settings/health.ts";
import type { IncidentsSettings } from "../settings/incidents.ts";
import type { AccessSettings, GatewaySettings } from "../settings/index.ts";
import type { Processor } from "../settings/processors.ts";
import type { OwnMetrics } from "../telemetry/own-metrics.ts";
import { addBackup } from "./backup.ts";
import { addComponents } from "./components/routes.ts";
import { addConsoleFiles } from "./console-files.ts";
import { addHealth } from "./health.ts";
import { addIncidents } from "./incidents.ts";
import { addIndexing } from "./indexing.ts";
import { addNodes } from "./nodes.ts";
import { addOpenApi } from "./openapi.ts";
import { addPermissions } from "./permissions.ts";
import { addPipeline, type PipelineStatus } from "./pipeline.ts";
import { addPressure } from "./pressure.ts";
import { addProbes, type Readiness } from "./probes.ts";
import { addQuery } from "./query.ts";
import { addRestActions } from "./rest-actions.ts";
import { addRunbook } from "./runbook.ts";
import { addUsage } from "./usage.ts";

/** What the listeners serve: one partition, or a fleet. */
export interface Backend extends Intake, Reader, PipelineStatus, Readiness {
  /** A copy of its store, if that is the only one. */
  backup?(): Readable;
  /** Adds what it needs of its own to the API, before the other routes. */
  extend?(app: FastifyInstance): void;
  /** Called before the listeners show a new certificate, which they do when it resolves. */
  announce?(tls: ServerTls): Promise<void>;
}

export interface ServeOptions {
  readonly settings: GatewaySettings;
  readonly access: AccessSettings;
  readonly log: Log;
  /** A folder of static files to serve at `/`, without a token. */
  readonly console?: string | undefined;
}

export interface GatewayOptions extends ServeOptions {
  readonly processors: Processor[];
  readonly health?: HealthSettings | undefined;
  readonly incidents?: IncidentsSettings | undefined;
  /** Whoever opened them closes them, after the gateway. */
  readonly sinks: NamedSink[];
}

interface LocalListener {
  readonly url: string;
  /** The ingest token that the gateway started with, since a sidecar sends one token to all of its gateways. */
  readonly token: string;
  /** Takes the ingest token's place while none is set. */
  readonly spareToken: string;
}

export interface Gateway {
  /** A listener that is off has no address. */
  readonly urls: { readonly http?: string; readonly grpc?: string };
  /**
   * Opens a plain listener on loopback for the sidecar of `run`, whatever the listeners, TLS and tokens are. It has the
   * port and the spare token of `earlier`, if that is given.
   */
  openLocal(earlier?: LocalListener): Promise<LocalListener>;
  /** For a reader in this process, whatever the listeners, TLS and tokens are. */
  readonly incidents: IncidentsReader | undefined;
  /** Throws if `setTokens` must not be given these. */
  checkAccess(access: AccessSettings): void;
  /** Replaces the tokens, with no connection dropped. */
  setTokens(access: AccessSettings): void;
  close(): Promise<void>;
}

/** Opens the listeners. If one fails, none stays open. */
export async function serve(
  backend: Backend,
  ownMetrics: OwnMetrics,
  options: ServeOptions,
  health?: Health,
  incidents?: IncidentsReader,
): Promise<Gateway> {
  const { settings, access, log } = options;
  const tokens = new Tokens(access);
  const signals = [metricsSignal(backend), ...(health ? [logsSignal(health.intake)] : [])];
  const receiver = new Receiver(signals, settings.receive, ownMetrics, log);
  const common = { bodyTimeoutMs: settings.receive.timeout, ownMetrics, log };
  let spareToken = randomBytes(32).toString("base64url");
  const localTokens = new Tokens({ ingestToken: access.ingestToken ?? spareToken });
  const open: Listening[] = [];
  let stopFollowing: (() => void) | undefined;
  let hasOwnSidecar = false;
  const urls: { http?: string; grpc?: string } = {};

  function addRoutesForNodes(app: FastifyInstance): void {
    addOtlpRoutes(app, receiver);
    health?.lines.addRoute(app);
  }

  async function addAllRoutes(app: FastifyInstance): Promise<void> {
    backend.extend?.(app);
    await addOpenApi(app);
    addRoutesForNodes(app);
    addProbes(app, backend);
    addPermissions(app, tokens, () => hasOwnSidecar);
    addPipeline(app, backend);
    addBackup(app, backend.backup?.bind(backend), log);
    for (const addRoutes of [addRestActions, addIndexing, addUsage, addPressure, addQuery, addNodes])
      addRoutes(app, backend);
    if (incidents) addIncidents(app, backend, incidents);
    if (health) {
      addHealth(app, health);
      addComponents(app, backend, health.reader);
    }
    addRunbook(app);
    if (options.console) await addConsoleFiles(app, options.console);
  }

  function keep(listening: Listening): string {
    open.push(listening);
    return listening.url;
  }

  async function close(): Promise<void> {
    stopFollowing?.();
    await Promise.all(open.splice(0).map((listening) => listening.close()));
  }

  try {
    const { http, grpc, tls } = settings;
    if (http) {
      // A token already defeats DNS rebinding. Beyond loopback, the gateway knows its names only from access.hosts.
      const checkHost = !tokens.required && (isLoopback(http.host) || access.hosts.length > 0);
      const policy = { tokens, hosts: checkHost ? access.hosts : undefined };
      urls.http = keep(await serveHttp({ ...common, at: http, tls, policy }, addAllRoutes));
    }
    if (grpc) urls.grpc = keep(await serveGrpc(grpc, tls, grpcHandler(receiver, tokens)));
    if (tls) stopFollowing = followCertificate(tls, open, backend.announce, log);
  } catch (error) {
    await close();
    throw error;
  }

  return {
    urls,
    incidents,
    close,
    checkAccess: (next) => checkTokenChange(tokens.required, next),
    setTokens(next): void {
      tokens.replace(next);
      localTokens.replace({ ingestToken: next.ingestToken ?? spareToken });
    },
    async openLocal(earlier): Promise<LocalListener> {
      spareToken = earlier?.spareToken ?? spareToken;
      localTokens.replace({ ingestToken: access.ingestToken ?? spareToken });
      hasOwnSidecar = true;
      const policy = { tokens: localTokens, hosts: undefined };
      const at = { host: "127.0.0.1", port: earlier ? Number(new URL(earlier.url).port) : 0 };
      const url = keep(await serveHttp({ ...common, at, tls: undefined, policy }, addRoutesForNodes));
      return { url, token: access.ingestToken ?? spareToken, spareToken };
    },
  };
}
