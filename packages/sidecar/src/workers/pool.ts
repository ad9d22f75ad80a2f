import cluster, { type Worker } from "node:cluster";
import { fileURLToPath } from "node:url";
import { OutturnError } from "@outturn/model";
import type { OpenRelay, RelayOptions } from "../relay/open.ts";
import { type Figures, sumOfFigures } from "../relay/stats-snapshot.ts";
import type { News, Order } from "./messages.ts";

/** A worker that cannot live must not be forked in a tight loop. */
const REPLACE_AFTER_MS = 1000;

interface Member {
  figures: Partial<Figures>;
  /** Resolves once all that the worker sent has been read. */
  readonly ended: Promise<void>;
}

/** Serves the clients' listener from several processes, and counts what they see in this one's recorder. */
export async function openWorkers({ settings, recorder, log }: RelayOptions): Promise<OpenRelay> {
  const members = new Map<Worker, Member>();
  let departed: Partial<Figures> = {};
  let state: "starting" | "open" | "closing" = "starting";

  // A worker that has gone is dealt with when it ends.
  const order = (worker: Worker, message: Order): void => void worker.send(message, () => {});

  function fork(): Promise<string | undefined> {
    const worker = cluster.fork().on("error", (error) => log.error({ cause: error.message }, "a worker failed"));
    const member: Member = {
      figures: {},
      ended: new Promise((resolve) => worker.process.on("close", () => resolve())),
    };
    members.set(worker, member);
    return new Promise((resolve, reject) => {
      worker.on("message", (news: News) => {
        if (news.type === "waiting")
          order(worker, state === "closing" ? { type: "stop" } : { type: "start", settings });
        else if (news.type === "listening") resolve(news.url);
        else if (news.type === "failed") reject(new OutturnError(news.code, news.message));
        else if (news.type === "log") log[news.level]({ ...news.fields, worker: worker.id }, news.message);
        else {
          for (const request of news.outcomes.requests) recorder.request(...request);
          for (const item of news.outcomes.items) recorder.item(...item);
          member.figures = news.figures;
        }
      });
      void member.ended.then(() => {
        members.delete(worker);
        departed = sumOfFigures([departed, { ...member.figures, now: {} }]);
        reject(new OutturnError("OUTTURN_LISTEN_FAILED", "A worker ended before it listened."));
        if (state === "open") replace(worker);
      });
    });
  }

  function replace({ id, process: { exitCode, signalCode } }: Worker): void {
    departed = sumOfFigures([departed, { faults: { worker_exit: 1 } }]);
    log.error({ worker: id, exit: exitCode ?? signalCode }, "a worker ended, and will be replaced");
    setTimeout(() => {
      if (state === "open") fork().catch((error) => log.error({ cause: error.message }, "a worker did not start"));
    }, REPLACE_AFTER_MS).unref();
  }

  async function close(): Promise<void> {
    state = "closing";
    for (const worker of members.keys()) order(worker, { type: "stop" });
    await Promise.all(Array.from(members.values(), ({ ended }) => ended));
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
      figures: () => sumOfFigures([departed, ...Array.from(members.values(), ({ figures }) => figures)]),
    };
  } catch (error) {
    await close();
    throw error;
  }
}
