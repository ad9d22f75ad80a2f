import { JSON_TYPE, type LocalReply, localReplyHead } from "../http/local-reply.ts";
import type { InFlightRequest } from "./in-flight-request.ts";
import type { SocketWriter } from "./socket-writer.ts";

/** Writes a connection's local replies (100 Continue and refusals), and respects the client's back-pressure. */
export class LocalReplyWriter {
  readonly #client: SocketWriter;
  /** The rest of the refusal that is being written. */
  #pieces: Iterator<string> | undefined;
  /** The latest refusal carried `connection: close`. */
  last = false;

  constructor(client: SocketWriter) {
    this.#client = client;
  }

  get busy(): boolean {
    return this.#pieces !== undefined;
  }

  /** Writes any local reply that the oldest request is owed. Returns true once a refusal has been written in full. */
  write(request: InFlightRequest, closing: boolean, product: string | undefined): boolean {
    this.#pieces ??= this.#begin(request, closing, product);
    while (this.#pieces !== undefined && !this.#client.flushed.writableNeedDrain) {
      const piece = this.#pieces.next();
      if (piece.done) {
        this.#pieces = undefined;
        return true;
      }
      const bytes = Buffer.from(piece.value);
      this.#client.flushed.write(bytes);
      request.replyBody(bytes);
    }
    return false;
  }

  /** Answers a request with one of the sidecar's own short errors, and has it counted as that reply. */
  writeError(request: InFlightRequest, reply: LocalReply, last: boolean): void {
    const body = Buffer.from(request.head.method === "HEAD" ? "" : [...reply.body()].join(""));
    this.#client.flushed.write(Buffer.concat([Buffer.from(localReplyHead(reply, last)), body]));
    request.reply({ status: reply.status, contentType: JSON_TYPE, contentEncoding: undefined });
    request.replyBody(body);
    request.settle();
  }

  #begin(request: InFlightRequest, closing: boolean, product: string | undefined): Iterator<string> | undefined {
    const reply = request.refusal;
    if (reply === undefined) {
      if (!request.awaitsContinue || request.disposition === "wait" || request.answered) return undefined;
      request.awaitsContinue = false;
      this.#client.flushed.write("HTTP/1.1 100 Continue\r\n\r\n");
      return undefined;
    }
    // A client that got no 100 may or may not send its body, so where its next request begins is unknown.
    this.last = closing || request.head.last || request.awaitsContinue;
    this.#client.flushed.write(localReplyHead(reply, this.last, product));
    request.reply({ status: reply.status, contentType: JSON_TYPE, contentEncoding: undefined });
    return reply.body()[Symbol.iterator]();
  }
}
