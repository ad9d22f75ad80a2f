// Inflates a copy of a body. Unlike Node's zlib streams it is synchronous, so its caller decides when each step runs: a
// request's action lines are always read before its reply, and no queue fills unseen.
import { createRequire } from "node:module";
import type { InflateRaw, Unzip } from "minizlib";
import type { BodyReader, Steps } from "./reader.ts";
import { SnappyReader } from "./snappy.ts";
import { atOnce, writeInSteps } from "./steps.ts";

const require = createRequire(import.meta.url);

/** Deflate expands about a thousandfold at most, so one step holds about 4 MB at worst. */
const STEP_BYTES = 4096;

function hasHeader(first: number): boolean {
  return first === 0x1f || (first & 0x8f) === 0x08;
}

class Inflater implements BodyReader {
  readonly #inner: BodyReader;
  #roomBytes: number;
  #stream: Unzip | InflateRaw | undefined;
  #failure: unknown;
  readonly #pieces: Buffer[] = [];

  constructor(inner: BodyReader, limit: number) {
    this.#inner = inner;
    this.#roomBytes = limit;
  }

  get done(): boolean {
    return this.#inner.done;
  }

  write(bytes: Buffer): void {
    atOnce(this.steps(bytes));
  }

  *steps(bytes: Buffer): Steps {
    try {
      for (let at = 0; at < bytes.length && !this.done; at += STEP_BYTES) {
        this.#stream ??= this.#open(bytes[0] as number);
        this.#stream.write(bytes.subarray(at, at + STEP_BYTES));
        for (let piece = this.#pieces.shift(); piece; piece = this.#pieces.shift()) {
          yield* writeInSteps(this.#inner, piece.subarray(0, this.#roomBytes));
          this.#roomBytes = Math.max(-1, this.#roomBytes - piece.length);
          if (this.#roomBytes < 0 && !this.done) throw new RangeError("The body inflates past scan.inflatedLimit.");
        }
        if (this.#failure) throw this.#failure;
      }
    } catch (error) {
      this.#stream?.close();
      throw error;
    }
  }

  end(): void {
    this.#stream?.close();
    this.#inner.end();
  }

  #open(first: number): Unzip | InflateRaw {
    const zlib: typeof import("minizlib") = require("minizlib");
    // Some senders leave the zlib header off `deflate`, and the engine accepts that.
    const stream = hasHeader(first) ? new zlib.Unzip({}) : new zlib.InflateRaw({});
    stream.on("data", (piece) => this.#pieces.push(piece));
    stream.on("error", (error) => {
      this.#failure = error;
    });
    return stream;
  }
}

/** A reader of a body with that Content-Encoding. Throws for one that is not known. */
export function decoding(encoding: string | undefined, inner: BodyReader, limit: number): BodyReader {
  const name = encoding?.trim().toLowerCase().replace(/^x-/, "");
  if (!name || name === "identity") return inner;
  if (name === "gzip" || name === "deflate") return new Inflater(inner, limit);
  if (name === "snappy") return new SnappyReader(inner, limit);
  throw new RangeError("The body's Content-Encoding is not gzip, deflate or snappy.");
}
