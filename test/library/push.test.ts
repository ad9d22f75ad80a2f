import { hostname } from "node:os";
import { PrometheusExporter, PrometheusSerializer } from "@opentelemetry/exporter-prometheus";
import { createOutturn } from "@outturn/instrumentation";
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { makeCertificates } from "../servers/certificates.js";
import { scratchFolder } from "../support/command.ts";
import { startReceiver } from "./receiver.ts";

beforeEach(() => vi.stubEnv("OTEL_EXPORTER_OTLP_PROTOCOL", "http/json"));
afterEach(() => vi.unstubAllEnvs());

function start(options) {
  const lines = [];
  const log = Object.fromEntries(
    ["info", "warn", "error"].map((level) => [level, (_, text) => lines.push(`${level}: ${text}`)]),
  );
  // Generous, so that a busy machine fails no flush.
  const outturn = createOutturn({ log, flushTimeout: "30s", ...options });
  onTestFinished(() => outturn.shutdown());
  return { ...outturn, lines, count: () => outturn.track("a", () => {}) };
}

const answering = (status, headers, body) => (response) => response.writeHead(status, headers).end(body);
const never = () => {};

test("an idle node states its interval, and its last export says goodbye", async () => {
  const gateway = await startReceiver();
  const outturn = start({ gateway: gateway.url, cluster: "prod", node: "n1", interval: "20ms" });
  await expect.poll(() => gateway.exports.length).toBeGreaterThan(1);
  expect(gateway.last()).toMatchObject({
    path: "/v1/metrics",
    interval: 0.02,
    resource: { "service.name": "prod", "service.instance.id": "n1", "process.pid": process.pid },
  });
  outturn.count();
  expect(await Promise.all([outturn.shutdown(), outturn.shutdown()])).toEqual([true, true]);
  expect(gateway.exports.filter(({ interval }) => interval === 0)).toMatchObject([{ requests: 1 }]);
  expect(outturn.lines).toEqual([]);
});

test("a series keeps one start, before its time, even when the clock steps back", async () => {
  const gateway = await startReceiver();
  const outturn = start({ gateway: gateway.url });
  outturn.count();
  await outturn.flush();
  const [first] = gateway.last().points("outturn.requests");
  const clock = vi.spyOn(Date, "now").mockReturnValue(Date.now() - 3_600_000);
  outturn.count();
  await outturn.flush();
  clock.mockRestore();
  const latest = gateway.exports.findLast(({ requests }) => requests === 2);
  const [second] = latest.points("outturn.requests");
  expect(second.startTimeUnixNano).toBe(first.startTimeUnixNano);
  expect(BigInt(first.startTimeUnixNano)).toBeLessThan(BigInt(first.timeUnixNano));
  expect(BigInt(first.timeUnixNano)).toBeLessThan(BigInt(second.timeUnixNano));
  expect(latest.points("outturn.request.duration")).toMatchObject([{ count: 2 }]);
});

test("an outage is logged when it starts and when it ends, and its counts arrive after", async () => {
  const gateway = await startReceiver({ answer: answering(503) });
  const outturn = start({ gateway: gateway.url.replace("//", "//user:secret@"), interval: 10 });
  outturn.count();
  await expect.poll(() => gateway.exports.length).toBeGreaterThan(3);
  outturn.count();
  gateway.answer = answering(200);
  await expect
    .poll(() => outturn.lines)
    .toEqual([
      expect.stringContaining(`warn: Cannot export to ${gateway.url}: it answered 503.`),
      `info: The gateway at ${gateway.url} takes exports again.`,
    ]);
  await expect.poll(() => gateway.last().requests).toBe(2);
});

test("a gateway that hangs has one export at a time, and delays no other", async () => {
  const hung = await startReceiver({ answer: never });
  const well = await startReceiver();
  start({ gateway: [hung.url, well.url], interval: 10, timeout: "10m" });
  await expect.poll(() => Math.min(well.exports.length - 5, hung.exports.length)).toBeGreaterThan(0);
  expect(hung.exports).toHaveLength(1);
  hung.answer = answering(200);
});

