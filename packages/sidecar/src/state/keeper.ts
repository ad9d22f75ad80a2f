import type { CountKeeper, CountSource, SavedCountsSender } from "@outturn/instrumentation";
import { type Log, LogOnce } from "@outturn/model";
import { pause, systemClock, withTimeout } from "@outturn/runtime";
import { Backlog } from "./backlog.ts";
import { StateFile } from "./state-file.ts";

/** The longest that an export or a shutdown waits for the disk, or for the backlog. */
const WAIT_MS = 3000;
const RESEND_AFTER_MS = 250;

export interface KeeperOptions {
  /** Without one, nothing is saved. */
  readonly folder: string | undefined;
  readonly senders: readonly SavedCountsSender[];
  readonly log: Log;
  readonly closing: AbortSignal;
  /** Aborts `shutdownTimeout` after the sidecar was told to stop. */
  readonly overdue: AbortSignal;
}

function briefly<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T | undefined> {
  return withTimeout(systemClock, WAIT_MS, work).catch(() => undefined);
}

/** Sees to it that counts outlive the process: on disk if it can, else by trying the gateways for as long as it may. */
export class Keeper implements CountKeeper {
  readonly #options: KeeperOptions;
  readonly #logOnce: LogOnce;
  readonly #folder: string | undefined;
  readonly #backlog: Backlog | undefined;
  readonly #sending: Promise<void> | undefined;
  /** By recorder. */
  readonly #files = new Map<object, StateFile>();
  /** The gateways took the latest final export, so the backlog is worth a last try. */
  #delivering = false;

  constructor(options: KeeperOptions) {
    const { folder, senders, log, closing } = options;
    this.#options = options;
    this.#logOnce = new LogOnce(log);
    if (folder === undefined) return;
    if (senders.length === 0) {
      log.warn({}, "--state keeps counts for a gateway, and none is given: nothing is saved");
      return;
    }
    this.#folder = folder;
    this.#backlog = new Backlog(folder, senders, log);
    this.#sending = this.#backlog.run(closing);
  }

  /** A source that does not push stands in, under the fallback names, until one with the same counts does. */
  async attach(source: CountSource): Promise<void> {
    if (this.#folder === undefined) return;
    const file = this.#files.get(source.recorder);
    if (file === undefined) this.#files.set(source.recorder, new StateFile(this.#folder, source, this.#logOnce));
    else if (source.pushes) await briefly(() => file.replaceSource(source));
  }

  async release(source: CountSource, delivered: boolean): Promise<void> {
    const file = this.#files.get(source.recorder);
    this.#files.delete(source.recorder);
    this.#delivering = delivered;
    if (delivered) {
      await briefly(async () => file?.discard());
    } else if (await briefly(async () => file?.close())) {
      for (const lacking of source.undelivered()) this.#options.log.info(lacking, "saved counts for the next start");
    } else {
      await this.#keepTrying(source);
    }
  }

  /** Call this after every push has shut down. */
  async close(): Promise<void> {
    await briefly(async (signal) => {
      await Promise.all([this.#sending, ...Array.from(this.#files.values(), (file) => file.close())]);
      if (this.#delivering) await this.#backlog?.send(signal);
    });
    this.#backlog?.close();
  }

  async #keepTrying(source: CountSource): Promise<void> {
    const { log, overdue } = this.#options;
    if (source.undelivered().length > 0 && !overdue.aborted)
      log.warn({}, "a gateway lacks the last counts: trying until shutdownTimeout");
    while (source.undelivered().length > 0 && !overdue.aborted) {
      if (!(await source.resend(overdue))) await pause(systemClock, RESEND_AFTER_MS, overdue);
    }
    for (const lost of source.undelivered()) {
      const remedy = this.#folder === undefined ? "Give --state a folder to keep them" : "They could not be saved";
      log.error(lost, `lost the counts of ${lost.requests} requests and ${lost.items} items. ${remedy}`);
    }
  }
}
