import type { Socket } from "node:net";
import { headOf, JSON_TYPE } from "../http/local-reply.ts";
import type { Turn } from "./in-flight-request.ts";

/** Writes what the sidecar itself has to say on one connection, no faster than the client reads. */
export class OwnReplies {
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
  speak(turn: Turn, closing: boolean, product: string | undefined): boolean {
    this.#pieces ??= this.#begin(turn, closing, product);
    while (this.#pieces !== undefined && !this.#client.writableNeedDrain) {
      const piece = this.#pieces.next();
      if (piece.done) {
        this.#pieces = undefined;
        return true;
      }
      const bytes = Buffer.from(piece.value);
      this.#client.write(bytes);
      turn.replyBody(bytes);
    }
    return false;
  }

  #begin(turn: Turn, closing: boolean, product: string | undefined): Iterator<string> | undefined {
    const reply = turn.refusal;
    if (reply === undefined) {
      if (!turn.awaitsContinue || turn.fate === "wait" || turn.answered) return undefined;
      turn.awaitsContinue = false;
      this.#client.write("HTTP/1.1 100 Continue\r\n\r\n");
      return undefined;
    }
    // A client that got no 100 may or may not send its body, so where its next request begins is unknown.
    this.last = closing || turn.head.last || turn.awaitsContinue;
    this.#client.write(headOf(reply, this.last, product));
    turn.reply({ status: reply.status, contentType: JSON_TYPE, contentEncoding: undefined });
    return reply.body()[Symbol.iterator]();
  }
}