test("a gateway that timed out is tried again", async () => {
  const gateway = await startReceiver({ answer: never });
  const outturn = start({ gateway: gateway.url, interval: 10, timeout: 150 });
  await expect.poll(() => outturn.lines[0]).toContain("no answer in 150 ms");
  gateway.answer = answering(200);
  await expect.poll(() => outturn.lines[1]).toContain("takes exports again");
});

test.each([
  ["seconds", () => "50"],
  ["a date", () => new Date(Date.now() + 50_000).toUTCString()],
])("Retry-After in %s pauses that gateway alone", async (_, value) => {
  const busy = await startReceiver({ answer: answering(429, { "retry-after": value() }) });
  const well = await startReceiver();
  start({ gateway: [busy.url, well.url], interval: 10 });
  await expect.poll(() => Math.min(well.exports.length - 5, busy.exports.length)).toBeGreaterThan(0);
  expect(busy.exports).toHaveLength(1);
  busy.answer = answering(200);
});

test("a shutdown tries again after a 503, but not after a 401", async () => {
  for (const [status, taken, tries] of [
    [503, true, 2],
    [401, false, 1],
  ]) {
    const gateway = await startReceiver();
    gateway.answer = (response) => response.writeHead(gateway.exports.length === 1 ? status : 200).end();
    const outturn = start({ gateway: gateway.url });
    expect([await outturn.shutdown(), gateway.exports.length]).toEqual([taken, tries]);
    expect(outturn.lines[0].includes("Check the ingest token")).toBe(status === 401);
  }
});

test("a shutdown gives up on a gateway and a provider that hang", async () => {
  const gateway = await startReceiver({ answer: never });
  const meterProvider = { getMeter: () => expect.fail("broken"), forceFlush: () => new Promise(never) };
  expect(await start({ gateway: gateway.url, meterProvider, flushTimeout: 50 }).shutdown()).toBe(false);
});

test("points that a gateway rejects are logged", async () => {
  const partialSuccess = { rejectedDataPoints: "3", errorMessage: "Too many series." };
  const gateway = await startReceiver({ answer: answering(200, {}, JSON.stringify({ partialSuccess })) });
  const outturn = start({ gateway: gateway.url });
  await outturn.shutdown();
  expect(outturn.lines).toEqual([expect.stringContaining("3 points were rejected. Too many series.")]);
});

test("TLS with an own CA and a client certificate, from options or from the environment", async () => {
  const { ca, server, client } = await makeCertificates(scratchFolder());
  const gateway = await startReceiver({ tls: { cert: server.cert, key: server.key, ca: ca.cert, requestCert: true } });
  const distrusting = start({ gateway: gateway.url, token: "t0ken" });
  expect([await distrusting.shutdown(), gateway.exports]).toEqual([false, []]);
  expect(distrusting.lines).toEqual([expect.stringContaining("certificate")]);

  const tls = { ca: ca.cert, cert: client.cert, key: client.key };
  expect(await start({ gateway: gateway.url, token: "t0ken\n", tls }).shutdown()).toBe(true);
  expect(gateway.last().headers.authorization).toBe("Bearer t0ken");

  vi.stubEnv("OTEL_EXPORTER_OTLP_CERTIFICATE", ca.certFile);
  vi.stubEnv("OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE", client.certFile);
  vi.stubEnv("OTEL_EXPORTER_OTLP_METRICS_CLIENT_KEY", client.keyFile);
  expect(await start({ gateway: gateway.url }).shutdown()).toBe(true);
});

