// The format of a backup. It is one gzip stream, whose checksum covers all of it:
//
//   the line "outturn backup 1"
//   frames, each with the lengths of its key and its value as 32-bit little-endian numbers, and then those two
//
// The first frame has an empty key and the header as JSON. The last has an empty key and the number of entries.
// Each frame between them is an entry of the store, under the key "table\0key".
import { pipeline, Readable } from "node:stream";
import { createGunzip, createGzip } from "node:zlib";
import { messageOf, OutturnError } from "@outturn/model";
import { z } from "zod";
import { parseJson } from "../checkpoint.ts";
import { FORMAT } from "../lmdb-store.ts";
import type { Entry } from "../store.ts";

const VERSION = 1;
const SIGNATURE = "outturn backup ";
const FIRST_LINE = `${SIGNATURE}${VERSION}\n`;
const CHUNK_BYTES = 256 * 1024;
/** No entry comes near it. It keeps a damaged length from taking all memory. */
const MOST_FRAME_BYTES = 2 ** 29;

const headerSchema = z.object({ storeFormat: z.int(), takenAt: z.iso.datetime() });

export interface BackupSummary {
  readonly takenAt: string;
  readonly entries: number;
}

function frameOf(key: string, value: Uint8Array): Uint8Array[] {
  const keyBytes = Buffer.from(key);
  const lengths = Buffer.allocUnsafe(8);
  lengths.writeUInt32LE(keyBytes.length);
  lengths.writeUInt32LE(value.length, 4);
  return [lengths, keyBytes, value];
}

function* chunksOf(entries: Iterable<Entry>, takenAt: number): Iterable<Buffer> {
  const header = { storeFormat: FORMAT, takenAt: new Date(takenAt).toISOString() };
  let parts = [Buffer.from(FIRST_LINE), ...frameOf("", Buffer.from(JSON.stringify(header)))];
  let bytes = 0;
  let count = 0;
  for (const { table, key, value } of entries) {
    parts.push(...frameOf(`${table}\0${key}`, value));
    count++;
    bytes += key.length + value.length;
    if (bytes < CHUNK_BYTES) continue;
    yield Buffer.concat(parts);
    parts = [];
    bytes = 0;
  }
  yield Buffer.concat([...parts, ...frameOf("", Buffer.from(String(count)))]);
}

/** Reads the entries only as fast as the stream is read. */
export function writeArchive(entries: Iterable<Entry>, takenAt: number): Readable {
  const chunks = Readable.from(chunksOf(entries, takenAt), { objectMode: false });
  // A failure destroys the returned stream, and its reader hears of it there.
  return pipeline(chunks, createGzip({ level: 1, chunkSize: CHUNK_BYTES }), () => {});
}

/** Reads one backup. Trust none of its entries until `read` has resolved. */
export class ArchiveReader {
  readonly #name: string;
  readonly #inflated: Readable;
  readonly #chunks: AsyncIterator<Buffer>;
  #rest: Buffer = Buffer.alloc(0);

  /** `name` is what errors call it. */
  constructor(source: Readable, name: string) {
    this.#name = name;
    this.#inflated = pipeline(source, createGunzip({ chunkSize: CHUNK_BYTES }), () => {});
    this.#chunks = this.#inflated[Symbol.asyncIterator]();
  }

  /** Whether it begins as a backup of any version does. Use it in place of `read`. */
  async looksLikeBackup(): Promise<boolean> {
    const start = await this.#take(SIGNATURE.length).catch(() => "");
    this.#inflated.destroy();
    return String(start) === SIGNATURE;
  }

  /** Checks the whole backup, and hands each entry to `take` on the way. */
  async read(take: (entry: Entry) => void | Promise<void> = () => {}): Promise<BackupSummary> {
    try {
      const { takenAt } = await this.#header();
      for (let entries = 0; ; entries++) {
        const { key, value } = await this.#frame();
        if (key === "") {
          // Only at the end of the stream is its checksum compared.
          const isWhole = String(value) === String(entries) && this.#rest.length === 0 && !(await this.#nextChunk());
          if (!isWhole) throw this.#invalid("it does not end where it says");
          return { takenAt, entries };
        }
        const split = key.indexOf("\0");
        if (split < 1) throw this.#invalid("it is damaged (an entry has no table)");
        await take({ table: key.slice(0, split), key: key.slice(split + 1), value });
      }
    } finally {
      this.#inflated.destroy();
    }
  }

  async #header(): Promise<z.output<typeof headerSchema>> {
    const line = String(await this.#take(FIRST_LINE.length));
    if (!line.startsWith(SIGNATURE)) throw this.#invalid("it was not made by outturn backup");
    if (line !== FIRST_LINE) throw this.#tooNew();
    const { value } = await this.#frame();
    let header: z.output<typeof headerSchema>;
    try {
      header = headerSchema.parse(parseJson(value));
    } catch {
      throw this.#invalid("it is damaged (its header cannot be read)");
    }
    if (header.storeFormat > FORMAT) throw this.#tooNew();
    return header;
  }

  async #frame(): Promise<{ key: string; value: Buffer }> {
    const lengths = await this.#take(8);
    const keyBytes = lengths.readUInt32LE();
    const bytes = keyBytes + lengths.readUInt32LE(4);
    if (bytes > MOST_FRAME_BYTES) throw this.#invalid("it is damaged (an entry is too long)");
    const frame = await this.#take(bytes);
    return { key: frame.toString("utf8", 0, keyBytes), value: frame.subarray(keyBytes) };
  }

  async #take(length: number): Promise<Buffer> {
    const parts = [this.#rest];
    for (let held = this.#rest.length; held < length; ) {
      const chunk = await this.#nextChunk();
      if (!chunk) throw this.#invalid("it is cut short");
      parts.push(chunk);
      held += chunk.length;
    }
    const all = parts.length === 1 ? this.#rest : Buffer.concat(parts);
    this.#rest = all.subarray(length);
    return all.subarray(0, length);
  }

  async #nextChunk(): Promise<Buffer | undefined> {
    try {
      return (await this.#chunks.next()).value;
    } catch (error) {
      const { code = "" } = error as NodeJS.ErrnoException;
      const reason = messageOf(error);
      if (code === "Z_BUF_ERROR") throw this.#invalid("it is cut short");
      if (reason === "incorrect header check") throw this.#invalid("it was not made by outturn backup");
      throw this.#invalid(code.startsWith("Z_") ? `it is damaged (${reason})` : `it cannot be read (${reason})`);
    }
  }

  #invalid(why: string): OutturnError {
    return new OutturnError("OUTTURN_BACKUP_INVALID", `${this.#name} is no usable backup: ${why}.`);
  }

  #tooNew(): OutturnError {
    const message = `A newer release made ${this.#name}. Use that release or a later one.`;
    return new OutturnError("OUTTURN_STORE_TOO_NEW", message);
  }
}
