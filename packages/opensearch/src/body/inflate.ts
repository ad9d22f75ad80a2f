// Inflates a copy of a body. Unlike Node's zlib streams it is synchronous, so its caller decides when each step runs: a
// request's action lines are always read before its reply, and no queue fills unseen.
import type { BodyReader, Steps } from "./reader.ts";
import { SnappyReader } from "./snappy.ts";
import { atOnce } from "./steps.ts";
import { type Container, type Decompressor, openDecompressor } from "./zlib.ts";

/** One step inflates and reads this much. */
const PIECE_BYTES = 64 * 1024;
/** Most replies say all that is counted in their first bytes, and the rest is then never inflated. */
const FIRST_PIECE_BYTES = 512;

/** A piece is read in the step that inflates it, so all bodies share this. It is absent while it is being read. */
let spareOutput: Buffer | undefined;

function containerOf(first: number): Container {
  if (first === 0x1f) return "Gunzip";
  // Some senders leave the zlib header off `deflate`, and the engine accepts that.
  return (first & 0x8f) === 0x08 ? "Inflate" : "InflateRaw";
}

class Inflater implements BodyReader {
  readonly #inner: BodyReader;
  #roomBytes: number;
  #pieceBytes = FIRST_PIECE_BYTES;
  #decompressor: Decompressor | undefined;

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
    if (bytes.length === 0 || this.done) return;
    this.#decompressor ??= openDecompressor(containerOf(bytes[0] as number));
    const decompressor = this.#decompressor;
    try {
      for (let at = 0; this.#readPiece(decompressor, bytes, at) && !this.done; yield) at += decompressor.consumed;
    } catch (error) {
      this.#close();
      throw error;
    }
  }

  end(): void {
    this.#close();
    this.#inner.end();
  }

  /** Returns false once `bytes` has no more to give. */
  #readPiece(decompressor: Decompressor, bytes: Buffer, at: number): boolean {
    const output = spareOutput ?? Buffer.allocUnsafeSlow(PIECE_BYTES);
    const wanted = this.#pieceBytes;
    spareOutput = undefined;
    this.#pieceBytes = PIECE_BYTES;
    const length = decompressor.inflate(bytes, at, wanted < PIECE_BYTES ? output.subarray(0, wanted) : output);
    const allowed = Math.min(length, this.#roomBytes);
    this.#roomBytes -= allowed;
    if (allowed > 0) this.#inner.write(allowed < PIECE_BYTES ? output.subarray(0, allowed) : output);
    spareOutput = output;
    if (allowed < length && !this.done) throw new RangeError("The body inflates past scan.inflatedLimit.");
    return length === wanted;
  }

  #close(): void {
    this.#decompressor?.close();
    this.#decompressor = undefined;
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