test("the standard variables apply, and options beat them", async () => {
  const gateway = await startReceiver();
  vi.stubEnv("OTEL_EXPORTER_OTLP_ENDPOINT", `${gateway.url}/otlp/`);
  vi.stubEnv("OTEL_SERVICE_NAME", "prod");
  vi.stubEnv("OTEL_RESOURCE_ATTRIBUTES", "k8s.pod.name=pod-1,zone=a%20b");
  vi.stubEnv("OTEL_METRIC_EXPORT_INTERVAL", "70000");
  vi.stubEnv("OTEL_EXPORTER_OTLP_HEADERS", "x-a=1,x-b=1");
  vi.stubEnv("OTEL_EXPORTER_OTLP_METRICS_HEADERS", "X-B=2");
  vi.stubEnv("OTEL_EXPORTER_OTLP_COMPRESSION", "gzip");
  vi.stubEnv("OUTTURN_INGEST_TOKEN", "t0ken");
  const outturn = start();
  await expect.poll(gateway.last).toMatchObject({
    path: "/otlp/v1/metrics",
    interval: 70,
    headers: { "x-a": "1", "x-b": "2", "content-encoding": "gzip", authorization: "Bearer t0ken" },
    resource: { "service.name": "prod", "service.instance.id": "pod-1", zone: "a b" },
  });
  await outturn.shutdown();

  vi.stubEnv("OTEL_EXPORTER_OTLP_METRICS_ENDPOINT", `${gateway.url}/exactly`);
  await start({ cluster: "mine", node: "n1" }).shutdown();
  expect(gateway.last()).toMatchObject({
    path: "/exactly",
    resource: { "service.name": "mine", "service.instance.id": "n1" },
  });
});

test.each([
  ["OTEL_SDK_DISABLED", "TRUE"],
  ["OTEL_METRICS_EXPORTER", "none"],
])("%s=%s pushes nothing", async (name, value) => {
  const gateway = await startReceiver();
  vi.stubEnv(name, value);
  expect([await start({ gateway: gateway.url }).shutdown(), gateway.exports]).toEqual([true, []]);
});

test("each wrong option is named, without its secret, and the rest works", async () => {
  const gateway = await startReceiver();
  vi.stubEnv("OTEL_EXPORTER_OTLP_TIMEOUT", "soon");
  const outturn = start({ gateway: ["user:secret@gateway:4318", gateway.url], interval: "5", token: "sec\nret" });
  await expect.poll(gateway.last).toMatchObject({ interval: 5, resource: { "service.instance.id": hostname() } });
  expect(outturn.lines).toEqual([
    expect.stringContaining('error: gateway: "***@gateway:4318" is not a URL'),
    expect.stringContaining('error: interval: "5" is not a duration'),
    expect.stringContaining('error: OTEL_EXPORTER_OTLP_TIMEOUT: "soon" is not a number'),
    'error: The header "authorization" holds a character that HTTP does not allow, so it is not sent.',
  ]);
});

test("a reader gets every metric, past 2,000 series, and one that cannot be read harms no other", async () => {
  const reader = new PrometheusExporter({ preventServerStart: true });
  const outturn = start({ gateway: [], readers: [reader] });
  const scrape = async () => new PrometheusSerializer().serialize((await reader.collect()).resourceMetrics);
  outturn.observe({ name: "broken", kind: "gauge", description: "", read: () => expect.fail("gone") });
  const stop = outturn.observe({ name: "queue", kind: "gauge", description: "", read: (report) => report(4) });
  for (let n = 0; n < 2500; n++) {
    outturn.track(`a${n % 10}`, (attempt) =>
      attempt.item({ operation: "get", index: `i${Math.floor(n / 10)}`, status: 429 }),
    );
  }
  const text = await scrape();
  expect(text.match(/^outturn_items_total\{.*outcome="rejected".* 1$/gm)).toHaveLength(2500);
  expect(text).toMatch(/^queue\S* 4$/m);
  stop();
  expect(await scrape()).not.toContain("queue");
  expect(outturn.lines).toEqual(["warn: broken cannot be read: gone"]);
});

test("a new failure is pushed at once, and a stream of them at most once a second", async () => {
  const gateway = await startReceiver();
  const outturn = start({ gateway: gateway.url, interval: "1h" });
  await expect.poll(() => gateway.exports.length).toBe(1);
  const began = performance.now();
  let sent = 0;
  const failures = () => gateway.last().points("outturn.failures").length;
  while (sent < 5) {
    outturn.track(`a${sent++}`, (attempt) => attempt.fail(new Error()));
    await new Promise((resolve) => setTimeout(resolve, 100));
  }
  await expect.poll(failures).toBe(sent);
  // One export is from the start, and one is the first failure's.
  expect(gateway.exports.length).toBeLessThanOrEqual(2 + Math.ceil((performance.now() - began) / 1000));
});
