import type { ShardBytes } from "@outturn/instrumentation";
import { formatOf } from "../body/formats.ts";
import { decoding } from "../body/inflate.ts";
import type { BodyReader, Steps } from "../body/reader.ts";
import { atOnce, writeInSteps } from "../body/steps.ts";
import { type ActionLine, ActionLineReader } from "../request/action-lines.ts";
import type { Route } from "../routes/route.ts";
import { parameterOf, segmentAt } from "../routes/target.ts";
import { type DocumentAddress, type LayoutSource, Shares } from "./shares.ts";

export interface WriteRequest {
  readonly target: string;
  readonly contentType?: string | undefined;
  readonly contentEncoding?: string | undefined;
}

export interface WritePlanOptions {
  readonly layouts: LayoutSource;
  readonly inflatedLimit: number;
  /** Called with each action line of a bulk. */
  onLine?(line: ActionLine): void;
}

/** Where a bulk or a single write is going, as far as it has been read. It never throws. */
export class WritePlan {
  readonly isBulk: boolean;
  /** Every action line so far was read. */
  readable = true;
  readonly #index: string | undefined;
  readonly #routing: string | undefined;
  readonly #shares: Shares;
  #reader: BodyReader | undefined;
  /** The item whose document is still arriving. */
  #open: DocumentAddress | undefined;
  /** Inflated bytes read so far, and how many of them are assigned to a shard. */
  #read = 0;
  #assigned = 0;

  constructor(route: Route, { target, contentType, contentEncoding }: WriteRequest, options: WritePlanOptions) {
    this.isBulk = route.reads === "bulk";
    this.#index = segmentAt(target, route.indexAt);
    this.#routing = parameterOf(target, "routing");
    this.#shares = new Shares(options.layouts);
    if (!this.isBulk) {
      this.#shares.add({ index: this.#index, id: segmentAt(target, route.idAt), routing: this.#routing }, 1);
      return;
    }
    this.#reading(() => {
      this.#reader = decoding(contentEncoding, this.#lineReader(contentType, options), options.inflatedLimit);
    });
  }

  write(bytes: Buffer): void {
    atOnce(this.writeInSteps(bytes));
  }

  *writeInSteps(bytes: Buffer): Steps {
    try {
      if (this.#reader) yield* writeInSteps(this.#reader, bytes);
    } catch {
      this.#giveUp();
    }
  }

  end(): void {
    this.#reading(() => this.#reader?.end());
    this.#reader = undefined;
  }

  /** Divides `bytes` among the shards in the same proportions as the part of the body read so far. */
  shares(bytes: number): ShardBytes[] {
    if (this.#open !== undefined) this.#assign(this.#open, this.#read - this.#assigned);
    return this.#shares.scaledTo(bytes, this.#index);
  }

  #lineReader(contentType: string | undefined, options: WritePlanOptions): BodyReader {
    let assignedBefore = 0;
    const lines = new ActionLineReader({
      format: formatOf(contentType) === "smile" ? "smile" : "json",
      index: this.#index,
      details: true,
      onLine: (line) => {
        this.#open = line.routing || !this.#routing ? line : { ...line, routing: this.#routing };
        assignedBefore = this.#assigned;
        options.onLine?.(line);
      },
      onItem: (line, bytes) => {
        this.#assign(this.#open ?? line, bytes - (this.#assigned - assignedBefore));
        this.#open = undefined;
      },
    });
    const write = (bytes: Buffer): void => {
      this.#read += bytes.length;
      lines.write(bytes);
    };
    return { done: false, write, end: () => lines.end() };
  }

  #assign(address: DocumentAddress, bytes: number): void {
    this.#shares.add(address, bytes);
    this.#assigned += bytes;
  }

  #reading(step: () => void): void {
    try {
      step();
    } catch {
      this.#giveUp();
    }
  }

  #giveUp(): void {
    this.#reader = undefined;
    this.readable = false;
  }
}
