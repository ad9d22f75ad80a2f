import { PRESSURE_MODES } from "@outturn/model";
import { indicesSettings, routesSettings, scanSettings } from "@outturn/opensearch/settings";
import {
  clientTls,
  duration,
  httpUrl,
  listener,
  secretFile,
  serverTls,
  size,
  withoutSecrets,
} from "@outturn/runtime/settings";
import { z } from "zod";
import { isAddressRange } from "./http/client-address.ts";
import { faultOfClientSource } from "./http/client-name.ts";

/** Such a password ends the URL's authority early, so the rest reads as a bad port, a path, a query or a fragment. */
const RAW_PASSWORD = /^https?:\/\/[^/?#]*:.*[/?#].*@/is;

const upstream = z
  .union([z.string(), z.number()])
  .refine(
    (text) => !RAW_PASSWORD.test(String(text)),
    "the password in the URL has a #, ? or /. Give it as OUTTURN_PROBE_PASSWORD with --probe-user, or write these as %23, %3F and %2F.",
  )
  .pipe(httpUrl)
  .superRefine((text, context) => {
    const { pathname, search, hash } = new URL(text);
    if (pathname === "/" && !search && !hash) return;
    context.addIssue({
      code: "custom",
      message: `"${withoutSecrets(text)}" has a path or query. Give only the scheme, host and port: targets are relayed unchanged.`,
    });
  });

const probe = z
  .strictObject({
    username: z.string().min(1).optional().describe("The user for the sidecar's own requests to the upstream."),
    password: z.string().optional().describe("That user's password."),
    passwordFile: secretFile.optional().describe("A file with that user's password, taken up when it changes."),
    authorization: z
      .string()
      .regex(/^[\x20-\x7e]+$/, "must be one line of printable ASCII.")
      .optional()
      .describe("A whole Authorization value, such as `ApiKey …`, in place of a user and password."),
    tls: clientTls.optional().describe("TLS for these requests only. The default is `upstreamTls`."),
    timeout: duration().prefault("5s").describe("How long to wait for each answer."),
  })
  .refine(
    (keys) => !keys.username === ((keys.password ?? keys.passwordFile) === undefined),
    "username and password go together. Give --probe-user, and OUTTURN_PROBE_PASSWORD or passwordFile.",
  )
  .refine(
    (keys) => !(keys.password !== undefined && keys.passwordFile),
    "Give either password or passwordFile, not both.",
  )
  .refine((keys) => !(keys.username && keys.authorization), "Give either username or authorization, not both.");

function hasReusePort(): boolean {
  const [major = 0, minor = 0] = process.versions.node.split(".").map(Number);
  return process.platform === "linux" && (major > 23 || (major === 23 && minor >= 1) || (major === 22 && minor >= 12));
}

const clientSource = z.string().superRefine((source, context) => {
  const message = faultOfClientSource(source);
  if (message) context.addIssue({ code: "custom", message });
});

const share = z.number().gt(0).max(1);

const pressure = z
  .strictObject({
    mode: z
      .enum(PRESSURE_MODES)
      .default("off")
      .describe("`shadow` records what would be refused, and `enforce` refuses it."),
    limit: size().prefault("256mb").describe("The most bytes of writes in flight."),
    softLimit: share.default(0.7).describe("The share of the limit from which a sick shard is refused."),
    lowWatermark: share.default(0.5).describe("The share of the limit above which new writes are paused."),
    maxPause: duration("0ms", "1m").prefault("1s").describe("The longest that a write is paused. 0ms pauses none."),
    minShardLimit: share.default(0.001).describe("The share of the limit that every shard starts with."),
    lowerFactor: share.default(0.75).describe("A shard's limit shrinks when its bytes fall to this share of it."),
    optimalFactor: share.default(0.85).describe("A shard's new limit makes its bytes this share of it."),
    upperFactor: share.default(0.95).describe("A shard's limit must grow when its bytes pass this share of it."),
    throughputWindow: z
      .int()
      .min(1)
      .max(100_000)
      .default(2000)
      .describe("How many successes make up a shard's recent throughput."),
    degradationFactor: z
      .number()
      .min(1)
      .default(5)
      .describe("A shard is sick when its lifetime throughput is more than this many times its recent one."),
    successTimeout: duration()
      .prefault("10s")
      .describe("A shard is sick after this long without a success, if more than `maxOutstanding` writes began since."),
    maxOutstanding: z
      .int()
      .min(0)
      .max(1e9)
      .default(10)
      .describe("How many writes may pile up on a shard with no success."),
    idleShards: z.int().min(0).max(1000).default(200).describe("How many idle shards keep their history."),
    layoutTtl: duration().prefault("30s").describe("How long an index's layout, or an alias's write index, is cached."),
  })
  .refine(
    (keys) => keys.lowerFactor <= keys.optimalFactor && keys.optimalFactor <= keys.upperFactor,
    "lowerFactor, optimalFactor and upperFactor must not fall, in that order.",
  );

export type PressureSettings = z.output<typeof pressure>;

export const PRESSURE_NEEDS_ONE_WORKER =
  "Indexing pressure needs one process to see all of a node's writes. Use one worker, or turn pressure off.";

const sidecarKeys = z.strictObject({
  upstream: upstream.describe("The node to relay to. A user and password in the URL serve only the sidecar's probes."),
  upstreamTls: clientTls.optional().describe("TLS to an https upstream."),
  rewriteHost: z
    .boolean()
    .default(false)
    .describe("Replaces each request's Host header with the upstream's, for a cluster behind a name-based router."),
  forwardedFor: z
    .boolean()
    .default(false)
    .describe("Sets each request's X-Forwarded-For to the client's address, in place of any that it sent."),
  proxyProtocol: z
    .array(z.string().refine(isAddressRange, "is not an address range. Write one such as 10.0.0.0/8 or ::1."))
    .default([])
    .describe("The address ranges of the balancers whose PROXY header is believed."),
  followUpstream: z
    .boolean()
    .default(false)
    .describe("While the upstream accepts no connections, refuses them too and fails /readyz."),
  connectTimeout: duration().prefault("10s").describe("How long to wait for a connection to the upstream."),
  probe: probe.prefault({}).describe("The sidecar's own requests to the upstream. Never used for a client's request."),
  listen: listener.prefault(9201).describe("Where clients connect."),
  tls: serverTls.optional().describe("TLS on `listen`."),
  admin: listener.prefault(9464).describe("Where /livez, /readyz and /metrics are served."),
  adminTls: serverTls.optional().describe("TLS on `admin`."),
  reusePort: z
    .boolean()
    .default(false)
    .refine(
      (on) => !on || hasReusePort(),
      "needs Linux, and Node 22.12, 23.1 or later. Socket activation needs neither.",
    )
    .describe("Lets a successor open both listeners while this process still has them."),
  gateway: z
    .array(httpUrl)
    .default([])
    .describe("The gateways to push to. With none, and no OTEL_* endpoint, nothing is pushed."),
  gatewayTls: clientTls.optional().describe("TLS to https gateways."),
  cluster: z.string().min(1).optional().describe("The cluster's name. The default is the upstream's own."),
  node: z.string().min(1).optional().describe("The node's name. The default is the upstream's own."),
  namesTimeout: duration()
    .prefault("5s")
    .describe("How long counts wait for the upstream to tell its names before they go out under interim ones."),
  interval: duration("10ms", "1h")
    .optional()
    .describe("The time between two pushes. The default is OTEL_METRIC_EXPORT_INTERVAL, else 5s."),
  engine: z
    .boolean()
    .default(true)
    .describe("False if the upstream is another HTTP service: only `routes` name actions, and no body is read."),
  pathPrefix: z
    .string()
    .regex(/^(\/[\w.~%:@+-]+)*\/?$/, "Write a path such as /search.")
    .optional()
    .describe("The path under which the upstream serves the engine. Actions are named without it, and probes use it."),
  routes: routesSettings.describe("Names for the actions of further routes."),
  indices: indicesSettings,
  clientFrom: z
    .array(clientSource)
    .max(10)
    .default(["user-agent"])
    .describe(
      "What names a failure's `client`: the first present of `user-agent`, `user`, `address` and `header:NAME`.",
    ),
  logSamples: z
    .boolean()
    .default(false)
    .describe("Logs one raw error message a minute for each cause and index. They hold users' data."),
  scan: scanSettings.describe("Limits on reading bodies. Past one, the scan stops and the traffic goes on."),
  pressure: pressure.prefault({}).describe("Indexing pressure. SIGHUP applies changes here."),
  workers: z.int().min(1).max(64).default(1).describe("How many processes relay. They report as one node."),
  state: z
    .string()
    .min(1)
    .optional()
    .describe("A folder that keeps the counts which no gateway has yet, through a stop or a kill."),
  stateIsTemporary: z
    .boolean()
    .default(false)
    .describe("That folder may go at a stop, as an emptyDir does. A stop then also waits for a gateway."),
  shutdownTimeout: duration()
    .prefault("20s")
    .describe("How long a shutdown waits for the requests in flight and, without `state`, for a gateway."),
});

export const sidecarSettings = sidecarKeys.refine(({ workers, pressure }) => workers === 1 || pressure.mode === "off", {
  path: ["workers"],
  message: PRESSURE_NEEDS_ONE_WORKER,
});

export type SidecarSettings = z.output<typeof sidecarSettings>;
