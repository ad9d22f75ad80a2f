import { type ChildProcess, fork as forkProcess } from "node:child_process";
import type { Socket } from "node:net";
import { fileURLToPath } from "node:url";
import { OutturnError } from "@outturn/model";
import { SAMPLE_MESSAGE, SampleLimiter } from "@outturn/opensearch";
import { pause, systemClock } from "@outturn/runtime";
import { DescriptorBudget } from "../relay/descriptors.ts";
import type { OpenRelay, RelayOptions } from "../relay/open.ts";
import { RelayStats } from "../relay/stats.ts";
import { countersOf, type StatsSnapshot, sumOfSnapshots } from "../relay/stats-snapshot.ts";
import { Dispatcher } from "./dispatcher.ts";
import type { PrimaryMessage, WorkerMessage } from "./messages.ts";

/** Keeps a worker that crashes at start-up from being forked in a tight loop. */
const REPLACE_AFTER_MS = 1000;
const HANDOVER_POLL_MS = 5;
const WORKER_MODULE = fileURLToPath(new URL("worker.js", import.meta.url));

interface WorkerState {
  snapshot: Partial<StatsSnapshot>;
  /** Resolves once all that the worker sent has been read. */
  readonly ended: Promise<void>;
}

/** Serves the clients' sockets from several processes, and counts what they see in this one's recorder. */
export async function openWorkers({ settings, recorder, log }: RelayOptions): Promise<OpenRelay> {
  const workers = new Map<ChildProcess, WorkerState>();
  const stats = new RelayStats(log);
  const descriptors = new DescriptorBudget();
  const samples = new SampleLimiter();
  let lastId = 0;
  let departed: Partial<StatsSnapshot> = {};
  let state: "starting" | "open" | "closing" = "starting";

  // A failed send is ignored: the worker has exited, and `ended` handles that.
  const send = (worker: ChildProcess, message: PrimaryMessage): void => void worker.send?.(message, () => {});
  // The bare handle is sent, as node:cluster does. A Socket would be read from on both sides before it was acknowledged.
  const dispatcher = new Dispatcher<ChildProcess, Socket>((worker, id, socket) => {
    worker.send({ type: "socket", id } satisfies PrimaryMessage, Object(socket)._handle, () => {});
  });

  async function fork(): Promise<void> {
    const id = ++lastId;
    // Advanced serialisation sends an action that many outcomes share only once.
    const worker = forkProcess(WORKER_MODULE, { serialization: "advanced" });
    worker.on("error", (error) => log.error({ cause: error.message }, "a worker failed"));
    const tracked: WorkerState = {
      snapshot: {},
      ended: new Promise((resolve) => worker.on("close", () => resolve())),
    };
    workers.set(worker, tracked);
    return new Promise((resolve, reject) => {
      worker.on("message", (message: WorkerMessage) => {
        if (message.type === "waiting")
          send(worker, state === "closing" ? { type: "stop" } : { type: "start", settings });
        else if (message.type === "ready") resolve(dispatcher.add(worker));
        else if (message.type === "accepted") dispatcher.acknowledged(worker, message.id);
        else if (message.type === "log") {
          // Each worker limits only its own samples.
          if (message.message === SAMPLE_MESSAGE && !samples.admits(message.fields)) return;
          log[message.level]({ ...message.fields, worker: id }, message.message);
        } else {
          for (const request of message.outcomes.requests) recorder.request(...request);
          for (const item of message.outcomes.items) recorder.item(...item);
          for (const summary of message.outcomes.summaries) recorder.summary?.(summary);
          tracked.snapshot = message.snapshot;
        }
      });
      void tracked.ended.then(() => {
        workers.delete(worker);
        dispatcher.remove(worker);
        departed = sumOfSnapshots([departed, countersOf(tracked.snapshot)]);
        reject(new OutturnError("OUTTURN_LISTEN_FAILED", "A worker ended before it was ready."));
        if (state === "open") replace(id, worker);
      });
    });
  }

  function replace(id: number, { exitCode, signalCode }: ChildProcess): void {
    departed = sumOfSnapshots([departed, { faults: { worker_exit: 1 } }]);
    log.error({ worker: id, exit: exitCode ?? signalCode }, "a worker ended, and will be replaced");
    setTimeout(() => {
      if (state === "open") fork().catch((error) => log.error({ cause: error.message }, "a worker did not start"));
    }, REPLACE_AFTER_MS).unref();
  }

  async function close(): Promise<void> {
    state = "closing";
    while (dispatcher.busy) await pause(systemClock, HANDOVER_POLL_MS);
    dispatcher.dropWaiting();
    for (const worker of workers.keys()) send(worker, { type: "stop" });
    await Promise.all(Array.from(workers.values(), ({ ended }) => ended));
  }

  function accept(socket: Socket): void {
    socket.on("error", () => socket.destroy());
    if (descriptors.hasRoomFor("client")) {
      descriptors.hold(socket);
      dispatcher.dispatch(socket);
    } else {
      stats.outOfDescriptors();
      socket.destroy();
    }
  }

  function drain(): void {
    for (const worker of workers.keys()) send(worker, { type: "drain" });
  }

  try {
    await Promise.all(Array.from({ length: settings.workers }, fork));
    state = "open";
    return {
      accept,
      drain,
      close,
      snapshot: () =>
        sumOfSnapshots([departed, stats.snapshot(), ...Array.from(workers.values(), ({ snapshot }) => snapshot)]),
    };
  } catch (error) {
    await close();
    throw error;
  }
}
