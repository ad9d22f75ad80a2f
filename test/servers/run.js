// `npm run services`: the servers of the service tests, left running for a person to use.
import { startSharedServers } from "./shared.js";

try {
  process.stderr.write("Starting OpenSearch, Elasticsearch, Kafka and Prometheus.\n");
  const { addresses, close } = await startSharedServers();
  // Not `once`: npm passes on the Ctrl-C that the terminal has already sent, so it arrives twice.
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, close);
  const engines = Object.entries(addresses.engines).map(([name, { url }]) => `${name.padEnd(17)}${url}`);
  process.stdout.write(`
${engines.join("\n")}
kafka            ${addresses.kafka}
prometheus       ${addresses.prometheus}  (remote write: ${addresses.prometheus}/api/v1/write)

To run the service tests against these servers, in another terminal:
export OUTTURN_TEST_SERVERS='${JSON.stringify(addresses)}'

Ctrl-C stops them and deletes their data.
`);
} catch (error) {
  process.stderr.write(`${error.message}\n`);
  process.exitCode = 1;
}
