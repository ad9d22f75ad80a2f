import { type Projection, replay, type ScanListener } from "../json/projection.ts";
import { Scanner } from "../json/scanner.ts";
import type { Converted, Converter } from "./converter.ts";
import { type Format, parse } from "./formats.ts";
import type { BodyReader, ScanLimits, Steps } from "./reader.ts";
import { writeInSteps } from "./steps.ts";

/** How many replies of the largest size may be held at once. */
const MOST_HELD_REPLIES = 8;
/** A body up to this size parses in a millisecond or two, and is not worth a thread. */
const SMALL_BYTES = 8 * 1024;
/** In YAML, only a key of the top level begins a line. */
const YAML_HITS = "\nhits:";

/** What the held replies of one observer share. */
export interface Holding {
  readonly limits: ScanLimits;
  readonly converter: Converter;
  /** The bytes of all replies that are buffered for parsing. */
  heldBytes: number;
}

/** A reply in CBOR, SMILE or YAML. It is buffered whole, and read after its end. */
export class HeldReply implements BodyReader {
  done = false;
  readonly #format: Format;
  readonly #endsAtHits: boolean;
  readonly #holding: Holding;
  readonly #pieces: Buffer[] = [];
  #bytes = 0;

  /** A search's `timed_out` and `_shards` come before its hits, so buffering can stop there. */
  constructor(format: Format, isSearch: boolean, holding: Holding) {
    this.#format = format;
    this.#endsAtHits = isSearch && format === "yaml";
    this.#holding = holding;
  }

  write(bytes: Buffer): void {
    if (this.done) return;
    const hits = this.#endsAtHits ? bytes.indexOf(YAML_HITS) : -1;
    const wanted = hits < 0 ? bytes : bytes.subarray(0, hits);
    const { bufferLimit } = this.#holding.limits;
    this.#bytes += wanted.length;
    this.#holding.heldBytes += wanted.length;
    if (this.#bytes > bufferLimit) throw new RangeError(`The ${this.#format} body is larger than scan.bufferLimit.`);
    if (this.#holding.heldBytes > MOST_HELD_REPLIES * bufferLimit)
      throw new RangeError("Too many replies are held at once.");
    this.#pieces.push(Buffer.from(wanted));
    this.done = hits >= 0;
  }

  end(): void {}

  /** Undefined unless `more` bytes make this reply large while the thread is behind. They should then wait. */
  room(more: number): Promise<void> | undefined {
    const growsLarge = this.#bytes <= SMALL_BYTES && this.#bytes + more > SMALL_BYTES;
    return growsLarge && !this.done ? this.#holding.converter.room() : undefined;
  }

  read(projection: Projection, listener: ScanListener): void {
    replay(parse(this.#format, Buffer.concat(this.#pieces.splice(0))), projection, listener);
  }

  *readInSteps(projection: Projection, listener: ScanListener): Steps {
    if (this.#bytes <= SMALL_BYTES) return this.read(projection, listener);
    let json: Converted;
    const body = Buffer.concat(this.#pieces.splice(0));
    yield this.#holding.converter.convert({ format: this.#format, body }).then((converted) => {
      json = converted;
    });
    if (json === undefined) throw new SyntaxError("The body could not be parsed.");
    const scanner = new Scanner(projection, listener);
    yield* writeInSteps(scanner, Buffer.from(json.buffer, json.byteOffset, json.length));
    scanner.end();
  }

  /** Gives its room to other replies. */
  release(): void {
    this.#holding.heldBytes -= this.#bytes;
    this.#bytes = 0;
  }
}
