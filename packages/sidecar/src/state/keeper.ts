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
  /** The folder may be deleted when this process ends, so saving is not enough. */
  readonly temporary: boolean;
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
    const isOwn = (path: string): boolean => [...this.#files.values()].some((file) => file.owns(path));
    this.#backlog = new Backlog(folder, senders, isOwn, log);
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
    if (delivered) return briefly(async () => file?.discard());
    const { log, temporary } = this.#options;
    const saved = await briefly(async () => file?.close());
    if (!saved || temporary) this.#delivering = await this.#keepTrying(source);
    for (const lacking of source.undelivered()) {
      const counts = `the counts of ${lacking.requests} requests and ${lacking.items} items`;
      if (saved && temporary) log.warn(lacking, `saved ${counts}, which are lost if the folder of --state is deleted`);
      else if (saved) log.info(lacking, `saved ${counts} for the next start`);
      else if (this.#folder === undefined) log.error(lacking, `lost ${counts}. Give --state a folder to keep them`);
      else log.error(lacking, `lost ${counts}. They could not be saved`);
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

  /** Resolves to whether a further try was taken. */
  async #keepTrying(source: CountSource): Promise<boolean> {
    const { log, overdue } = this.#options;
    let taken = false;
    if (source.undelivered().length > 0 && !overdue.aborted)
      log.warn({}, "a gateway lacks the last counts: trying until shutdownTimeout");
    while (source.undelivered().length > 0 && !overdue.aborted) {
      taken = await source.resend(overdue);
      if (!taken) await pause(systemClock, RESEND_AFTER_MS, overdue);
    }
    return taken;
  }
}
