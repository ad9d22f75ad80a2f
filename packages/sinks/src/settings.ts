import { basename, extname } from "node:path";
import { kafkaConnection, topicOfSpec } from "@outturn/kafka/settings";
import { near } from "@outturn/model";
import {
  awsRegion,
  clientTls,
  duration,
  httpUrl,
  proxy,
  secretFile,
  size,
  withoutSecrets,
  written,
} from "@outturn/runtime/settings";
import { z } from "zod";
import { withoutPath } from "./shown-url.ts";

const pattern = z.union([z.string(), z.number(), z.boolean()]);
const rules = z
  .array(
    z
      .record(z.string(), z.union([pattern, z.array(pattern).min(1)]))
      .refine((rule) => Object.keys(rule).length > 0, "A rule needs a key, such as metric or outcome."),
  )
  .default([]);

const filter = z.strictObject({
  include: rules.describe(
    "Rules, of which a series must fit one. A rule maps metric, type, cluster, node or an attribute to patterns with *.",
  ),
  exclude: rules.describe("Rules of the same form. A series that fits one is left out."),
});

const everySink = {
  filter: filter.prefault({}).describe("Which series this sink gets. By default, all."),
  timeout: duration("10ms", "1h").prefault("30s").describe("The deadline of one attempt to send a batch."),
  interval: duration("10ms", "1h")
    .optional()
    .describe("Sends one batch in this time, with the increases added up. By default, one in each gateway.interval."),
  incidents: z
    .boolean()
    .optional()
    .describe("True adds records of the type incident. Off by default, except where a sink sends nothing else."),
};

const SERIES_ONLY = {
  path: ["incidents"],
  error: "This format carries only series. Add a sink of the type alertmanager or webhook, or one that sends JSON.",
};
const NOTICES_ONLY = { path: ["incidents"], error: "This sink sends nothing but incidents. Leave the key out." };

const headerValue = z.string().regex(/^[\t\x20-\x7e]*$/, "Only printable ASCII fits in a header.");

/** Keys that must fit a pattern. Left to itself, zod would say no more than that a key is invalid. */
function keyed<Value extends z.ZodType>(names: RegExp, rule: string, value: Value): z.ZodRecord<z.ZodString, Value> {
  return z.record(z.string().regex(names, rule), value, {
    error: (issue) => (issue.code === "invalid_key" ? rule : undefined),
  });
}

const overHttp = {
  headers: keyed(
    /^(?!(?:[Cc]ontent-[Ll]ength|[Tt]ransfer-[Ee]ncoding|[Cc]onnection|[Kk]eep-[Aa]live|[Uu]pgrade|[Ee]xpect)$)[\w.-]+$/,
    "A header's name is made of letters, digits and dashes, and is not one that governs the connection.",
    headerValue,
  )
    .default({})
    .describe("Extra request headers. They cannot replace those that the protocol sets."),
  basicAuth: z
    .strictObject({
      username: z.string().describe("The user's name."),
      password: z.string().optional().describe("The user's password."),
      passwordFile: secretFile.optional().describe("A file with the password, which may change at any time."),
    })
    .refine(
      ({ password, passwordFile }) => (password === undefined) !== (passwordFile === undefined),
      "Give either password or passwordFile.",
    )
    .optional()
    .describe("Credentials for basic authentication."),
  bearerToken: headerValue.min(1).optional().describe("A token to send as Authorization: Bearer."),
  bearerTokenFile: secretFile.optional().describe("A file with such a token, which may change at any time."),
  sigv4: z
    .strictObject({
      region: awsRegion.describe("The receiver's AWS region."),
      service: z
        .string()
        .regex(/^[a-z\d-]+$/, "Write the signing name of an AWS service, such as aps.")
        .default("aps")
        .describe("The service's signing name. aps is Amazon Managed Service for Prometheus."),
    })
    .optional()
    .describe("Signs requests for AWS, with credentials from its standard chain."),
  proxy: proxy.optional().describe("The URL of an HTTP proxy, or env for HTTP_PROXY, HTTPS_PROXY and NO_PROXY."),
  retryStatuses: z
    .array(z.int().min(300).max(599))
    .default([])
    .describe("Further HTTP statuses after which a request is retried and not dropped."),
  tls: clientTls.optional().describe("Trust and client certificate for an https URL."),
};
export type HttpSettings = z.output<z.ZodObject<typeof overHttp>> & { readonly url: string };

