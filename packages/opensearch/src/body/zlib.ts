// Inflates synchronously, a bounded piece at a time, into the caller's buffer. Node's public API cannot: its streams
// are asynchronous, and each of its calls allocates all the output that the input gives, which may be a thousand times
// as much. So this calls the native handle under a zlib stream. On a Node that has no such handle, minizlib serves.
import { createRequire } from "node:module";
import zlib from "node:zlib";

const require = createRequire(import.meta.url);

export type Container = "Gunzip" | "Inflate" | "InflateRaw";

export interface Decompressor {
  /** How many bytes of its input the last call of `inflate` took. */
  readonly consumed: number;
  /**
   * Inflates `input` from `from` on, and returns how much it put in `output`. Once that is less than fits, it needs
   * new input. Throws if the data is corrupt.
   */
  inflate(input: Buffer, from: number, output: Buffer): number;
  /** Call this at most once, and nothing after it. */
  close(): void;
}

interface Internals {
  readonly _handle: {
    writeSync(flush: number, input: Buffer, from: number, length: number, out: Buffer, at: number, room: number): void;
  };
  /** After a write, how much room and how much input are left. */
  readonly _writeState: Uint32Array;
}

/** Making a stream costs more than inflating a small body, so this many of each kind are kept, at 40 KB each. */
const MOST_SPARE = 8;
const spare: Record<Container, NativeDecompressor[]> = { Gunzip: [], Inflate: [], InflateRaw: [] };

class NativeDecompressor implements Decompressor {
  consumed = 0;
  readonly #container: Container;
  readonly #stream: zlib.Inflate & Internals;

  constructor(container: Container) {
    this.#container = container;
    this.#stream = zlib[`create${container}`]({ chunkSize: zlib.constants.Z_MIN_CHUNK }) as zlib.Inflate & Internals;
    this.#stream.on("error", () => {});
  }

  get usable(): boolean {
    return typeof this.#stream._handle?.writeSync === "function" && this.#stream._writeState?.length === 2;
  }

  inflate(input: Buffer, from: number, output: Buffer): number {
    const stream = this.#stream;
    const length = input.length - from;
    stream._handle.writeSync(zlib.constants.Z_NO_FLUSH, input, from, length, output, 0, output.length);
    if (stream.errored) throw stream.errored;
    this.consumed = length - (stream._writeState[1] as number);
    return output.length - (stream._writeState[0] as number);
  }

  close(): void {
    const others = spare[this.#container];
    if (this.#stream.destroyed || others.length >= MOST_SPARE) {
      this.#stream.destroy();
      return;
    }
    this.#stream.reset();
    others.push(this);
  }
}

/** Deflate expands about a thousandfold at most, so this much input gives about 1 MB at worst. */
const PORTABLE_INPUT_BYTES = 1024;

export class PortableDecompressor implements Decompressor {
  consumed = 0;
  readonly #stream: import("minizlib").Zlib;
  readonly #pieces: Buffer[] = [];
  #failure: unknown;

  constructor(container: Container) {
    this.#stream = new (require("minizlib") as typeof import("minizlib"))[container]({});
    this.#stream.on("data", (piece) => this.#pieces.push(piece));
    this.#stream.on("error", (error) => {
      this.#failure = error;
    });
  }

  inflate(input: Buffer, from: number, output: Buffer): number {
    let filled = 0;
    this.consumed = 0;
    while (filled < output.length) {
      const piece = this.#pieces.shift();
      if (piece !== undefined) {
        const copied = piece.copy(output, filled);
        filled += copied;
        if (copied < piece.length) this.#pieces.unshift(piece.subarray(copied));
        continue;
      }
      const next = input.subarray(from + this.consumed, from + this.consumed + PORTABLE_INPUT_BYTES);
      if (next.length === 0) break;
      this.consumed += next.length;
      this.#stream.write(next);
      if (this.#failure) throw this.#failure;
    }
    return filled;
  }

  close(): void {
    this.#stream.close();
  }
}

export function openDecompressor(container: Container): Decompressor {
  const native = spare[container].pop() ?? new NativeDecompressor(container);
  return native.usable ? native : new PortableDecompressor(container);
}
