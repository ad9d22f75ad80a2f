// What was probably meant by an unknown key or value. No suggestion is better than a wrong one.
import { near } from "@outturn/model";
import { childOf, type JsonSchema, schemaAt } from "./json-schema.ts";
import type { Path } from "./layer.ts";

/** Each of our keys, with what Prometheus, the OpenTelemetry Collector and Kafka's clients call it. */
const OTHER_NAMES: Readonly<Record<string, string>> = {
  sinks: "exporters remote_write outputs",
  gateway: "receivers",
  upstream: "endpoint url target",
  url: "endpoint metrics_endpoint api_url",
  listen: "port listen_address address",
  http: "endpoint port listen listen_address",
  data: "directory storage path",
  state: "directory storage",
  tls: "tls_config tls_server_config ssl",
  upstreamTls: "tls_config",
  ca: "ca_file ca_pem ca_cert",
  clientCa: "client_ca_file ca_file ca",
  cert: "cert_file cert_pem crt certificate",
  key: "key_file key_pem private_key",
  servername: "server_name_override",
  rejectUnauthorized: "insecure insecure_skip_verify skip_verify",
  timeout: "remote_timeout scrape_timeout",
  interval: "scrape_interval collection_interval flush_interval batch_send_deadline",
  headers: "http_headers",
  proxy: "proxy_url proxy_from_environment",
  basicAuth: "auth",
  bearerToken: "authorization credentials token",
  bearerTokenFile: "credentials_file token_file",
  probe: "basic_auth auth",
  username: "user",
  filter: "write_relabel_configs metric_relabel_configs",
  maxSamples: "max_samples_per_send queue_config",
  maxAge: "sample_age_limit",
  maxBytes: "max_message_bytes",
  maxSize: "max_request_body_size max_recv_msg_size_mib",
  nativeHistograms: "send_native_histograms",
  version: "protobuf_message",
  retryStatuses: "retry_on_http_429",
  format: "encoding",
  brokers: "bootstrap_servers bootstrap.servers",
  group: "group_id group.id",
  sasl: "auth",
  oauth: "oauth2",
};

const OTHER_VALUES: Readonly<Record<string, string>> = {
  prometheus: "prometheusremotewrite remote_write",
  otlp: "otlphttp",
  stdout: "debug logging console",
  webhook: "slack",
};

const NOTES: Readonly<Record<string, string>> = {
  rejectUnauthorized: " It says the opposite: false accepts any certificate.",
};

/** Keys of those programs that need no setting here, or one in another section. */
const ELSEWHERE: Readonly<Record<string, string>> = {
  "sending_queue remote_write_queue retry_on_failure":
    "Every sink has a queue on disk and retries. gateway.outboxLimit bounds it.",
  "service pipelines": "There are no pipelines: each sink gets every series that its filter lets through.",
};

function plain(name: string): string {
  return name.toLowerCase().replace(/[_-]/g, "");
}

function isAmong(word: string, names: string | undefined): boolean {
  return typeof names === "string" && names.split(" ").some((name) => plain(name) === plain(word));
}

function keysOf(schema: JsonSchema): string[] {
  return Object.keys(schema.properties ?? {});
}

function sameAs(word: string, keys: readonly string[]): string | undefined {
  return keys.find((key) => plain(key) === plain(word)) ?? keys.find((key) => isAmong(word, OTHER_NAMES[key]));
}

/** A sentence to follow "unknown key", or nothing. `path` leads to the map in `tree` that has the key. */
export function suggestKey(word: string, path: Path, root: JsonSchema, tree: unknown): string {
  const schema = schemaAt(root, tree, path);
  const keys = keysOf(schema);
  const here = sameAs(word, keys) ?? near(word, keys);
  if (here) return ` Did you mean "${here}"?${NOTES[here] ?? ""}`;
  const below = keys.flatMap((key) => {
    const inner = sameAs(word, keysOf(childOf(schema, key)));
    return inner ? { key, inner } : [];
  });
  if (below[0]) {
    const places = below.slice(0, 3).map(({ key, inner }) => `"${inner}" under "${key}"`);
    return ` Did you mean ${places.join(", or ")}?${NOTES[below[0].inner] ?? ""}`;
  }
  const above = path.length > 0 && keysOf(schemaAt(root, tree, path.slice(0, -1))).includes(word);
  if (above) return ` It belongs beside "${String(path.at(-1))}", so indent it less.`;
  const advice = Object.entries(ELSEWHERE).find(([names]) => isAmong(word, names))?.[1];
  return advice ? ` ${advice}` : keys.length > 0 ? ` The keys here are ${keys.join(", ")}.` : "";
}

export function suggestValue(word: string, choices: readonly string[]): string {
  const guess = choices.find((choice) => isAmong(word, OTHER_VALUES[choice])) ?? near(word, choices);
  return guess === undefined ? "" : ` Did you mean "${guess}"?`;
}
