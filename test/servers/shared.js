import { ENGINES, startEngine } from "./engine.js";
import { startKafka } from "./kafka.js";
import { startPrometheus } from "./prometheus.js";
import { allOrNone } from "./server.js";

/**
 * @typedef {object} Addresses
 * @property {Record<string, { url: string, repoDir: string }>} engines By the names in `ENGINES`.
 * @property {string} opensearch The URL of the OpenSearch 2 among them.
 * @property {string} kafka
 * @property {string} prometheus
 */

/**
 * Vitest's global setup for the service tests, which read the addresses with `inject("servers")`.
 * @param {import("vitest/node").TestProject} project
 */
export default async function setup(project) {
  const running = process.env.OUTTURN_TEST_SERVERS;
  if (running) {
    project.provide("servers", parseAddresses(running));
    return undefined;
  }
  const { addresses, close } = await startSharedServers();
  project.provide("servers", addresses);
  return close;
}

/**
 * Starts a node of each engine, Kafka and Prometheus, side by side.
 * @returns {Promise<{ addresses: Addresses, close: () => Promise<void> }>}
 */
export async function startSharedServers() {
  const { servers, close } = await allOrNone([
    startKafka(),
    startPrometheus(),
    ...ENGINES.map((engine) => startEngine(engine)),
  ]);
  const [kafka, prometheus, ...nodes] = servers;
  const engines = Object.fromEntries(nodes.map(({ engine, url, repoDir }) => [engine, { url, repoDir }]));
  const opensearch = engines["opensearch-2"].url;
  return { addresses: { engines, opensearch, kafka: kafka.brokers[0], prometheus: prometheus.url }, close };
}

function parseAddresses(text) {
  try {
    const { engines, opensearch, kafka, prometheus } = JSON.parse(text);
    if (engines && opensearch && kafka && prometheus) return { engines, opensearch, kafka, prometheus };
  } catch {
    // Reported below, like JSON of the wrong shape.
  }
  throw new Error(
    `OUTTURN_TEST_SERVERS: ${text} is not JSON with the keys engines, opensearch, kafka and prometheus. ` +
      'Use the line that "npm run services" prints, or unset it.',
  );
}
