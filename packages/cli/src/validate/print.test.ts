// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the files under test name variables this way
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, test, vi } from "vitest";
import { scratchFolder } from "../../../../test/support/command.ts";
import { readConfig } from "../config/load.ts";
import { describeSettings } from "./print.ts";

async function printed(file, flags = {}, env = {}) {
  const folder = scratchFolder();
  writeFileSync(join(folder, "o.yaml"), file);
  const given = new Map(Object.entries({ config: join(folder, "o.yaml"), upstream: "http://localhost:1", ...flags }));
  const lines = describeSettings(await readConfig(["sidecar", "gateway"], { given, env }), env);
  return lines.map((line) => line.replace(`${folder}/`, "").replace(/ +#/, " #"));
}

afterEach(() => vi.unstubAllEnvs());

test("each setting comes with its origin", async () => {
  vi.stubEnv("OTEL_SERVICE_NAME", "prod");
  const file = "gateway:\n  http: 1\n  grpc: 2\n  data: ${DIR}/x\nsidecar: {cluster: other}\nhealth:\n  retention: 1d";
  const lines = await printed(file, { grpc: "off" }, { DIR: "/var", OUTTURN_INTERVAL: "2s", OUTTURN_READ_TOKEN: "t" });
  expect(lines).toEqual(
    expect.arrayContaining([
      "gateway.http: 1 # o.yaml:2",
      "gateway.grpc: off # --grpc",
      "gateway.data: /var/x # o.yaml:4, DIR",
      "gateway.interval: 2s # OUTTURN_INTERVAL",
      "gateway.receive.maxSize: 64mb # default",
      "sidecar.cluster: prod # OTEL_SERVICE_NAME or OTEL_RESOURCE_ATTRIBUTES",
      "sidecar.pressure.mode: off # default",
      "sinks.stdout.format: auto # default",
      "health.retention: 1d # o.yaml:7",
      "access.readToken: *** # OUTTURN_READ_TOKEN",
    ]),
  );
  expect(lines.join()).not.toContain("other");
});

const otlp = (keys) => ({ sinks: { s: { type: "otlp", url: "http://localhost:1", ...keys } } });
const kafka = (sasl) => ({ sinks: { s: { type: "kafka", brokers: ["localhost:1"], topic: "t", sasl } } });
const oauth = { tokenUrl: "http://localhost:1", clientId: "c", clientSecret: "hunter2" };

test.each([
  [otlp({ url: "http://me:hunter2@localhost:1/x" }), "sinks.s.url: http://***@localhost:1/x"],
  [otlp({ url: "http://localhost:1/x?key=hunter2" }), "sinks.s.url: http://localhost:1/x?***"],
  [otlp({ url: "http://localhost:1/x?user=a@b&key=hunter2" }), "sinks.s.url: http://***"],
  [otlp({ url: "http://localhost:1/x#hunter2" }), "sinks.s.url: http://localhost:1/x#***"],
  [otlp({ url: "http://localhost:1/hunter2hunter2hunter2/x" }), "sinks.s.url: http://localhost:1/***/x"],
  [otlp({ url: "http://localhost:1/${API_KEY}/x" }), "sinks.s.url: http://localhost:1/***/x"],
  [otlp({ proxy: "http://me:hunter2@localhost:2" }), "sinks.s.proxy: http://***@localhost:2"],
  [otlp({ headers: { "X-Any": "hunter2" } }), "sinks.s.headers.X-Any: ***"],
  [otlp({ bearerToken: "hunter2" }), "sinks.s.bearerToken: ***"],
  [otlp({ basicAuth: { username: "me", password: "hunter2" } }), "sinks.s.basicAuth.password: ***"],
  [kafka({ username: "me", password: "hunter2" }), "sinks.s.sasl.password: ***"],
  [kafka({ mechanism: "oauthbearer", oauth, extensions: { a: "hunter2" } }), "sinks.s.sasl.oauth.clientSecret: ***"],
  [{ sinks: { s: { type: "module", module: "m", options: { a: [{ b: "hunter2" }] } } } }, "sinks.s.options.a: ***"],
  [{ sinks: { s: { type: "webhook", url: "http://localhost:1/a@hunter2/b" } } }, "s.url: http://localhost:1/***"],
  [{ sidecar: { probe: { authorization: "ApiKey hunter2" } } }, "sidecar.probe.authorization: ***"],
  [{ sidecar: { gateway: ["http://me:hunter2@localhost:1"] } }, "sidecar.gateway: [http://***@localhost:1]"],
  [{ health: { targets: [{ id: "d", url: "http://me:hunter2@localhost" }] } }, "health.targets[0].url: http://***@"],
])("no secret of %j is shown", async (config, line) => {
  const text = (await printed(JSON.stringify(config), {}, { API_KEY: "hunter2" })).join("\n");
  expect(text).toContain(line);
  expect(text).not.toContain("hunter2");
});
