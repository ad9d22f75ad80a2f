// All disk work is asynchronous and one step at a time, so a slow or hung disk holds up one thread and no traffic.
import { access, type FileHandle, mkdir, open, rename, rm } from "node:fs/promises";
import { dirname } from "node:path";
import type { CountSource } from "@outturn/instrumentation";
import { type LogOnce, messageOf } from "@outturn/model";
import { pause, systemClock } from "@outturn/runtime";
import { StateEncoder } from "./format.ts";
import { newOpenPath, partialPathOf, savedPathOf, TOUCH_EVERY_MS } from "./paths.ts";

const SAVE_EVERY_MS = 40;
const RETRY_AFTER_MS = 1000;
/** The file is written anew once the lines added to it outweigh both this and what it began with. */
const LEAST_COMPACTED_BYTES = 1024 * 1024;

/** Keeps one recorder's counts in a file. */
export class StateFile {
  readonly #path: string;
  readonly #logOnce: LogOnce;
  readonly #closing = new AbortController();
  #source: CountSource;
  #handle: FileHandle | undefined;
  /** Undefined if the file must be written anew. */
  #encoder: StateEncoder | undefined;
  #bytesUntilCompaction = 0;
  #touchedAtMs = 0;
  #latest: Promise<unknown> = Promise.resolve();

  constructor(folder: string, source: CountSource, logOnce: LogOnce) {
    this.#path = newOpenPath(folder, Date.now());
    this.#source = source;
    this.#logOnce = logOnce;
    void this.#keepSaving();
  }

  owns(path: string): boolean {
    return path === this.#path || path === partialPathOf(this.#path);
  }

  /** The same counts are about to go out under another origin. The old copy must go first, or they could count twice. */
  async replaceSource(source: CountSource): Promise<void> {
    const saved = await this.#inTurn(() => {
      this.#source = source;
      this.#encoder = undefined;
      return this.#save();
    });
    if (!saved) await this.#inTurn(() => this.#remove());
  }

  /** Resolves to whether all the counts are on disk. */
  close(): Promise<boolean> {
    this.#closing.abort();
    return this.#inTurn(async () => {
      await this.#save();
      if (this.#handle === undefined) return;
      await this.#handle.sync();
      await this.#handle.close();
      this.#handle = undefined;
      await rename(this.#path, savedPathOf(this.#path));
    });
  }

  /** For when the gateways have it all. */
  async discard(): Promise<void> {
    this.#closing.abort();
    await this.#inTurn(() => this.#remove());
  }

  async #keepSaving(): Promise<void> {
    const { signal } = this.#closing;
    while (!signal.aborted) {
      const saved = await this.#inTurn(() => this.#save());
      await pause(systemClock, saved ? SAVE_EVERY_MS : RETRY_AFTER_MS, signal);
    }
  }

  #inTurn(step: () => Promise<void>): Promise<boolean> {
    const done = this.#latest.then(step).then(
      () => true,
      (error) => {
        this.#encoder = undefined;
        const fields = { folder: dirname(this.#path), cause: messageOf(error) };
        const message = "cannot save the counts under --state: traffic is unharmed, but a kill would lose them";
        this.#logOnce.began("write", message, { level: "error", fields });
        return false;
      },
    );
    this.#latest = done;
    return done;
  }

  async #save(): Promise<void> {
    const touch = performance.now() - this.#touchedAtMs > TOUCH_EVERY_MS;
    if (touch) {
      this.#touchedAtMs = performance.now();
      await this.#handle?.utimes(new Date(), new Date());
    }
    if (this.#encoder === undefined || this.#handle === undefined || this.#bytesUntilCompaction < 0)
      return this.#rewrite();
    const line = this.#encoder.next(Date.now());
    this.#bytesUntilCompaction -= line.length;
    if (line !== "") await this.#handle.appendFile(line);
    else if (!touch) return;
    // A successor takes the file if this process stalls for long, and someone may have emptied the folder.
    await access(this.#path).catch(() => this.#rewrite());
  }

  async #rewrite(): Promise<void> {
    const encoder = new StateEncoder(this.#source);
    const text = encoder.next(Date.now());
    if (text === "") return this.#remove();
    const partial = partialPathOf(this.#path);
    await mkdir(dirname(partial), { recursive: true, mode: 0o700 });
    const handle = await open(partial, "w", 0o600);
    try {
      await handle.appendFile(text);
      await rename(partial, this.#path);
    } catch (error) {
      await Promise.allSettled([handle.close(), rm(partial)]);
      throw error;
    }
    const replaced = this.#handle;
    this.#handle = handle;
    this.#encoder = encoder;
    this.#bytesUntilCompaction = Math.max(LEAST_COMPACTED_BYTES, text.length);
    this.#logOnce.ended("write", "the counts are saved under --state again");
    await replaced?.close();
  }

  async #remove(): Promise<void> {
    const handle = this.#handle;
    if (handle === undefined) return;
    await rm(this.#path, { force: true });
    this.#handle = undefined;
    await handle.close();
  }
}
