import cluster, { type Worker } from "node:cluster";
import { fileURLToPath } from "node:url";
import { OutturnError } from "@outturn/model";
import type { OpenRelay, RelayOptions } from "../relay/open.ts";
import { type StatsSnapshot, sumOfSnapshots } from "../relay/stats-snapshot.ts";
import type { PrimaryMessage, WorkerMessage } from "./messages.ts";

/** Keeps a worker that crashes at start-up from being forked in a tight loop. */
const REPLACE_AFTER_MS = 1000;

interface WorkerState {
  snapshot: Partial<StatsSnapshot>;
  /** Resolves once all that the worker sent has been read. */
  readonly ended: Promise<void>;
}

/** Serves the clients' listener from several processes, and counts what they see in this one's recorder. */
export async function openWorkers({ settings, recorder, log }: RelayOptions): Promise<OpenRelay> {
  const workers = new Map<Worker, WorkerState>();
  let departed: Partial<StatsSnapshot> = {};
  let state: "starting" | "open" | "closing" = "starting";

  // A failed send is ignored: the worker has exited, and `ended` handles that.
  const send = (worker: Worker, message: PrimaryMessage): void => void worker.send(message, () => {});

  function fork(): Promise<string | undefined> {
    const worker = cluster.fork().on("error", (error) => log.error({ cause: error.message }, "a worker failed"));
    const tracked: WorkerState = {
      snapshot: {},
      ended: new Promise((resolve) => worker.process.on("close", () => resolve())),
    };
    workers.set(worker, tracked);
    return new Promise((resolve, reject) => {
      worker.on("message", (message: WorkerMessage) => {
        if (message.type === "waiting")
          send(worker, state === "closing" ? { type: "stop" } : { type: "start", settings });
        else if (message.type === "listening") resolve(message.url);
        else if (message.type === "failed") reject(new OutturnError(message.code, message.message));
        else if (message.type === "log") log[message.level]({ ...message.fields, worker: worker.id }, message.message);
        else {
          for (const request of message.outcomes.requests) recorder.request(...request);
          for (const item of message.outcomes.items) recorder.item(...item);
          tracked.snapshot = message.snapshot;
        }
      });
      void tracked.ended.then(() => {
        workers.delete(worker);
        departed = sumOfSnapshots([departed, { ...tracked.snapshot, gauges: {} }]);
        reject(new OutturnError("OUTTURN_LISTEN_FAILED", "A worker ended before it listened."));
        if (state === "open") replace(worker);
      });
    });
  }

  function replace({ id, process: { exitCode, signalCode } }: Worker): void {
    departed = sumOfSnapshots([departed, { faults: { worker_exit: 1 } }]);
    log.error({ worker: id, exit: exitCode ?? signalCode }, "a worker ended, and will be replaced");
    setTimeout(() => {
      if (state === "open") fork().catch((error) => log.error({ cause: error.message }, "a worker did not start"));
    }, REPLACE_AFTER_MS).unref();
  }

  async function close(): Promise<void> {
    state = "closing";
    for (const worker of workers.keys()) send(worker, { type: "stop" });
    await Promise.all(Array.from(workers.values(), ({ ended }) => ended));
  }

  // Advanced serialisation sends an action that many outcomes share only once.
  cluster.setupPrimary({
    exec: fileURLToPath(new URL("worker.js", import.meta.url)),
    args: [],
    serialization: "advanced",
  });
  try {
    const [url] = await Promise.all(Array.from({ length: settings.workers }, fork));
    state = "open";
    return {
      url,
      close,
      snapshot: () => sumOfSnapshots([departed, ...Array.from(workers.values(), ({ snapshot }) => snapshot)]),
    };
  } catch (error) {
    await close();
    throw error;
  }
}
