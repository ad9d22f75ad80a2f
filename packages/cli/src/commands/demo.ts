import { mkdtempSync } from "node:fs";
import { rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createOutturn } from "@outturn/instrumentation";
import { type Log, messageOf, OutturnError } from "@outturn/model";
import { type ConfigSources, loadConfig } from "../config/load.ts";
import { createService } from "../demo/service.ts";
import { startTraffic } from "../demo/traffic.ts";
import { type Keep, runUntilSignal } from "../lifetime.ts";
import { createLog, logLevel } from "../log.ts";
import { fetchOverview, type TopOptions } from "../top/overview.ts";
import { showLive } from "../top/screen.ts";
import { renderOverview } from "../top/table.ts";
import { startGatewayWithSinks } from "./start-gateway.ts";

/** One node has a smaller queue than its peers, as after a half-finished roll-out. */
const QUEUE_SIZES = { "demo-1": 50, "demo-2": 50, "demo-3": 12 };
const PRINT_EVERY = 3000;

export async function demo(sources: ConfigSources): Promise<void> {
  // No variable of a real installation applies: generated counts must not reach its store or its sinks.
  const given = new Map([["interval", "1s"], ["grpc", "off"], ...sources.given]);
  const config = await loadConfig(["gateway"], { given, env: {} });
  const log = createLog(logLevel(sources, "warn"), true);
  const sinks = given.has("sink") ? config.sinks : {};

  await runUntilSignal(log, async (keep) => {
    const data = given.has("data") ? config.gateway.data : temporaryFolder(keep);
    const { urls } = await startGatewayWithSinks({ ...config, sinks, gateway: { ...config.gateway, data } }, log, keep);
    if (!urls.http)
      throw new OutturnError("OUTTURN_CONFIG_INVALID", "--http: the demo needs this listener. Give a port.");
    await startNodes(urls.http, config.gateway.interval, log, keep);

    const question = { gateway: urls.http, duration: "5m" };
    const recordsOnStdout = Object.values(sinks).some(({ type }) => type === "stdout");
    const header = introduction(urls.http);
    if (process.stdout.isTTY && !recordsOnStdout) keep(showLive(question, process.stdout, header));
    else keep(printRepeatedly(question, header, recordsOnStdout ? process.stderr : process.stdout, log));
  });
}

function temporaryFolder(keep: Keep): string {
  const folder = mkdtempSync(join(tmpdir(), "outturn-demo-"));
  keep({ close: () => rm(folder, { recursive: true, force: true }) });
  return folder;
}

async function startNodes(gateway: string, interval: number, log: Log, keep: Keep): Promise<void> {
  for (const [node, queueSize] of Object.entries(QUEUE_SIZES)) {
    const outturn = createOutturn({
      cluster: "demo",
      node,
      gateway,
      interval,
      health: { triggerIntervalSeconds: 3 },
      log,
    });
    keep({ close: async () => void (await outturn.shutdown()) });
    const service = keep(createService(outturn, { queueSize }));
    const url = await service.listen({ host: "127.0.0.1", port: 0 });
    keep(startTraffic(url, (error) => log.warn({ node, error: messageOf(error) }, "a demo request was not answered")));
  }
}

function introduction(gateway: string): string[] {
  return [
    "DEMO: three nodes of an example service, under generated traffic. No OpenSearch is involved.",
    `  Console:     ${gateway}/`,
    `  Requests:    ${gateway}/_nodes/stats/rest_actions?pretty`,
    `  Bulk items:  ${gateway}/_nodes/stats/indices/indexing?reason_view&pretty`,
    "  Real job:    npm start -- --upstream http://localhost:9200   (installed: outturn run --upstream ...)",
    "",
  ];
}

function printRepeatedly(
  question: TopOptions,
  header: readonly string[],
  out: NodeJS.WriteStream,
  log: Log,
): { close(): Promise<void> } {
  out.on("error", () => {}).write(`${header.join("\n")}\n`);
  const timer = setInterval(() => {
    fetchOverview(question).then(
      (overview) => out.writableNeedDrain || out.write(`${renderOverview(overview, Date.now(), 10).join("\n")}\n\n`),
      (error) => log.warn({}, messageOf(error)),
    );
  }, PRINT_EVERY);
  return { close: async () => clearInterval(timer) };
}
