// The gateway and its peers, each set up to take OTLP and to send remote write to `url`.
import { startCollector } from "../../../test/servers/collector.js";
import { buildVmagent } from "../../../test/servers/peers.js";
import { scratch, scratchFile, startServer } from "../../measure.js";
import { startGateway } from "./gateway.js";

export async function Outturn({ url, interval }) {
  const gateway = await startGateway({ interval, sinks: { out: { type: "prometheus", url } } });
  return { ...gateway, close: () => gateway.stop("SIGKILL") };
}

/** It sends each point on, and also the sums over nodes. */
export async function vmagent({ url, interval, distinct }) {
  const command = await buildVmagent();
  const by = ["action", "group", "category", "status", "outcome", ...(distinct ? ["index"] : [])];
  const sums = scratchFile("sums.yaml", JSON.stringify([{ interval, by, outputs: ["total"] }]));
  const server = await startServer((port) => [
    ...[command, `-httpListenAddr=127.0.0.1:${port}`, "-loggerLevel=ERROR", "-opentelemetry.usePrometheusNaming"],
    ...[`-remoteWrite.url=${url}`, "-remoteWrite.forcePromProto", `-remoteWrite.tmpDataPath=${scratch()}`],
    ...[`-streamAggr.config=${sums}`, "-streamAggr.keepInput"],
  ]);
  return { ...server, url: `http://127.0.0.1:${server.port}/opentelemetry` };
}

export function Collector({ url: endpoint, delta }) {
  const processors = delta ? { delta_to_cumulative: {} } : {};
  const wal = { directory: "queue", buffer_size: 20, truncate_frequency: "1s" };
  const metrics = { receivers: ["otlp"], processors: Object.keys(processors), exporters: ["prometheus_remote_write"] };
  return startCollector({
    processors,
    exporters: { prometheus_remote_write: { endpoint, wal } },
    service: { pipelines: { metrics } },
  });
}
