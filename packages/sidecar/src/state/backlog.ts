import { access, constants, mkdir, readdir, readFile, rename, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import type { SavedCounts, SavedCountsSender } from "@outturn/instrumentation";
import { type Log, LogOnce, messageOf } from "@outturn/model";
import { pause, systemClock, withTimeout } from "@outturn/runtime";
import { readState } from "./format.ts";
import { ABANDONED_AFTER_MS, STATE_FILE, savedPathOf } from "./paths.ts";

const LOOK_EVERY_MS = 500;
const RETRY_AFTER_MS = 2000;
const SEND_TIMEOUT_MS = 10_000;
/** One file is left by each run that ended with counts that a gateway lacked. */
const MOST_FILES = 1000;
/** These are about the export itself, so the next file may fare better. */
const REFUSALS = new Set([400, 413]);

/** Sends the files that earlier processes left in the state folder, and deletes each once every gateway has it. */
export class Backlog {
  readonly #folder: string;
  readonly #senders: readonly SavedCountsSender[];
  readonly #isOwn: (path: string) => boolean;
  readonly #log: Log;
  readonly #logOnce: LogOnce;
  /** By file name. */
  readonly #takenBy = new Map<string, Set<SavedCountsSender>>();

  /** `isOwn` tells the files that this process is still writing. */
  constructor(folder: string, senders: readonly SavedCountsSender[], isOwn: (path: string) => boolean, log: Log) {
    this.#isOwn = isOwn;
    this.#folder = folder;
    this.#senders = senders;
    this.#log = log;
    this.#logOnce = new LogOnce(log);
  }

  /** Goes on looking, since a predecessor may still be draining. */
  async run(closing: AbortSignal): Promise<void> {
    while (!closing.aborted) {
      const done = await this.send(closing);
      await pause(systemClock, done ? LOOK_EVERY_MS : RETRY_AFTER_MS, closing);
    }
  }

  /** Tries each file once. Resolves to whether none is left. */
  async send(signal: AbortSignal): Promise<boolean> {
    try {
      const names = await this.#list();
      await Promise.all(this.#senders.map((sender) => this.#sendTo(sender, names, signal)));
      this.#logOnce.ended("folder");
      return this.#takenBy.size === 0;
    } catch (error) {
      const fields = { folder: this.#folder, cause: messageOf(error) };
      this.#logOnce.began("folder", "cannot use the folder of --state", { level: "error", fields });
      return false;
    }
  }

  close(): void {
    for (const sender of this.#senders) sender.close();
  }

  /** The saved files, oldest first: a gateway tells apart only so many start times of one series. */
  async #list(): Promise<string[]> {
    await mkdir(this.#folder, { recursive: true, mode: 0o700 });
    await access(this.#folder, constants.W_OK);
    const list = async (): Promise<string[]> => (await readdir(this.#folder)).filter((name) => STATE_FILE.test(name));
    for (const name of await list()) if (!name.endsWith(".saved")) await this.#claimIfAbandoned(name);
    const names = (await list()).filter((name) => name.endsWith(".saved")).sort();
    for (const file of names.splice(0, Math.max(0, names.length - MOST_FILES))) {
      await rm(join(this.#folder, file), { force: true });
      this.#log.error(
        { file },
        `the folder of --state holds over ${MOST_FILES} files: the oldest one's counts are lost`,
      );
    }
    for (const name of this.#takenBy.keys()) if (!names.includes(name)) this.#takenBy.delete(name);
    for (const name of names) if (!this.#takenBy.has(name)) this.#takenBy.set(name, new Set());
    return names;
  }

  /** The rename comes before the reading. A writer that was only stalled finds its file gone, and writes a new one. */
  async #claimIfAbandoned(name: string): Promise<void> {
    const path = join(this.#folder, name);
    // After a stall or a step of the clock, this process's own file looks abandoned too.
    if (this.#isOwn(path)) return;
    try {
      const now = Date.now();
      if (Math.abs(now - (await stat(path)).mtimeMs) < ABANDONED_AFTER_MS) return;
      await (name.endsWith(".open") ? rename(path, savedPathOf(path)) : rm(path));
    } catch (error) {
      if (Object(error).code !== "ENOENT") throw error;
    }
  }

  async #sendTo(sender: SavedCountsSender, names: readonly string[], signal: AbortSignal): Promise<void> {
    const { gateway } = sender;
    for (const file of names) {
      const takenBy = this.#takenBy.get(file);
      const counts = takenBy?.has(sender) === false ? await this.#read(file) : undefined;
      if (takenBy === undefined || counts === undefined) continue;
      const answer = await withTimeout(
        systemClock,
        SEND_TIMEOUT_MS,
        (limit) => sender.send(counts, limit),
        signal,
      ).catch(messageOf);
      if (typeof answer === "string" || answer >= 300) {
        const fields = { gateway, file, cause: typeof answer === "string" ? answer : `it answered ${answer}` };
        if (!signal.aborted) this.#logOnce.began(gateway, "saved counts wait for a gateway", { fields });
        if (REFUSALS.has(Number(answer))) continue;
        return;
      }
      this.#logOnce.ended(gateway);
      if (takenBy.add(sender).size < this.#senders.length) continue;
      await rm(join(this.#folder, file), { force: true });
      this.#takenBy.delete(file);
      this.#log.info({ file }, "delivered the counts that an earlier run saved");
    }
  }

  async #read(file: string): Promise<SavedCounts | undefined> {
    const path = join(this.#folder, file);
    const reading = await readFile(path, "utf8").then(readState, (error: Error) => error);
    if (typeof reading === "object" && "counts" in reading) {
      const { counts, damagedLines } = reading;
      if (damagedLines > 0)
        this.#logOnce.began(file, "a state file is damaged: only its whole lines are sent", { fields: { file } });
      return counts;
    }
    const fields = { file, cause: typeof reading === "string" ? `it is ${reading}` : reading.message };
    this.#logOnce.began(file, "a state file cannot be read, and is left as it is", { level: "error", fields });
    return undefined;
  }
}
