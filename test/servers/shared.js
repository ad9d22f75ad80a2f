import { startKafka } from "./kafka.js";
import { startOpenSearch } from "./opensearch.js";
import { startPrometheus } from "./prometheus.js";

/** @typedef {{ opensearch: string, kafka: string, prometheus: string }} Addresses */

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
 * Starts OpenSearch, Kafka and Prometheus side by side: all three, or none.
 * @returns {Promise<{ addresses: Addresses, close: () => Promise<void> }>}
 */
export async function startSharedServers() {
  const starts = await Promise.allSettled([startOpenSearch(), startKafka(), startPrometheus()]);
  const servers = starts.map((start) => start.value);
  const close = async () => {
    await Promise.all(servers.map((server) => server?.close()));
  };

  const failures = starts.filter((start) => start.status === "rejected");
  if (failures.length > 0) {
    await close();
    throw new Error([...new Set(failures.map(({ reason }) => reason.message))].join("\n"));
  }
  const [opensearch, kafka, prometheus] = servers;
  return {
    addresses: { opensearch: opensearch.url, kafka: kafka.brokers[0], prometheus: prometheus.url },
    close,
  };
}

function parseAddresses(text) {
  try {
    const { opensearch, kafka, prometheus } = JSON.parse(text);
    if (opensearch && kafka && prometheus) return { opensearch, kafka, prometheus };
  } catch {
    // Reported below, like JSON of the wrong shape.
  }
  throw new Error(
    `OUTTURN_TEST_SERVERS: ${text} is not JSON with the keys opensearch, kafka and prometheus. ` +
      'Use the line that "npm run services" prints, or unset it.',
  );
}
