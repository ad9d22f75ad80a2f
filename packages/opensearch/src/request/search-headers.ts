// Reads the header lines of an msearch as it streams, for the index of each search. Queries are passed over.
import { OTHER } from "@outturn/model";
import { type Format, parse } from "../body/formats.ts";
import type { BodyReader } from "../body/reader.ts";
import { asFields } from "../json/projection.ts";

const LONGEST_HEADER_BYTES = 16 * 1024;
/** The searches after these are counted under `_other`. */
const MOST_SEARCHES = 10_000;

export class SearchHeaderReader implements BodyReader {
  /** A header cannot be parsed, so the engine refuses the request, or there are too many. */
  done = false;
  readonly #format: Format;
  readonly #separator: number;
  readonly #pathIndex: string | undefined;
  readonly #indices: (string | undefined)[] = [];
  #mixed = false;
  #header: Buffer = Buffer.alloc(0);
  #inQuery = false;
  /** The body began with an empty line, which some engines skip and others take for a header. */
  #afterEmptyStart = false;

  constructor(format: Format, pathIndex: string | undefined) {
    this.#format = format;
    this.#separator = format === "smile" ? 0xff : 0x0a;
    this.#pathIndex = pathIndex;
  }

  write(bytes: Buffer): void {
    for (let at = 0; at < bytes.length && !this.done; ) {
      const found = bytes.indexOf(this.#separator, at);
      const end = found < 0 ? bytes.length : found;
      if (!this.#inQuery) {
        const length = Math.min(this.#header.length + end - at, LONGEST_HEADER_BYTES + 1);
        this.#header = Buffer.concat([this.#header, bytes.subarray(at, end)], length);
      }
      if (found < 0) return;
      if (this.#inQuery) this.#inQuery = false;
      else this.#endHeader();
      at = end + 1;
    }
  }

  end(): void {}

  /** The index of the search at a position. With no position, it is known only if all searches share it. */
  indexAt(position: number | undefined): string | undefined {
    if (this.#indices.length === 0) return this.#pathIndex;
    if (position === undefined) return this.#mixed ? OTHER : this.#indices[0];
    return position < this.#indices.length ? this.#indices[position] : OTHER;
  }

  #endHeader(): void {
    const line = this.#header;
    this.#header = line.subarray(0, 0);
    const undecided = this.#afterEmptyStart;
    this.#afterEmptyStart = line.length === 0 && this.#indices.length === 0 && !undecided;
    if (this.#afterEmptyStart) return;
    const named = this.#indexIn(line);
    const index = named ?? this.#pathIndex;
    this.#mixed ||= this.#indices.length > 0 && index !== this.#indices[0];
    this.done ||= this.#indices.push(index) >= MOST_SEARCHES;
    // After an empty start, a line that names no index is the first query.
    this.#inQuery = !undecided || named !== undefined;
  }

  #indexIn(line: Buffer): string | undefined {
    if (line.length > LONGEST_HEADER_BYTES) return OTHER;
    if (line.length <= 2) return undefined;
    try {
      const header = asFields(parse(this.#format, line));
      const names = [header?.index ?? header?.indices].flat().filter((name) => typeof name === "string");
      const index = names.join(",");
      return index.length > 255 ? OTHER : index || undefined;
    } catch {
      this.done = true;
      return undefined;
    }
  }
}