function hasOneLogin({ basicAuth, bearerToken, bearerTokenFile, sigv4 }: HttpSettings): boolean {
  return [basicAuth, bearerToken, bearerTokenFile, sigv4].filter(Boolean).length <= 1;
}
const ONE_LOGIN = "Give basicAuth or bearerToken, not both. bearerTokenFile or sigv4 takes the place of either.";

const stdout = z.strictObject({
  type: z.literal("stdout").describe("Writes records to standard output."),
  format: z
    .enum(["auto", "json", "text"])
    .default("auto")
    .describe("JSON lines or aligned text. With auto, a terminal gets text."),
  ...everySink,
});
export type StdoutSettings = z.output<typeof stdout>;

const prometheus = z
  .strictObject({
    type: z.literal("prometheus").describe("Sends every series by Prometheus remote write."),
    url: httpUrl.describe("The remote-write endpoint. A URL with no path gets /api/v1/write."),
    version: z
      .literal([1, 2])
      .default(1)
      .describe("The version of remote write. 2 falls back to 1 if the receiver does not know it."),
    externalLabels: keyed(
      /^(?!__(?!replica__$)|(?:job|instance|le|partition)$)[a-zA-Z_]\w*$/,
      "A label is made of letters, digits and _. job, instance, le, partition and __* are taken, except __replica__.",
      written((text) => {
        if (text === "") throw new Error("A label cannot be empty.");
        return text;
      }),
    )
      .default({})
      .describe("Labels for every series, such as replica or __replica__ for each gateway of a pair."),
    nativeHistograms: z
      .boolean()
      .default(true)
      .describe("False sends only the count and sum of an exponential histogram, for receivers without native ones."),
    maxSamples: z.int().min(1).max(20_000).default(5000).describe("The most samples in one request."),
    maxAge: duration("1s")
      .prefault("30m")
      .describe("A backlog older than this is merged into a newer batch, since the receiver would refuse it."),
    ...overHttp,
    ...everySink,
  })
  .refine(hasOneLogin, ONE_LOGIN)
  .refine(({ incidents }) => !incidents, SERIES_ONLY);
export type PrometheusSettings = z.output<typeof prometheus>;

const kafka = z
  .strictObject({
    type: z.literal("kafka").describe("Produces to a Kafka topic."),
    ...kafkaConnection,
    format: z.enum(["json", "otlp"]).default("json").describe("One JSON record in each message, or OTLP protobuf."),
    compression: z.enum(["gzip", "none"]).default("gzip").describe("How messages are compressed."),
    maxBytes: size("1kb", "64mb")
      .prefault("512kb")
      .describe("The most bytes in one produce request, before compression. A broker's lower limit is found by trial."),
    ...everySink,
  })
  .refine(({ incidents, format }) => !incidents || format === "json", SERIES_ONLY);
export type KafkaSettings = z.output<typeof kafka>;

const otlp = z
  .strictObject({
    type: z.literal("otlp").describe("Forwards by OTLP over HTTP, to an OpenTelemetry back end or another gateway."),
    url: httpUrl.describe("The OTLP endpoint. A URL with no path gets /v1/metrics."),
    temporality: z
      .enum(["cumulative", "delta"])
      .default("cumulative")
      .describe("The totals of every series, or the increases of those that changed."),
    compression: z.enum(["gzip", "none"]).default("gzip").describe("How requests are compressed."),
    ...overHttp,
    ...everySink,
  })
  .refine(hasOneLogin, ONE_LOGIN)
  .refine(({ incidents }) => !incidents, SERIES_ONLY);
export type OtlpSettings = z.output<typeof otlp>;

