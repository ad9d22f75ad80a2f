// The parsers of CBOR, SMILE and YAML take a whole body in one call, which may last half a second. So a thread makes JSON
// of a large body, and the scanner reads that in steps. Receiving the parsed value instead would be one long step again.
import { Worker } from "node:worker_threads";
import type { Format } from "./formats.ts";

export interface Conversion {
  readonly format: Format;
  readonly body: Uint8Array;
}

/** Undefined if the body is malformed. */
export type Converted = Uint8Array | undefined;

/** The thread has a heap of its own, so it is kept only while it has work. */
const IDLE_MS = 30_000;
/** A parsed body takes up to about this many times its size on the heap. */
const HEAP_FOR_EACH_BYTE = 128;
/** While the thread has room, one reply that waits for it goes on this often, since not each of them reaches it. */
const ADMIT_EVERY_MS = 10;

interface Job extends Conversion {
  done(json: Converted): void;
}

export class Converter {
  readonly #bufferLimit: number;
  /** The thread has only the first, so that a body which exhausts its heap takes no other with it. */
  readonly #jobs: Job[] = [];
  readonly #waiting: (() => void)[] = [];
  #queuedBytes = 0;
  #thread: Worker | undefined;
  #idleTimer: NodeJS.Timeout | undefined;
  #admitTimer: NodeJS.Timeout | undefined;

  constructor(bufferLimit: number) {
    this.#bufferLimit = bufferLimit;
  }

  /** Undefined if the thread keeps up. Otherwise no more should be buffered for it until this resolves. */
  room(): Promise<void> | undefined {
    if (this.#queuedBytes < this.#bufferLimit) return undefined;
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  convert(conversion: Conversion): Promise<Converted> {
    return new Promise((done) => {
      this.#queuedBytes += conversion.body.length;
      if (this.#jobs.push({ ...conversion, done }) === 1) this.#sendFirst();
    });
  }

  #sendFirst(): void {
    clearTimeout(this.#idleTimer);
    const job = this.#jobs[0];
    if (job === undefined) {
      this.#idleTimer = setTimeout(() => this.#stop(), IDLE_MS).unref();
      return;
    }
    try {
      this.#thread ??= this.#start();
      this.#thread.postMessage({ format: job.format, body: job.body } satisfies Conversion);
    } catch {
      this.#finishFirst(undefined);
    }
  }

  #finishFirst(json: Converted): void {
    const job = this.#jobs.shift();
    this.#queuedBytes -= job?.body.length ?? 0;
    job?.done(json);
    this.#admitOne();
    this.#sendFirst();
  }

  #admitOne(): void {
    clearTimeout(this.#admitTimer);
    if (this.#queuedBytes >= this.#bufferLimit) return;
    this.#waiting.shift()?.();
    if (this.#waiting.length > 0) this.#admitTimer = setTimeout(() => this.#admitOne(), ADMIT_EVERY_MS);
  }

  #start(): Worker {
    const maxOldGenerationSizeMb = Math.max(64, (HEAP_FOR_EACH_BYTE * this.#bufferLimit) / 2 ** 20);
    const resourceLimits = { maxOldGenerationSizeMb, maxYoungGenerationSizeMb: 8 };
    // A thread cannot run TypeScript, so code that runs from its source takes the built file.
    const here = import.meta.url.replace(/\/src\/(body\/\w+\.ts)$/, "/dist/$1");
    const thread = new Worker(new URL("converter-thread.js", here), { resourceLimits, execArgv: [] });
    thread.on("message", (json: Converted) => this.#finishFirst(json));
    // An error is followed by an exit.
    thread.on("error", () => {});
    thread.on("exit", () => {
      if (this.#thread !== thread) return;
      this.#thread = undefined;
      this.#finishFirst(undefined);
    });
    thread.unref();
    return thread;
  }

  #stop(): void {
    void this.#thread?.terminate();
    this.#thread = undefined;
  }
}
