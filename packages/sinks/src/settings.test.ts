import { expect, test } from "vitest";
import { sinkOfSpec, sinksSettings } from "./settings.ts";

test.each([
  ["stdout", "stdout", { type: "stdout" }],
  ["prometheus=http://p:9090/w?a=b", "prometheus", { url: "http://p:9090/w?a=b", version: 1, timeout: 30_000 }],
  ["kafka=a:9092,b:9093/t.1", "kafka", { brokers: ["a:9092", "b:9093"], topic: "t.1", compression: "gzip" }],
  ["otlp=https://o", "otlp", { url: "https://o", temporality: "cumulative" }],
  ["alertmanager=http://a:9093", "alertmanager", { url: "http://a:9093" }],
  ["webhook=https://h/a=b", "webhook", { url: "https://h/a=b", format: "json" }],
  ["webhook", "webhook", { type: "module", module: "webhook" }],
  ["./sinks/_my hook.mjs", "myhook", { type: "module", module: "./sinks/_my hook.mjs" }],
  ["@acme/sink", "sink", { type: "module", module: "@acme/sink" }],
])("--sink %s", (spec, name, settings) => {
  expect(sinksSettings.parse(Object.fromEntries([sinkOfSpec(spec)]))).toMatchObject({ [name]: settings });
});

test.each([
  ["influx=x", "Write stdout, prometheus=URL"],
  ["promethus=http://u:secret@p", "Did you mean prometheus=URL?"],
  ["prometheus", "Write prometheus=URL."],
  ["otlp=", "Write otlp=URL."],
  ["kafka=localhost:9092", "Write kafka=BROKERS/TOPIC."],
  ["webhok=https://h/secret", '"webhok=https://h/***" is not a sink. Did you mean webhook=URL?'],
  ["https://h/secret", "webhook=URL"],
  ["webhook=", "Write webhook=URL."],
  ["stdout=x", "Write stdout."],
  ["http://u:secret@p", "or a module's path"],
])("--sink %s is refused", (spec, advice) => {
  expect(() => sinkOfSpec(spec)).toThrow(advice);
  expect(() => sinkOfSpec(spec)).not.toThrow("secret");
});

const prometheus = { type: "prometheus", url: "http://p" };
const kafka = { type: "kafka", brokers: ["k:9092"], topic: "t" };

test.each([
  [{ url: "http://p" }, "a.type", "needs a type"],
  [{ ...kafka, brokres: [] }, "a", "brokres"],
  [{ ...kafka, brokers: ["k"] }, "a.brokers.0", "HOST:PORT"],
  [{ ...kafka, topic: "a b" }, "a.topic", "letters"],
  [{ ...prometheus, externalLabels: { job: "x" } }, "a.externalLabels.job", "are taken"],
  [{ ...prometheus, externalLabels: { replica: "" } }, "a.externalLabels.replica", "empty"],
  [{ ...prometheus, headers: { x: "secret\r\nhost: y" } }, "a.headers.x", "printable"],
  [{ ...prometheus, headers: { "Content-Length": "1" } }, "a.headers.Content-Length", "connection"],
  [{ ...prometheus, bearerToken: "secret", basicAuth: { username: "u", password: "secret" } }, "a", "not both"],
  [{ ...prometheus, externalLabels: { __name__: "x" } }, "a.externalLabels.__name__", "are taken"],
  [{ ...prometheus, bearerToken: "secret", sigv4: { region: "eu-west-1" } }, "a", "sigv4"],
  [{ ...prometheus, sigv4: { region: "Ireland" } }, "a.sigv4.region", "such as eu-west-1"],
  [{ ...prometheus, bearerTokenFile: "no-such-file" }, "a.bearerTokenFile", "no-such-file"],
  [{ ...prometheus, basicAuth: { username: "u" } }, "a.basicAuth", "password or passwordFile"],
  [{ ...prometheus, proxy: "u:secret@proxy:3128" }, "a.proxy", "is not a proxy"],
  [{ ...kafka, sasl: { username: "u" } }, "a.sasl", "password or passwordFile"],
  [{ ...kafka, sasl: { mechanism: "oauthbearer" } }, "a.sasl", "exactly one"],
  [{ ...kafka, sasl: { awsRegion: "eu-west-1" } }, "a.sasl", "need mechanism: oauthbearer"],
  [{ type: "webhook", url: "hooks.example.com/secret" }, "a.url", "not a URL"],
  [{ type: "webhook", url: "http://h", incidents: false }, "a.incidents", "nothing but incidents"],
  [{ type: "alertmanager", url: "http://a", interval: "5m" }, "a.interval", "at most 1m"],
  [{ ...prometheus, incidents: true }, "a.incidents", "only series"],
  [{ ...kafka, format: "otlp", incidents: true }, "a.incidents", "only series"],
  [{ type: "stdout", filter: { exclude: [{}] } }, "a.filter.exclude.0", "needs a key"],
])("the settings %j are refused", (settings, path, complaint) => {
  const { issues } = sinksSettings.safeParse({ a: settings }).error;
  expect(issues.map((issue) => issue.path.join("."))).toEqual([path]);
  expect(issues[0].message).toContain(complaint);
  expect(JSON.stringify(issues)).not.toContain("secret");
});
