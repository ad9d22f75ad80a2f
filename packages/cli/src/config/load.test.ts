// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the files under test name variables this way
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, test, vi } from "vitest";
import { scratchFolder } from "../../../../test/support/command.ts";
import { loadConfig, rolesIn } from "./load.ts";

function sources({ file = undefined, flags = {}, env = {} }) {
  const given = new Map(Object.entries(flags));
  if (file !== undefined) {
    given.set("config", join(scratchFolder(), "outturn.yaml"));
    writeFileSync(given.get("config"), file);
  }
  return { given, env };
}

const load = (roles, input) => loadConfig(roles, sources(input));

async function faults(roles, input) {
  const error = await load(roles, input).catch((thrown) => thrown);
  expect(error.code).toBe("OUTTURN_CONFIG_INVALID");
  return error.message.replace(/^\/\S*\//gm, "").split("\n");
}

afterEach(() => vi.unstubAllEnvs());

describe("precedence", () => {
  const file = "gateway:\n  interval: 1s\n";

  test.each([
    ["the default", {}, 5000],
    ["the file", { file }, 1000],
    ["a variable over the file", { file, env: { OUTTURN_INTERVAL: "2s" } }, 2000],
    ["a flag over both", { file, env: { OUTTURN_INTERVAL: "2s" }, flags: { interval: "3s" } }, 3000],
    ["the file over an empty variable", { file, env: { OUTTURN_INTERVAL: "" } }, 1000],
  ])("takes %s", async (_, input, interval) => {
    expect((await load(["gateway"], input)).gateway.interval).toBe(interval);
  });

  test("an OTEL variable beats the file and yields to a flag", async () => {
    vi.stubEnv("OTEL_SERVICE_NAME", "from-otel");
    const input = { file: "sidecar: {upstream: 'http://localhost:9200', cluster: from-file, node: kept}" };
    const { sidecar } = await load(["sidecar"], input);
    expect([sidecar.cluster, sidecar.node]).toEqual([undefined, "kept"]);
    expect((await load(["sidecar"], { ...input, flags: { cluster: "from-flag" } })).sidecar.cluster).toBe("from-flag");
  });

  test("--from names the brokers and the topic, and the file's other keys for Kafka stay", async () => {
    const file = "gateway: {from: {topic: old, partitions: 3}}";
    const { gateway } = await load(["gateway"], { file, flags: { from: "kafka=a:1,b:2/new", group: "g" } });
    expect(gateway.from).toMatchObject({ brokers: ["a:1", "b:2"], topic: "new", partitions: 3, group: "g" });
  });

  test.each([
    [{ from: "a:1/t" }, '--from: "a:1/t" is not a topic to read. Write kafka=BROKERS/TOPIC.'],
    [{ from: "kafka=a/t" }, '--from: "a" is not a broker. Write HOST:PORT, such as localhost:9092.'],
    [
      { from: "kafka=a:1/t", http: "off" },
      "--http: It cannot be off in a fleet, whose gateways ask each other through it.",
    ],
  ])("a fleet with %j is refused", async (flags, fault) => {
    expect(await faults(["gateway"], { flags })).toEqual([fault]);
  });

  test("sinks on the command line replace the file's, and two of a kind get two names", async () => {
    const sink = ["prometheus=http://localhost:1/write", "prometheus=http://localhost:2/write"];
    const { sinks } = await load(["gateway"], { file: "sinks: {out: {type: stdout}}", flags: { sink } });
    expect(Object.keys(sinks)).toEqual(["prometheus", "prometheus-2"]);
  });

  test.each([
    [undefined, ["stdout"]],
    ["sinks:\n", ["stdout"]],
    ["sinks: {}", []],
  ])("the file %j has the sinks %j", async (file, names) => {
    expect(Object.keys((await load(["gateway"], { file })).sinks)).toEqual(names);
  });
});

describe("variables in the file", () => {
  test.each([
    ["${A}/x", "one/x"],
    ["${UNSET:-fallback}", "fallback"],
    ["${EMPTY:-fallback}", "fallback"],
    ["$${A}", "${A}"],
    ["${HOSTILE}", "x\nhttp: ${A} # '"],
  ])("%s", async (written, data) => {
    const env = { A: "one", EMPTY: "", HOSTILE: "x\nhttp: ${A} # '" };
    expect((await load(["gateway"], { file: `gateway:\n  data: ${written}`, env })).gateway.data).toBe(data);
  });

  test("can give a switch, and a token of digits stays text", async () => {
    const file = "access:\n  insecure: ${OPEN}\n  readToken: ${TOKEN}";
    const { access } = await load(["gateway"], { file, env: { OPEN: "true", TOKEN: "0123" } });
    expect(access).toMatchObject({ insecure: true, readToken: "0123" });
  });

  test("are not needed for the other role's sections", async () => {
    const file = "sidecar:\n  upstream: ${UPSTREAM}\ngateway:\n  http: 1";
    expect((await load(["gateway"], { file })).gateway.http).toEqual({ host: "127.0.0.1", port: 1 });
    expect(await faults(["sidecar"], { file })).toEqual([
      "outturn.yaml:2 sidecar.upstream: the variable UPSTREAM is not set. Set it, or write ${UPSTREAM:-fallback}.",
    ]);
  });
});

describe("faults", () => {
  test("come all at once, with file, line and a suggestion", async () => {
    const file = [
      "gateway:",
      "  interval: 5",
      "  http: [1]",
      "sink: {}",
      "sinks:",
      "  archive:",
      "    type: kafka",
      "    topic: t",
      "    brokres: [localhost:9092]",
      "  other:",
      "    type: prometeus",
    ].join("\n");
    expect(await faults(["gateway"], { file, flags: { grpc: "70000" } })).toEqual([
      '--grpc: "70000" is not a listener. Write PORT (0 to 65535), HOST:PORT or off.',
      'outturn.yaml:2 gateway.interval: "5" has no unit. Write a duration such as 5s.',
      "outturn.yaml:3 gateway.http: must be text or a number.",
      'outturn.yaml:4 sink: unknown key. Did you mean "sinks"?',
      "outturn.yaml:6 sinks.archive.brokers: is missing.",
      'outturn.yaml:9 sinks.archive.brokres: unknown key. Did you mean "brokers"?',
      'outturn.yaml:11 sinks.other.type: "prometeus" is not one of stdout, prometheus, kafka, otlp, alertmanager, webhook, module. Did you mean "prometheus"?',
    ]);
  });

  test.each([
    ["a missing upstream", {}, /^--upstream: is missing/],
    ["a variable", { env: { OUTTURN_UPSTREAM: "localhost:9200" } }, /^OUTTURN_UPSTREAM: "localhost:9200" is not a URL/],
    ["a repeated key", { file: "sidecar: {}\nsidecar: {}" }, /^outturn.yaml:2: Map keys must be unique/],
    ["a tab", { file: "sidecar:\n\tupstream: x" }, /^outturn.yaml:2: the line is indented with a tab/],
    ["a no-break space", { file: "sidecar:\n  upstream:\u00a0x" }, /^outturn.yaml:2: the line has a no-break space/],
    ["a Markdown fence", { file: "```yaml\nsidecar: {}\n```" }, /^outturn.yaml:1: this is a Markdown fence/],
    ["a key left empty", { file: "sidecar:\n  upstream: http://a\n  node:" }, /^outturn.yaml:3 sidecar.node: is empty/],
    ["a file that is a list", { file: "- a" }, /^outturn.yaml:1: must be a map/],
    ["a missing file", { flags: { config: "no-such.yaml" } }, /^no-such.yaml: ENOENT.* which starts from \//],
    [
      "a missing CA",
      { flags: { upstream: "https://a", "upstream-ca": "/no-such.pem" } },
      /^--upstream-ca: ENOENT.* Correct the path\.$/,
    ],
    ["a folder for a file", { flags: { config: "/" } }, /Give a file, not a folder\.$/],
    ...[..."!*|>@%"].map((sign) => [`a bare ${sign}`, { file: `access:\n  readToken: ${sign}word` }, /in quotes\.$/]),
    [
      "a legacy code page",
      { file: Buffer.from("sidecar:\n  node: café\n", "latin1") },
      /line 2 is neither UTF-8 nor UTF-16/,
    ],
  ])("name %s", async (_, input, fault) => {
    expect((await faults(["sidecar"], input))[0]).toMatch(fault);
  });

  test.each([
    ["tls: {insecure: true}", /^ Did you mean "rejectUnauthorized"\? It says the opposite/],
    ["tls: {insecure_skip_verify: true}", /^ Did you mean "rejectUnauthorized"/],
    ["tls: {ca_file: a}", /^ Did you mean "ca"/],
    ["tls: {server_name: a}", /^ Did you mean "servername"/],
    ["tls: {port: 1}", /^ The keys here are ca, cert, key, servername, rejectUnauthorized.$/],
    ["tls: {timeout: 1s}", /^ It belongs beside "tls"/],
    ["tls_config: {}", /^ Did you mean "tls"/],
    ["basic_auth: {}", /^ Did you mean "basicAuth"/],
    ["bearer_token_file: a", /^ Did you mean "bearerTokenFile"/],
    ["remote_timeout: 1s", /^ Did you mean "timeout"/],
    ["endpoint: a", /^ Did you mean "url"/],
    ["ulr: a", /^ Did you mean "url"/],
    ["password_file: a", /^ Did you mean "passwordFile" under "basicAuth"/],
    ["sending_queue: {}", /^ Every sink has a queue/],
    ["brokers: []", /^ The keys here are type, url/],
    ["constructor: a", /^ The keys here are/],
  ])("suggest only what is near for a sink's %s", async (line, advice) => {
    const file = `sinks: {p: {type: prometheus, url: "http://localhost:1", ${line}}}`;
    expect((await faults(["gateway"], { file }))[0].split("unknown key.")[1]).toMatch(advice);
  });

  test.each([
    ["exporters: {}", /Did you mean "sinks"\?$/],
    ["upstream: a", /Did you mean "upstream" under "sidecar"\?$/],
    ["sinks: {a: {type: otlphttp}}", /Did you mean "otlp"\?$/],
    ["sinks: {a: {type: ｋａｆｋａ}}", /Did you mean "kafka"\?$/],
    ["sinks: {a: {type: influx}}", /module\.$/],
  ])("answer %s", async (file, advice) => {
    expect((await faults(["gateway"], { file }))[0]).toMatch(advice);
  });

  test("refuse an open listener with no token", async () => {
    expect(await faults(["gateway"], { flags: { http: "0.0.0.0:4318" } })).toEqual([
      expect.stringMatching(/^--http: .*--insecure/),
    ]);
  });

  test.each([
    [{ flags: { upstream: "htp://admin:hunter2@localhost" } }],
    [{ flags: { sink: ["prometheus=admin:hunter2@localhost"] } }],
    [{ flags: { sink: ["http://admin:hunter2@localhost"] } }],
    [{ env: { OUTTURN_READ_TOKEN: "hunter2 x" } }],
    [{ file: "access:\n  readToken: [hunter2]" }],
    [{ file: "access:\n  readToken: 'hunter2" }],
    [{ file: "access:\n  readToken: !hunter2" }],
    [{ file: "access:\n  readToken: *hunter2" }],
    [{ file: "access:\n  readToken: |hunter2" }],
  ])("show no secret of %j", async (input) => {
    expect((await faults(["sidecar", "gateway"], input)).join()).not.toContain("hunter2");
  });

  test("pass no escape sequence to the terminal", async () => {
    expect(await faults(["gateway"], { flags: { interval: "\x1b[2J" } })).toEqual([
      expect.stringContaining('"\\u001b[2J"'),
    ]);
  });
});

describe("a file reads the same", () => {
  const text = "# ü\ngateway:\n  data: données\n  interval: 2s\n";
  const windows = text.replaceAll("\n", "\r\n");

  test.each([
    ["with CRLF", Buffer.from(windows)],
    ["with a byte-order mark", Buffer.from(`\ufeff${windows}`)],
    ["in UTF-16 LE", Buffer.from(`\ufeff${windows}`, "utf16le")],
    ["in UTF-16 BE", Buffer.from(`\ufeff${windows}`, "utf16le").swap16()],
    ["in UTF-16 with no mark", Buffer.from(windows, "utf16le")],
  ])("%s", async (_, file) => {
    expect((await load(["gateway"], { file })).gateway).toMatchObject({ data: "données", interval: 2000 });
  });
});

test.each([
  [{}, ["gateway"]],
  [{ flags: { upstream: "x" } }, ["sidecar"]],
  [{ flags: { interval: "1s" } }, ["gateway"]],
  [{ file: "sidecar: {}\naccess: {}", flags: { interval: "1s" } }, ["sidecar"]],
  [{ file: "sidecar: {}", flags: { sink: ["stdout"] } }, ["sidecar", "gateway"]],
])("%j describes the roles %j", async (input, roles) => {
  expect(await rolesIn(sources(input))).toEqual(roles);
});

test("a name that is not allowed gets its rule in words", async () => {
  const file = "sinks: {p: {type: prometheus, url: 'http://localhost:1', externalLabels: {job: x}}}";
  expect(await faults(["gateway"], { file })).toEqual([
    expect.stringContaining("job, instance, le, partition and __* are taken"),
  ]);
});
