/** From best to worst. The position is the value of the gauge `outturn.health.status`. */
export const INDICATORS = ["GREEN", "YELLOW", "RED"] as const;
export const HEALTH_MESSAGES = ["Initialized", "Alive", "Ready", "Waiting", "Initializing", "Error"] as const;
export const CHECK_TYPES = ["Startup", "Liveness"] as const;
export const TRIGGER_TYPES = ["Startup", "Time-Based", "Manual"] as const;

export type Indicator = (typeof INDICATORS)[number];
export type HealthMessage = (typeof HEALTH_MESSAGES)[number];
export type CheckType = (typeof CHECK_TYPES)[number];
export type TriggerType = (typeof TRIGGER_TYPES)[number];

/** A plugin's id stands in URL paths and in labels. */
export const PLUGIN_ID = /^\w[\w.:-]{0,127}$/;

/** Names with their states, one pair to an object: `[{"mail": "not available"}]`. */
export type NamedStates = readonly Readonly<Record<string, string>>[];

/** One check of one plugin on one node. Times are ISO 8601, and null where it has never happened. */
export interface HealthEntry {
  readonly timestamp: string;
  readonly cluster: string;
  readonly nodeId: string;
  readonly pluginId: string;
  readonly healthCheckType: CheckType;
  readonly triggerType: TriggerType;
  readonly pingCount: number;
  readonly requestTimestamp: string;
  /** In seconds. */
  readonly responseTime: number;
  readonly statusCode: number;
  readonly pluginVersion?: string | undefined;
  readonly responseMessage: HealthMessage;
  readonly responseDescription: string;
  readonly indicator: Indicator;
  readonly dependencies: NamedStates;
  readonly indices: NamedStates;
  readonly customMessage: Readonly<Record<string, unknown>>;
  readonly startupTime: string | null;
  readonly lastAlive: string | null;
  readonly lastReady: string | null;
}

/** A health entry as its node sends it. The export's resource supplies the cluster and the node. */
export type HealthResult = Omit<HealthEntry, "cluster" | "nodeId">;

/** The answer of `GET /api/health/startup` and `POST /api/health/liveness`, by cluster, node and plugin. */
export interface HealthAnswer<Entry = HealthEntry> {
  readonly healthStatus: readonly Entry[];
}

/** The answer of `GET /api/health`. `since` is when the plugin took its present colour on that node. */
export type LatestHealth = HealthAnswer<HealthEntry & { readonly since: string }>;

/** The answer of `GET /api/health/logs`, newest first. `next` is the next page's `?after=`, and null on the last. */
export interface HealthLogs extends HealthAnswer<HealthEntry & { readonly responseStatusCode: number }> {
  readonly next: string | null;
}

/** How checks are timed, on a node and in the gateway. */
export const HEALTH_DEFAULTS = {
  initialDelaySeconds: 0,
  pingWaitSeconds: 5,
  maxPingLimit: 12,
  requestTimeOutSeconds: 5,
  triggerIntervalSeconds: 30,
  deepIntervalSeconds: 60,
};
export type HealthTiming = Readonly<typeof HEALTH_DEFAULTS>;

/** How a result travels: an OTLP log record of this event, whose body is the result as JSON text. */
export const HEALTH_EVENT = {
  name: "outturn.health.result",
  /** Attribute: `process:sequence`. With the timestamp, it tells a result that is sent again from a new one. */
  id: "log.record.uid",
  /** Attribute: the seconds between the node's timed checks. */
  interval: "check.interval",
  /** Attributes: the manual run that the result answers, and how many plugins the node checks in it. */
  run: "check.run",
  runSize: "check.run_size",
  /** The longest body, in bytes. */
  maxBytes: 16 * 1024,
  /** The most plugins on one node. */
  maxPlugins: 500,
} as const;

/**
 * The gateway's stream of manual check triggers: one JSON object a line, and an empty line every `heartbeat`
 * milliseconds.
 */
export const TRIGGER_LINE = { path: "/api/health/triggers", type: "application/x-ndjson", heartbeat: 20_000 } as const;

/** The gateway's request for a manual check. `timeout` is in milliseconds. */
export interface HealthTrigger {
  readonly run: string;
  readonly timeout: number;
}
