import { readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { cached } from "./cache.js";
import { freePort } from "./free-port.js";
import { compileGo, runGo } from "./go.js";
import { Server } from "./server.js";

const BUILDER = "go.opentelemetry.io/collector/cmd/builder@v0.165.0";
const MANIFEST = fileURLToPath(new URL("collector/builder.yaml", import.meta.url));

/**
 * The path of an OpenTelemetry Collector with the components of collector/builder.yaml, built from
 * its Go modules on first use.
 * @returns {Promise<string>}
 */
export async function buildCollector() {
  const dir = await cached("collector", [BUILDER, await readFile(MANIFEST, "utf8")], async (into) => {
    const source = join(into, "source");
    await runGo(["run", "-p=1", BUILDER, "--config", MANIFEST, "--skip-compilation"], into);
    await compileGo({ cwd: source, main: ".", output: join(into, "otelcol") });
    await rm(source, { recursive: true });
  });
  return join(dir, "otelcol");
}

/**
 * Starts an OpenTelemetry Collector. Its `otlp` receiver is configured here, on free ports; relative
 * paths in `config` are inside the handle's `dir`.
 * @param {object | string} config The Collector's configuration, as an object or as YAML.
 * @returns {Promise<Server & { url: string, grpcUrl: string }>} `url` is the base of OTLP over HTTP.
 */
export async function startCollector(config) {
  const command = await buildCollector();
  const [http, grpc] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  const overrides = {
    receivers: { otlp: { protocols: { http: { endpoint: http }, grpc: { endpoint: grpc } } } },
    // Its own metrics would take the fixed port 8888, and readiness is a line at level info.
    service: { telemetry: { metrics: { level: "none" }, logs: { level: "info" } } },
  };

  const server = await Server.launch("collector", async (dir) => {
    await writeFile(join(dir, "config.yaml"), typeof config === "string" ? config : JSON.stringify(config));
    await writeFile(join(dir, "overrides.yaml"), JSON.stringify(overrides));
    return {
      command,
      args: ["--config=file:config.yaml", "--config=file:overrides.yaml"],
      isReady: (log) => log.includes("Everything is ready"),
    };
  });
  return Object.assign(server, { url: `http://${http}`, grpcUrl: `http://${grpc}` });
}