const alertmanager = z
  .strictObject({
    type: z.literal("alertmanager").describe("Raises an alert for each incident, and resolves it."),
    url: httpUrl.describe("Alertmanager's address, with its path prefix if it has one."),
    ...overHttp,
    ...everySink,
  })
  .refine(hasOneLogin, ONE_LOGIN)
  .refine(({ incidents }) => incidents !== false, NOTICES_ONLY)
  .refine(({ interval = 0 }) => interval <= 60_000, {
    path: ["interval"],
    error: "An alert must be repeated every minute. Write at most 1m, or set Alertmanager's group_interval.",
  });
export type AlertmanagerSettings = z.output<typeof alertmanager>;

const secretUrl = written((text) => {
  if (httpUrl.safeParse(text).success) return text;
  throw new Error("It is not a URL. Write one that starts with http:// or https://.");
});

const webhook = z
  .strictObject({
    type: z.literal("webhook").describe("Posts a notice when an incident opens, gets worse or closes."),
    url: secretUrl.describe("Where to post. Its path and query are kept out of every message."),
    format: z.enum(["json", "slack"]).default("json").describe("The incidents as JSON, or a message for Slack."),
    ...overHttp,
    ...everySink,
  })
  .refine(hasOneLogin, ONE_LOGIN)
  .refine(({ incidents }) => incidents !== false, NOTICES_ONLY);
export type WebhookSettings = z.output<typeof webhook>;

const custom = z.strictObject({
  type: z.literal("module").describe("Loads a sink of your own."),
  module: z.string().min(1).describe("A path, or the name of a package installed in the working directory."),
  options: z.record(z.string(), z.unknown()).default({}).describe("What the module's default export is called with."),
  ...everySink,
});
export type ModuleSettings = z.output<typeof custom>;

export const sinksSettings = keyed(
  /^[a-zA-Z\d][\w.-]{0,63}$/,
  "A sink's name is up to 64 letters, digits, dots, dashes and _.",
  z.discriminatedUnion("type", [stdout, prometheus, kafka, otlp, alertmanager, webhook, custom], {
    error: "A sink needs a type: stdout, prometheus, kafka, otlp, alertmanager, webhook or module.",
  }),
).describe("Where records go, by name. A sink keeps its place in the outbox for as long as it keeps its name.");

const SPECS: ReadonlyMap<string, string> = new Map([
  ["stdout", "stdout"],
  ["prometheus", "prometheus=URL"],
  ["kafka", "kafka=BROKERS/TOPIC"],
  ["otlp", "otlp=URL"],
  ["alertmanager", "alertmanager=URL"],
  ["webhook", "webhook=URL"],
]);

/** Alone, these words name a package, as they did before there were such sinks. */
const ALSO_PACKAGES = new Set(["alertmanager", "webhook"]);

/** Reads the value of `--sink` into a name and settings, which are yet to be checked by `sinksSettings`. */
export function sinkOfSpec(spec: string): [name: string, settings: Record<string, unknown>] {
  const [, type = spec, target] = /^([\w-]+)=(.*)$/s.exec(spec) ?? [];
  const topic = topicOfSpec(spec);
  if (spec === "stdout") return [type, { type }];
  if (SPECS.get(type)?.endsWith("=URL") && target) return [type, { type, url: target }];
  if (topic) return [type, { type, ...topic }];

  const shown =
    target === undefined
      ? withoutPath(spec)
      : `${type}=${type === "kafka" ? withoutSecrets(target) : withoutPath(target)}`;
  const refusal = `"${shown}" is not a sink.`;
  if (SPECS.has(type) && !ALSO_PACKAGES.has(spec)) throw new Error(`${refusal} Write ${SPECS.get(type)}.`);
  const meant = target === undefined ? undefined : near(type, SPECS.keys());
  if (meant) throw new Error(`${refusal} Did you mean ${SPECS.get(meant)}?`);
  if (target !== undefined || spec === "" || spec.includes("://")) {
    throw new Error(`${refusal} Write ${[...SPECS.values()].join(", ")} or a module's path.`);
  }
  const name = basename(spec, extname(spec)).replace(/^[^a-zA-Z\d]+|[^\w.-]/g, "");
  return [name.slice(0, 60) || "module", { type: "module", module: spec }];
}
