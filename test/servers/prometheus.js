import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { debianProgram } from "./debian.js";
import { freePort } from "./free-port.js";
import { goProgram } from "./go.js";
import { promqlClient } from "./promql.js";
import { answers, Server } from "./server.js";

// Prometheus 3.16.0: its Go module stays at major version 0.
const PROMETHEUS_3 = {
  name: "prometheus-3",
  module: "github.com/prometheus/prometheus",
  version: "v0.316.0",
  main: "github.com/prometheus/prometheus/cmd/prometheus",
  // The cloud SDKs of service discovery would take most of the build's time.
  tags: ["remove_all_sd"],
};

/**
 * The path of Prometheus, fetched or built on first use.
 * @param {3} [version]
 */
export function fetchPrometheus(version) {
  return version === 3 ? goProgram(PROMETHEUS_3) : debianProgram("prometheus");
}

/**
 * Starts Prometheus with its remote-write receiver and native histograms on.
 * @param {object} [options]
 * @param {3} [options.version] Prometheus 3, which takes remote write 2.0, instead of the system's.
 * @param {object | string} [options.config] prometheus.yml, as an object or as text.
 * @param {string[]} [options.flags] Added to the command line.
 * @returns {Promise<Server & ReturnType<typeof promqlClient> & { url: string, writeUrl: string }>}
 */
export async function startPrometheus({ version, config = {}, flags = [] } = {}) {
  const command = await fetchPrometheus(version);
  const address = `127.0.0.1:${await freePort()}`;
  const url = `http://${address}`;

  const server = await Server.launch("prometheus", async (dir) => {
    const file = join(dir, "prometheus.yml");
    await writeFile(file, typeof config === "string" ? config : JSON.stringify(config));
    return {
      command,
      args: [
        `--config.file=${file}`,
        `--storage.tsdb.path=${join(dir, "data")}`,
        `--web.listen-address=${address}`,
        "--web.enable-remote-write-receiver",
        "--enable-feature=native-histograms",
        ...flags,
      ],
      isReady: () => answers(`${url}/-/ready`),
    };
  });
  return Object.assign(server, { url, writeUrl: `${url}/api/v1/write` }, promqlClient(url));
}
