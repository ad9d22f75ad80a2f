// Reads snappy's framing format, in which the engines answer a client that accepts it. Checksums are not verified.
import { createRequire } from "node:module";
import type { BodyReader, Steps } from "./reader.ts";
import { atOnce, writeInSteps } from "./steps.ts";

const require = createRequire(import.meta.url);

const HEADER_BYTES = 4;
const CHECKSUM_BYTES = 4;
const COMPRESSED = 0;
const UNCOMPRESSED = 1;
const FIRST_SKIPPABLE = 0x80;
/** The format allows a chunk 64 kb of data, which bad compression can grow by a sixth. */
const LARGEST_CHUNK_BYTES = 80_000;

function uncompressed(block: Buffer): Buffer {
  // A block begins with its inflated length as a varint, and the library allocates that much. 64 kb needs three bytes.
  if (block.length > 2 && (block.readUInt16LE(0) & 0x8080) === 0x8080 && (block[2] as number) > 4)
    throw new SyntaxError("A snappy block is too long.");
  return (require("snappy") as typeof import("snappy")).uncompressSync(block, { asBuffer: true }) as Buffer;
}

export class SnappyReader implements BodyReader {
  readonly #inner: BodyReader;
  #roomBytes: number;
  /** The start of a chunk that has not fully arrived. */
  #held: Buffer = Buffer.alloc(0);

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
    let rest = this.#held.length > 0 ? Buffer.concat([this.#held, bytes]) : bytes;
    while (rest.length >= HEADER_BYTES && !this.done) {
      const end = HEADER_BYTES + rest.readUIntLE(1, 3);
      if (end > LARGEST_CHUNK_BYTES) throw new SyntaxError("A snappy chunk is too long.");
      if (end > rest.length) break;
      yield* this.#chunk(rest[0] as number, rest.subarray(HEADER_BYTES + CHECKSUM_BYTES, end));
      rest = rest.subarray(end);
    }
    this.#held = this.done ? Buffer.alloc(0) : Buffer.from(rest);
  }

  end(): void {
    if (this.#held.length > 0) throw new SyntaxError("The snappy stream ends early.");
    this.#inner.end();
  }

  *#chunk(type: number, data: Buffer): Steps {
    if (type >= FIRST_SKIPPABLE) return;
    if (type !== COMPRESSED && type !== UNCOMPRESSED) throw new SyntaxError("A snappy chunk has a reserved type.");
    const piece = type === COMPRESSED ? uncompressed(data) : data;
    yield* writeInSteps(this.#inner, piece.subarray(0, this.#roomBytes));
    this.#roomBytes -= piece.length;
    if (this.#roomBytes < 0 && !this.done) throw new RangeError("The body inflates past scan.inflatedLimit.");
  }
}
