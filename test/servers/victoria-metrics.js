import { join } from "node:path";
import { debianProgram } from "./debian.js";
import { freePort } from "./free-port.js";
import { promqlClient } from "./promql.js";
import { answers, Server } from "./server.js";

/** The path of VictoriaMetrics, fetched on first use. */
export function fetchVictoriaMetrics() {
  return debianProgram("victoria-metrics");
}

/**
 * Starts a single-node VictoriaMetrics whose queries see all that was written before them.
 * @param {object} [options]
 * @param {string[]} [options.flags] Added to the command line.
 * @returns {Promise<Server & ReturnType<typeof promqlClient> & { url: string, writeUrl: string }>}
 */
export async function startVictoriaMetrics({ flags = [] } = {}) {
  const command = await fetchVictoriaMetrics();
  const address = `127.0.0.1:${await freePort()}`;
  const url = `http://${address}`;

  const server = await Server.launch("victoria-metrics", async (dir) => ({
    command,
    args: [
      `-storageDataPath=${join(dir, "data")}`,
      `-httpListenAddr=${address}`,
      "-memory.allowedBytes=256MB",
      // By default a query hides the last 30 seconds and may be answered from a cache.
      "-search.latencyOffset=1ms",
      "-search.disableCache",
      ...flags,
    ],
    isReady: () => answers(`${url}/health`),
  }));

  const client = promqlClient(url);
  // New samples wait in a buffer that queries do not read.
  const afterFlush =
    (ask) =>
    async (...args) => {
      await answers(`${url}/internal/force_flush`);
      return ask(...args);
    };
  return Object.assign(server, {
    url,
    writeUrl: `${url}/api/v1/write`,
    query: afterFlush(client.query),
    queryRange: afterFlush(client.queryRange),
  });
}
