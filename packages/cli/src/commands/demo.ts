import { mkdtempSync } from "node:fs";
import { rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createOutturn } from "@outturn/instrumentation";
import { type Log, messageOf, OutturnError } from "@outturn/model";
import { type ConfigSources, loadConfig } from "../config/load.ts";
import { CLOSE_AFTER_MS, type Fault, type Stage, stageAt } from "../demo/script.ts";
import { createService } from "../demo/service.ts";
import { startTraffic } from "../demo/traffic.ts";
import { type Keep, runUntilSignal } from "../lifetime.ts";
import { createLog, logLevel } from "../log.ts";
import { PLAIN_WIDTH } from "../top/lines.ts";
import { fetchOverview, type TopOptions } from "../top/overview.ts";
import { renderOverview } from "../top/render.ts";
import { showLive } from "../top/screen.ts";
import { refuseKernelFolder } from "../validate/folders.ts";
import { startGatewayWithSinks } from "./start-gateway.ts";

const NODES = ["demo-1", "demo-2", "demo-3"];
const PRINT_EVERY = 3000;
const PRINTED_LINES = 40;

export async function demo(sources: ConfigSources): Promise<void> {
  // No variable of a real installation applies: generated counts must not reach its store or its sinks.
  const given = new Map([["interval", "1s"], ["grpc", "off"], ...sources.given]);
  const config = await loadConfig(["gateway"], { given, env: {} });
  const log = createLog(logLevel(sources, "warn"), true);
  const sinks = given.has("sink") ? config.sinks : {};

  await runUntilSignal(log, async (keep) => {
    const data = given.has("data") ? config.gateway.data : temporaryFolder(keep);
    refuseKernelFolder(data, "--data");
    const incidents = { ...config.incidents, closeAfter: Math.max(CLOSE_AFTER_MS, 4 * config.gateway.interval) };
    const { urls } = await startGatewayWithSinks(
      { ...config, sinks, incidents, gateway: { ...config.gateway, data } },
      log,
      keep,
    );
    if (!urls.http)
      throw new OutturnError("OUTTURN_CONFIG_INVALID", "--http: the demo needs this listener. Give a port.");
    const began = performance.now();
    const stage = (): Stage => stageAt(performance.now() - began);
    await startNodes(urls.http, config.gateway.interval, () => stage().fault, log, keep);

    const question = { gateway: urls.http, duration: "5m" };
    const recordsOnStdout = Object.values(sinks).some(({ type }) => type === "stdout");
    const header = introduction(urls.http);
    if (process.stdout.isTTY && !recordsOnStdout)
      keep(showLive(question, process.stdout, () => [...header, stage().words, ""]));
    else keep(printRepeatedly(question, header, stage, recordsOnStdout ? process.stderr : process.stdout, log));
  });
}

function temporaryFolder(keep: Keep): string {
  const folder = mkdtempSync(join(tmpdir(), "outturn-demo-"));
  keep({ close: () => rm(folder, { recursive: true, force: true }) });
  return folder;
}

async function startNodes(
  gateway: string,
  interval: number,
  fault: () => Fault | undefined,
  log: Log,
  keep: Keep,
): Promise<void> {
  for (const node of NODES) {
    const outturn = createOutturn({
      cluster: "demo",
      node,
      gateway,
      interval,
      health: { triggerIntervalSeconds: 3 },
      log,
    });
    keep({ close: async () => void (await outturn.shutdown()) });
    const service = keep(createService(outturn, fault));
    const url = await service.listen({ host: "127.0.0.1", port: 0 });
    keep(
      startTraffic(url, fault, (error) =>
        log.warn({ node, error: messageOf(error) }, "a demo request was not answered"),
      ),
    );
  }
}

function introduction(gateway: string): string[] {
  return [
    "DEMO: three nodes of an example service, with staged faults and no OpenSearch.",
    `Console:   ${gateway}/`,
    `Counts:    ${gateway}/_nodes/stats/indices/indexing?reason_view`,
    "Real job:  npm start -- --upstream http://localhost:9200  (or: outturn run ...)",
  ];
}

function printRepeatedly(
  question: TopOptions,
  header: readonly string[],
  stage: () => Stage,
  out: NodeJS.WriteStream,
  log: Log,
): { close(): Promise<void> } {
  out.on("error", () => {}).write(`${header.join("\n")}\n\n`);
  const timer = setInterval(() => {
    fetchOverview(question).then(
      (overview) => {
        const lines = renderOverview(overview, Date.now(), { width: PLAIN_WIDTH, height: PRINTED_LINES });
        if (!out.writableNeedDrain) out.write(`${[stage().words, ...lines].join("\n")}\n\n`);
      },
      (error) => log.warn({}, messageOf(error)),
    );
  }, PRINT_EVERY);
  return { close: async () => clearInterval(timer) };
}
