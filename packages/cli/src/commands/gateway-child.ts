// The process in which `outturn run` keeps its gateway and sinks.
import { Worker } from "node:worker_threads";
import type { Gateway } from "@outturn/gateway";
import { messageOf, OutturnError } from "@outturn/model";
import { exitCleanlyWithoutTerminal, refreshWatchedFiles } from "@outturn/runtime";
import { exitSoon, Parts } from "../lifetime.ts";
import { createLog } from "../log.ts";
import { type Answer, type Call, type Calls, LIFELINE_FD, SIGNALS } from "./gateway-calls.ts";
import { sizeHeapForGateway } from "./gateway-heap.ts";

// An orphan would hold the store and the ports. The watch has a thread of its own, because this one may be busy or stuck.
const WATCHDOG = `
const lifeline = new (require("node:net").Socket)({ fd: ${LIFELINE_FD} });
lifeline.on("error", () => {}).on("close", () => process.kill(process.pid, "SIGKILL")).resume();`;

const parts = new Parts();
let gateway: Gateway | undefined;

const calls: Calls = {
  async start({ config, log, local }) {
    const { startGatewayWithSinks } = await import("./start-gateway.ts");
    gateway = await startGatewayWithSinks(config, createLog(log.level, log.plain), parts.keep);
    return { urls: gateway.urls, local: await gateway.openLocal(local) };
  },
  refreshFiles: refreshWatchedFiles,
  setTokens: async (access) => gateway?.setTokens(access),
  async incidents(question) {
    if (!gateway?.incidents) throw new Error("The gateway looks for no incidents.");
    return gateway.incidents.incidents(question);
  },
  close: () => parts.close(),
};

async function answerTo({ id, name, argument }: Call): Promise<Answer> {
  try {
    return { id, result: await calls[name](argument as never) };
  } catch (error) {
    const code = error instanceof OutturnError ? error.code : undefined;
    return { id, error: { message: messageOf(error), stack: Object(error).stack, code } };
  }
}

function leave(): void {
  process.disconnect();
  exitSoon();
}

// A terminal and systemd signal the whole process group. The gateway must outlast the sidecar's last export.
for (const signal of SIGNALS) process.on(signal, () => {});
// A refusal of the data folder names this process and says to stop it, which must stop the whole command.
process.once("SIGTERM", () => process.connected && process.kill(process.ppid, "SIGTERM"));
exitCleanlyWithoutTerminal();
sizeHeapForGateway();
// Starting a process makes the standard output that it shares block. Opening the stream undoes that.
void process.stdout;
new Worker(WATCHDOG, { eval: true, execArgv: [], env: {} }).unref();
process.on("message", async (call: Call) => {
  process.send?.(await answerTo(call), () => call.name === "close" && leave());
});
// A call that is sent before this module has loaded would be lost.
process.send?.({ id: 0 } satisfies Answer, () => {});
