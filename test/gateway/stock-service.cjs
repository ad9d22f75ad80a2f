// A service that knows nothing of Outturn. It asks itself for the paths in its arguments, exports and ends.
// It is CommonJS because the instrumentation patches `require`.
const { context } = require("@opentelemetry/api");
const { AsyncLocalStorageContextManager } = require("@opentelemetry/context-async-hooks");
const { getRPCMetadata } = require("@opentelemetry/core");
const { OTLPMetricExporter } = require("@opentelemetry/exporter-metrics-otlp-proto");
const { HttpInstrumentation } = require("@opentelemetry/instrumentation-http");
const { detectResources, envDetector } = require("@opentelemetry/resources");
const { MeterProvider, PeriodicExportingMetricReader } = require("@opentelemetry/sdk-metrics");

const provider = new MeterProvider({
  resource: detectResources({ detectors: [envDetector] }),
  readers: [new PeriodicExportingMetricReader({ exporter: new OTLPMetricExporter() })],
});
context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
new HttpInstrumentation().setMeterProvider(provider);

const server = require("node:http").createServer((request, response) => {
  const known = request.url.startsWith("/orders/");
  // This is how the instrumentations of Express and Fastify name the route.
  if (known) getRPCMetadata(context.active()).route = "/orders/:id";
  response.statusCode = known ? (request.url.endsWith("broken") ? 500 : 200) : 403;
  response.end();
});

server.listen(0, "127.0.0.1", async () => {
  for (const path of process.argv.slice(2)) await fetch(`http://127.0.0.1:${server.address().port}${path}`);
  server.close(() => setTimeout(() => provider.shutdown(), 2));
});
