import type { Socket } from "node:net";
import { JSON_TYPE, localReplyHead } from "../http/local-reply.ts";
import type { InFlightRequest } from "./in-flight-request.ts";

/** Writes what the sidecar itself has to say on one connection, no faster than the client reads. */
export class LocalReplyWriter {
  readonly #client: Socket;
  /** The rest of the refusal that is being written. */
  #pieces: Iterator<string> | undefined;
  /** No reply follows the latest refusal. */
  last = false;

  constructor(client: Socket) {
    this.#client = client;
  }

  get busy(): boolean {
    return this.#pieces !== undefined;
  }

  /** Says what is due to the request whose turn it is. True once its refusal is written whole. */
  write(request: InFlightRequest, closing: boolean, product: string | undefined): boolean {
    this.#pieces ??= this.#begin(request, closing, product);
    while (this.#pieces !== undefined && !this.#client.writableNeedDrain) {
      const piece = this.#pieces.next();
      if (piece.done) {
        this.#pieces = undefined;
        return true;
      }
      const bytes = Buffer.from(piece.value);
      this.#client.write(bytes);
      request.replyBody(bytes);
    }
    return false;
  }

  #begin(request: InFlightRequest, closing: boolean, product: string | undefined): Iterator<string> | undefined {
    const reply = request.refusal;
    if (reply === undefined) {
      if (!request.awaitsContinue || request.disposition === "wait" || request.answered) return undefined;
      request.awaitsContinue = false;
      this.#client.write("HTTP/1.1 100 Continue\r\n\r\n");
      return undefined;
    }
    // A client that got no 100 may or may not send its body, so where its next request begins is unknown.
    this.last = closing || request.head.last || request.awaitsContinue;
    this.#client.write(localReplyHead(reply, this.last, product));
    request.reply({ status: reply.status, contentType: JSON_TYPE, contentEncoding: undefined });
    return reply.body()[Symbol.iterator]();
  }
}
