import type { IncomingMessage, Server, ServerResponse } from "node:http";
import type { ResourceMetrics } from "@opentelemetry/sdk-metrics";
import { messageOf } from "@outturn/model";
import { type Component, ComponentStats } from "./components/stats.ts";
import { ExportPipeline } from "./export/pipeline.ts";
import { pushSettings } from "./export/push-settings.ts";
import { fastifyHealth, type HealthEndpoints, healthEndpoints } from "./health/endpoints.ts";
import { HealthMonitor, timingOf } from "./health/monitor.ts";
import { CHECK_KEYS, type CheckOptions } from "./health/plugin.ts";
import { HealthPush } from "./health/push.ts";
import {
  type ExpressErrorMiddleware,
  type ExpressMiddleware,
  expressErrorMiddleware,
  expressMiddleware,
} from "./hooks/express.ts";
import { type FastifyPlugin, fastifyPlugin } from "./hooks/fastify.ts";
import { type AnyRequest, RequestTracker } from "./hooks/request-tracker.ts";
import type { Instrument } from "./instrument.ts";
import { type OutturnOptions, usableOptions } from "./options.ts";
import type { ActionLike } from "./record/actions.ts";
import { Attempt } from "./record/attempt.ts";
import { Recorder } from "./record/recorder.ts";
import { type Handlers, type Listener, listen, type Tracked, track } from "./record/track.ts";
import { safeLog, Troubles } from "./troubles.ts";
import { unknownKeys } from "./unknown-keys.ts";

/** The library. Its functions need no `this`, and none throws an error of its own. */
export interface Outturn {
  readonly cluster: string;
  readonly node: string;
  readonly recorder: Recorder;

  /** Runs `work` and counts it as one request when it returns, throws or settles. */
  track<T>(action: ActionLike, work: (attempt: Attempt) => T): Tracked<T>;
  /** For callback code: counts one request, at the first call of `onResponse` or `onFailure`. */
  listener<Response = unknown>(action: ActionLike, handlers?: Handlers<Response>): Listener<Response>;
  /** Begins a request that the caller ends. */
  begin(action: ActionLike): Attempt;

  /** For `app.register`. Counts every request under its route's name. */
  readonly fastify: FastifyPlugin;
  /** For `app.use`, before the routes. Counts every request under its route's name. */
  readonly express: ExpressMiddleware;
  /** For `app.use`, after the routes. Gives failed requests their reason. */
  readonly expressErrors: ExpressErrorMiddleware;
  /** Counts every request of a `node:http` or `node:https` server. */
  http(server: Server, actionOf?: (request: IncomingMessage) => ActionLike | undefined): void;
  /** Counts one HTTP request when its reply ends or its client leaves. */
  watch(request: IncomingMessage, response: ServerResponse, action?: ActionLike): Attempt;
  /** The attempt of a request that a hook counts, to record items on. */
  attemptOf(request: AnyRequest): Attempt;

  /** Registers a part of the application, whose health is then checked. It can declare stats too. */
  component(id: string, options?: CheckOptions): Component;
  /** Serves the components' health endpoints, for `app.use` or a `node:http` handler. */
  readonly health: HealthEndpoints;
  /** The same for `app.register`. */
  readonly fastifyHealth: FastifyPlugin;

  /** Adds metrics to every export. Returns a function that takes them out again. */
  observe(...instruments: Instrument[]): () => void;
  /** What an export would hold now. */
  collect(): ResourceMetrics;
  /** Exports now. Resolves within `flushTimeout`, to whether every destination accepted the export. */
  flush(): Promise<boolean>;
  /** Sends a final export, which tells the gateways that this node has left, and stops. Resolves like `flush`. */
  shutdown(): Promise<boolean>;
}

/** Sets up counting and the push. An invalid option is logged and ignored. */
export function createOutturn(given: OutturnOptions = {}): Outturn {
  const log = safeLog(given?.log);
  const troubles = new Troubles(log);
  const complain = (fault: string): void => log.error({ code: "OUTTURN_CONFIG_INVALID" }, fault);
  const options = usableOptions(given, complain);
  const settings = pushSettings(options, complain);
  const recorder = options.recorder ?? new Recorder();
  recorder.retention.fallbackLog = log;
  const counting = { recorder, troubles, classify: options.classify };
  const requests = new RequestTracker(counting);
  const pipeline = new ExportPipeline(options, settings, recorder, troubles);
  const monitor = options.monitor ?? new HealthMonitor(timingOf(options.health, complain));
  const healthPush = new HealthPush(monitor, pipeline.clients, settings, troubles);
  const stats = new ComponentStats((instrument) => pipeline.observe([instrument]), complain, recorder.retention);
  pipeline.observe([healthPush.dropped]);
  pipeline.alsoFlush = (signal): Promise<void> => healthPush.flush(signal);

  return {
    cluster: settings.cluster,
    node: settings.node,
    recorder,
    track: (action, work) => track(new Attempt(counting, action), work),
    listener: (action, handlers) => listen(new Attempt(counting, action), handlers),
    begin: (action) => new Attempt(counting, action),
    fastify: fastifyPlugin(requests),
    express: expressMiddleware(requests),
    expressErrors: expressErrorMiddleware(requests),
    http: (server, actionOf) => requests.watchServer(server, actionOf),
    watch: (request, response, action) => requests.watch(request, response, action),
    attemptOf: (request) => requests.attemptOf(request),
    component(id, checks): Component {
      try {
        for (const fault of unknownKeys(checks, CHECK_KEYS, `${id}.`)) complain(fault);
        monitor.add(id, checks);
      } catch (error) {
        complain(messageOf(error));
      }
      return stats.of(id);
    },
    health: healthEndpoints(monitor),
    fastifyHealth: fastifyHealth(monitor),
    observe: (...instruments) => pipeline.observe(instruments),
    collect: () => pipeline.collect(),
    flush: () => pipeline.flush(),
    shutdown(): Promise<boolean> {
      if (!options.monitor) monitor.stop();
      return pipeline.shutdown().finally(() => healthPush.stop());
    },
  };
}
