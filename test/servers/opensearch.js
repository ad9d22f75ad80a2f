import { copyFile, mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { freePort } from "./free-port.js";
import { classPathOf, jvmFlags } from "./java.js";
import { answers, Server } from "./server.js";
import { requireTool } from "./tools.js";

const PROJECT = fileURLToPath(new URL("opensearch", import.meta.url));

/** The class path of OpenSearch, fetched on first use. */
export function fetchOpenSearch() {
  return classPathOf(PROJECT);
}

/**
 * Starts a cluster of one OpenSearch node.
 * @param {object} [options]
 * @param {string} [options.clusterName]
 * @param {string} [options.nodeName]
 * @param {Record<string, unknown>} [options.settings] Added to opensearch.yml, by dotted name.
 * @param {string} [options.heap]
 * @param {boolean} [options.fullSpeed] The JVM's optimising compiler and G1, for benchmarks.
 * @returns {Promise<Server & { url: string, repoDir: string }>} Snapshots may go under `repoDir`.
 */
export async function startOpenSearch({
  clusterName = "outturn-test",
  nodeName = "node-1",
  settings = {},
  heap = "1g",
  fullSpeed = false,
} = {}) {
  const java = requireTool("java");
  const classPath = await fetchOpenSearch();
  const [httpPort, transportPort] = [await freePort(), await freePort()];
  const url = `http://127.0.0.1:${httpPort}`;

  const server = await Server.launch("opensearch", async (dir) => {
    const config = {
      "cluster.name": clusterName,
      "node.name": nodeName,
      "discovery.type": "single-node",
      "network.host": "127.0.0.1",
      "http.port": httpPort,
      "transport.port": transportPort,
      "path.repo": join(dir, "repo"),
      // A nearly full disk would otherwise turn every index read-only.
      "cluster.routing.allocation.disk.threshold_enabled": false,
      ...settings,
    };
    for (const folder of ["config", "repo", "tmp"]) await mkdir(join(dir, folder));
    await writeFile(join(dir, "config", "opensearch.yml"), asYaml(config));
    await copyFile(join(PROJECT, "log4j2.properties"), join(dir, "config", "log4j2.properties"));
    const flags = [...jvmFlags({ heap, fullSpeed }), "-Dlog4j2.disable.jmx=true"];
    return {
      command: java,
      args: [...flags, `-Djava.io.tmpdir=${join(dir, "tmp")}`, "-cp", classPath, "Launcher", dir],
      isReady: () => answers(`${url}/_cluster/health?wait_for_status=yellow&timeout=1s`),
    };
  });
  return Object.assign(server, { url, repoDir: join(server.dir, "repo") });
}

function asYaml(settings) {
  return Object.entries(settings)
    .map(([name, value]) => `${name}: ${JSON.stringify(value)}\n`)
    .join("");
}
