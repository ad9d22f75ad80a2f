// Reads the action lines of a bulk request as it streams. Documents are passed over, never parsed or held.
import type { Operation } from "@outturn/model";
import { type Format, parse } from "../body/formats.ts";
import type { BodyReader } from "../body/reader.ts";
import { holesOfIndex, holesOfUnread } from "../json/holes.ts";
import { asFields } from "../json/projection.ts";
import { type RunListener, Templates, WINDOW_BYTES } from "../json/templates.ts";

/** An id has at most 512 bytes and an index name 255, so only a mistake is longer. */
const LONGEST_LINE_BYTES = 16 * 1024;
/** Each invalid line costs a parse that throws, and the engine refuses the whole bulk at the first one anyway. */
const MOST_STRAY_LINES = 100;

export const WRITES = ["index", "create", "update", "delete"] as const satisfies readonly Operation[];
export type Write = (typeof WRITES)[number];

const NAMES: ReadonlySet<string> = new Set([...WRITES, "_index", "op_type", "opType"]);

export interface ActionLine {
  readonly operation: Write;
  /** The line's own `_index`, else the one in the request's path. */
  readonly index: string | undefined;
  /** Only with `details`. */
  readonly id?: string | undefined;
  readonly routing?: string | undefined;
}

export interface ActionLineOptions {
  readonly format: Format;
  /** The index in the request's path. */
  readonly index: string | undefined;
  /** Read each line's id and routing as well. That parses every line, which is several times slower. */
  readonly details?: boolean;
  /** `count` consecutive action lines read the same. With `details`, there is always one. */
  onLine(line: ActionLine, count: number): void;
  /** The item of the last line is complete. `bytes` covers its one or two lines. Only with `details`. */
  onItem?(line: ActionLine, bytes: number): void;
}

function textOf(value: unknown): string | undefined {
  return typeof value === "string" ? value : typeof value === "number" ? String(value) : undefined;
}

/** Each matches an action line, its newline and any document. Its value has only the line's own index. */
const TEMPLATES = new Templates<ActionLine>((members, line) => [
  ...holesOfUnread<ActionLine>(members, NAMES),
  ...holesOfIndex<ActionLine>(members, line.index, ({ operation }, index) => ({ operation, index })),
]);

export class ActionLineReader implements BodyReader, RunListener<ActionLine> {
  readonly done = false;
  readonly #options: ActionLineOptions;
  readonly #separator: number;
  readonly #templates: Templates<ActionLine> | undefined;
  /** The start of an action line, from earlier chunks. */
  #partial: Buffer | undefined;
  /** The line whose document is being passed over. */
  #open: ActionLine | undefined;
  #bytes = 0;
  #strayLines = 0;

  constructor(options: ActionLineOptions) {
    const { format, details } = options;
    if (format !== "json" && format !== "smile") throw new RangeError("A bulk request is JSON or SMILE.");
    this.#options = options;
    this.#separator = format === "json" ? 0x0a : 0xff;
    this.#templates = format === "json" && !details ? TEMPLATES : undefined;
  }

  write(bytes: Buffer): void {
    for (let at = 0; at < bytes.length; at += WINDOW_BYTES) this.#readLines(bytes.subarray(at, at + WINDOW_BYTES));
  }

  elements(line: ActionLine, count: number): void {
    this.#options.onLine(this.#withIndex(line), count);
  }

  /** The engine refuses a body with no final newline, but its last item was still an attempt. */
  end(): void {
    if (this.#partial) this.#openItem(this.#read(this.#partial));
    if (this.#open) this.#closeItem(this.#open);
  }

  #readLines(bytes: Buffer): void {
    this.#templates?.load(bytes, 0);
    for (let at = 0; at < bytes.length; ) {
      const betweenItems = !this.#open && !this.#partial;
      if (betweenItems && bytes[at] === this.#separator) {
        this.#bytes++;
        at++;
        continue;
      }
      const templates = betweenItems ? this.#templates : undefined;
      const matchedTo = templates?.matchAll(at, false, this) ?? at;
      at = matchedTo > at ? matchedTo : this.#readLine(bytes, at, templates);
    }
  }

  /** Returns where the line ends, or else the bytes. */
  #readLine(bytes: Buffer, start: number, templates: Templates<ActionLine> | undefined): number {
    const found = bytes.indexOf(this.#separator, start);
    const end = found < 0 ? bytes.length : found + 1;
    this.#bytes += end - start;
    if (this.#open) {
      if (found >= 0) this.#closeItem(this.#open);
    } else if (found < 0) {
      this.#partial = this.#joined(bytes.subarray(start));
    } else {
      const line = this.#read(this.#joined(bytes.subarray(start, found)));
      if (!line && ++this.#strayLines > MOST_STRAY_LINES) throw new RangeError("The body's lines are not a bulk's.");
      const hasDocument = line?.operation !== "delete";
      // An item that is cut off fits no template, even if its own is known.
      if (line && templates && (!hasDocument || bytes.includes(this.#separator, end)))
        templates.learn(bytes, start, end, line, hasDocument);
      this.#openItem(line);
    }
    return end;
  }

  #withIndex(line: ActionLine): ActionLine {
    return line.index === undefined ? { ...line, index: this.#options.index } : line;
  }

  #joined(bytes: Buffer): Buffer {
    const length = (this.#partial?.length ?? 0) + bytes.length;
    return Buffer.concat(this.#partial ? [this.#partial, bytes] : [bytes], Math.min(length, LONGEST_LINE_BYTES + 1));
  }

  #openItem(read: ActionLine | undefined): void {
    this.#partial = undefined;
    if (!read) return;
    const line = this.#withIndex(read);
    this.#options.onLine(line, 1);
    if (line.operation === "delete") this.#closeItem(line);
    else this.#open = line;
  }

  #closeItem(line: ActionLine): void {
    this.#options.onItem?.(line, this.#bytes);
    this.#open = undefined;
    this.#bytes = 0;
  }

  /**
   * Undefined for a line that is not a valid action. The engine then refuses the whole bulk, and its other lines still
   * count.
   */
  #read(bytes: Buffer): ActionLine | undefined {
    const { format, details } = this.#options;
    if (bytes.length > LONGEST_LINE_BYTES || bytes.length < 2) return undefined;
    let parsed: unknown;
    try {
      parsed = parse(format, bytes);
    } catch {
      return undefined;
    }
    const [name, value] = Object.entries(asFields(parsed) ?? {})[0] ?? [];
    const named = WRITES.find((write) => write === name);
    const meta = asFields(value);
    if (!named || !meta) return undefined;
    const operation = named === "index" && (meta.op_type ?? meta.opType) === "create" ? "create" : named;
    const line = { operation, index: textOf(meta._index) };
    return details ? { ...line, id: textOf(meta._id), routing: textOf(meta.routing ?? meta._routing) } : line;
  }
}
