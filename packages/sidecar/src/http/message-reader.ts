// Finds where HTTP/1 messages begin and end in a stream of bytes, and judges nothing else: that is the engine's job.
// It is written by hand because the relay needs what a general parser does not give: the offset of each boundary,
// so that one request of a pipeline can be held or refused, and no string for a header that nobody reads.
// A property test holds it equal to Node's own parser.
import { Head, keepHeader, readHeader, readRequestLine, readStatusLine, textAt } from "./head.ts";

/** Sixteen times the engine's default. A longer head is relayed unread, not refused. */
export const HEAD_LIMIT = 256 * 1024;

/** Why a stream can no longer be parsed as HTTP/1, so that the rest of it is relayed unread. */
export type PassthroughReason = "malformed" | "head_too_large" | "upgrade" | "tls" | "fault";

export interface MessageListener {
  /** Returns false if no body follows, whatever the head says. */
  onHead(head: Head): boolean;
  /** A piece of the body, without the chunk framing. */
  onBody(bytes: Buffer): void;
  onEnd(): void;
}

const LF = 0x0a;
const CR = 0x0d;
const CHUNK_SIZE = /^[ \t]*([\da-f]{1,13})[ \t]*(?:;|$)/i;

type State = "start" | "headers" | "body" | "body to close" | "chunk size" | "chunk" | "chunk end" | "trailers";

export class MessageReader {
  /** Once set, nothing more is read. */
  passthroughReason: PassthroughReason | undefined;
  /** How much has come of the body that is under way. It is 0 between messages. */
  bodyBytes = 0;
  readonly #kind: "request" | "reply";
  readonly #listener: MessageListener;
  readonly #keptHeaders: readonly (string | undefined)[];
  #state: State = "start";
  #head = new Head();
  /** The start of a line whose end has not arrived. */
  #partial = "";
  #lineBytes = 0;
  #remaining = 0;

  constructor(kind: "request" | "reply", listener: MessageListener, keptHeaders: readonly (string | undefined)[] = []) {
    this.#keptHeaders = keptHeaders;
    this.#kind = kind;
    this.#listener = listener;
  }

  get betweenMessages(): boolean {
    return this.#state === "start" && this.#partial === "";
  }

  /** Only the end of the connection will end this message. */
  get endsAtClose(): boolean {
    return this.#state === "body to close";
  }

  /** Reads on to the end of a head, of a message or of `bytes`, and returns where it stopped. It never throws. */
  read(bytes: Buffer, from: number): number {
    let position = from;
    try {
      while (position < bytes.length && this.passthroughReason === undefined) {
        const state = this.#state;
        const inBody = state === "body" || state === "chunk" || state === "body to close";
        position = inBody ? this.#readBody(bytes, position) : this.#readLine(bytes, position);
        if (this.#state !== state && (state === "headers" || this.#state === "start")) return position;
      }
    } catch {
      this.passthroughReason = "fault";
    }
    return bytes.length;
  }

  /** Ends the current message at its head, because the body that the head announced will not be sent. */
  skipBody(): void {
    this.#partial = "";
    this.#endMessage();
  }

  #readBody(bytes: Buffer, from: number): number {
    const to = Math.min(bytes.length, from + this.#remaining);
    this.#remaining -= to - from;
    this.bodyBytes += to - from;
    this.#listener.onBody(to - from === bytes.length ? bytes : bytes.subarray(from, to));
    if (this.#remaining > 0) return to;
    if (this.#state === "chunk") this.#state = "chunk end";
    else this.#endMessage();
    return to;
  }

  #readLine(bytes: Buffer, from: number): number {
    let end = from;
    while (end < bytes.length && bytes[end] !== LF) end++;
    this.#lineBytes += end - from + (end < bytes.length ? 1 : 0);
    if (this.#lineBytes > HEAD_LIMIT) {
      this.passthroughReason = "head_too_large";
    } else if (end === bytes.length) {
      // Another protocol, such as TLS, may never send a line end.
      if (this.betweenMessages && (bytes[from] as number) < 0x20 && bytes[from] !== CR)
        this.passthroughReason = "malformed";
      else this.#partial += bytes.toString("latin1", from, end);
    } else if (this.#partial === "") {
      this.#takeLine(bytes, from, end);
    } else {
      const line = Buffer.from(this.#partial + bytes.toString("latin1", from, end), "latin1");
      this.#partial = "";
      this.#takeLine(line, 0, line.length);
    }
    return Math.min(end + 1, bytes.length);
  }

  #takeLine(bytes: Buffer, from: number, end: number): void {
    const to = end > from && bytes[end - 1] === CR ? end - 1 : end;
    switch (this.#state) {
      case "start":
        if (to > from) this.#takeStartLine(textAt(bytes, from, to));
        break;
      case "headers":
        if (to > from) {
          readHeader(this.#head, bytes, from, to);
          keepHeader(this.#head, this.#keptHeaders, bytes, from, to);
        } else this.#endHead();
        break;
      case "chunk size":
        this.#takeChunkSize(bytes.toString("latin1", from, to));
        break;
      case "chunk end":
        if (to > from) this.passthroughReason = "malformed";
        else this.#state = "chunk size";
        break;
      default:
        if (to === from) this.#endMessage();
    }
  }

  #takeStartLine(line: string): void {
    const known = this.#kind === "request" ? readRequestLine(this.#head, line) : readStatusLine(this.#head, line);
    if (known) this.#state = "headers";
    else this.passthroughReason = line === "PRI * HTTP/2.0" ? "upgrade" : "malformed";
  }

  #endHead(): void {
    const head = this.#head;
    this.#head = new Head();
    this.#lineBytes = 0;
    this.#remaining = head.contentLength ?? (this.#kind === "reply" ? Number.POSITIVE_INFINITY : 0);
    if (!this.#listener.onHead(head)) this.#endMessage();
    else if (head.ambiguous) this.passthroughReason = "malformed";
    else if (head.chunked) this.#state = "chunk size";
    else if (this.#remaining === 0) this.#endMessage();
    else this.#state = head.contentLength === undefined ? "body to close" : "body";
  }

  #takeChunkSize(line: string): void {
    const digits = CHUNK_SIZE.exec(line)?.[1];
    this.#lineBytes = 0;
    if (digits === undefined) {
      this.passthroughReason = "malformed";
      return;
    }
    this.#remaining = Number.parseInt(digits, 16);
    this.#state = this.#remaining === 0 ? "trailers" : "chunk";
  }

  #endMessage(): void {
    this.#state = "start";
    this.#lineBytes = 0;
    this.bodyBytes = 0;
    this.#listener.onEnd();
  }
}
