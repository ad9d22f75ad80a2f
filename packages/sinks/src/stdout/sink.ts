import { createWriteStream } from "node:fs";
import type { Writable } from "node:stream";
import { setImmediate } from "node:timers/promises";
import type { OutturnRecord } from "@outturn/model";
import { untilAborted } from "@outturn/runtime";
import { type PagedBatch, PagedSink, partsOf } from "../columns/paged-batch.ts";
import { Progress } from "../progress.ts";
import type { StdoutSettings } from "../settings.ts";
import { textLines } from "./text.ts";

const RECORDS_IN_A_WRITE = 256;

function jsonLines(records: readonly OutturnRecord[]): string {
  return records.map((record) => `${JSON.stringify(record)}\n`).join("");
}

type Output = Writable & { isTTY?: boolean };

/** Node writes to a terminal on the event loop, so Ctrl-S or a stalled ssh session would stop the whole process. */
function standardOutput(): Output {
  if (!process.stdout.isTTY) return process.stdout;
  return Object.assign(createWriteStream("", { fd: 1, autoClose: false }), { isTTY: true });
}

/** Hands the stream one write at a time, so what a slow reader has not taken waits in the outbox, not in memory. */
export class StdoutSink extends PagedSink {
  readonly #stream: Writable;
  readonly #linesOf: (records: readonly OutturnRecord[]) => string;
  readonly #progress = new Progress(() => ({ written: 0 }));
  #writing: Promise<void> | undefined;

  constructor({ format }: Pick<StdoutSettings, "format">, stream: Output = standardOutput()) {
    super();
    this.#stream = stream;
    this.#linesOf = format === "text" || (format === "auto" && stream.isTTY) ? textLines() : jsonLines;
    // A closed pipe also fails the write, which reports it. With no listener it would end the process.
    stream.on("error", () => {});
  }

  async sendPaged(batch: PagedBatch, signal: AbortSignal): Promise<void> {
    const progress = this.#progress.of(batch);
    // A write that outlived its deadline is still running. Wait for it, so that its records are not written twice.
    while (this.#writing) await untilAborted(this.#writing, signal);
    for await (const records of partsOf(batch.records(progress.written), RECORDS_IN_A_WRITE)) {
      // The batch of another store may be under way.
      while (this.#writing) await untilAborted(this.#writing, signal);
      signal.throwIfAborted();
      this.#writing = this.#write(records, progress).finally(() => {
        this.#writing = undefined;
      });
      await untilAborted(this.#writing, signal);
      // A write to a file or a terminal can finish synchronously, so yield to the event loop here.
      await setImmediate();
    }
    this.#progress.finish(batch);
  }

  async #write(records: readonly OutturnRecord[], progress: { written: number }): Promise<void> {
    await new Promise<void>((resolve, reject) => {
      this.#stream.write(this.#linesOf(records), (error) =>
        error ? reject(new Error(`Standard output cannot be written: ${error.message}`)) : resolve(),
      );
    });
    progress.written += records.length;
  }
}
