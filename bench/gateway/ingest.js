// OTLP protobuf in and remote write out, against an OpenTelemetry Collector with its disk queue.
import { buildCollector, startCollector } from "../../test/servers/collector.js";
import { cpuOf, figure, interleaved, median, report, sized, spread } from "../measure.js";
import { startGateway } from "./parts/gateway.js";
import { exportsOf, sendRound } from "./parts/load.js";
import { startReceiver } from "./parts/receiver.js";

const SOURCES = sized(200, 4);
const SERIES = 500;
const WARM_UP = sized(2, 0);
const MEASURED = sized(3, 2);

async function outturn(url) {
  const gateway = await startGateway({ interval: sized("2s", "100ms"), sinks: { out: { type: "prometheus", url } } });
  return { ...gateway, close: gateway.stop };
}

function collector(endpoint, delta) {
  const processors = delta ? { delta_to_cumulative: {} } : {};
  return startCollector({
    processors,
    exporters: {
      prometheus_remote_write: { endpoint, wal: { directory: "queue", buffer_size: 20, truncate_frequency: "1s" } },
    },
    service: {
      pipelines: {
        metrics: { receivers: ["otlp"], processors: Object.keys(processors), exporters: ["prometheus_remote_write"] },
      },
    },
  });
}

/** Thousands of points for each CPU second. A round ends when the receiver has the new total of every series. */
async function trial(start, delta) {
  const receiver = await startReceiver();
  const server = await start(receiver.url, delta);
  const exportOf = exportsOf({ series: SERIES, delta });
  let before;
  for (let round = 1; round <= WARM_UP + MEASURED; round++) {
    if (round === WARM_UP + 1) before = cpuOf(server.pid);
    await sendRound(server.url, exportOf, SOURCES, round);
    await receiver.received(round, SOURCES * SERIES);
  }
  const seconds = cpuOf(server.pid) - before;
  await server.close();
  receiver.close();
  return (SOURCES * SERIES * MEASURED) / seconds / 1000;
}

const missing = await buildCollector().then(
  () => undefined,
  (error) => `no Collector: ${error.message.split("\n")[0]}`,
);
for (const delta of [false, true]) {
  const { ours, peer } = await interleaved(sized(3, 1), {
    ours: () => trial(outturn, delta),
    ...(!missing && { peer: () => trial(collector, delta) }),
  });
  const ratio = peer && median(ours) / median(peer);
  report({
    work: `${delta ? "Delta" : "Cumulative"} points for each CPU second`,
    ours: spread(ours, "k"),
    peer: missing ?? `Collector ${spread(peer, "k")}: ${figure(ratio)}x`,
    target: "1.5x",
    met: peer && ratio >= 1.5,
  });
}
