import type { Socket } from "node:net";
import { withHost } from "../http/edit-head.ts";
import { Head } from "../http/head.ts";
import { type MessageListener, MessageReader, type Obstacle } from "../http/message-reader.ts";
import type { Turn } from "./turn.ts";

/** The connection, as its request side sees it. */
export interface RequestPath {
  /** The value for each request's Host header, if it is rewritten. */
  readonly host: string | undefined;
  /** While true, no further request is begun. */
  readonly full: boolean;
  /** While true, the upstream takes no more bytes. */
  readonly congested: boolean;
  begin(head: Head): Turn;
  forward(bytes: Buffer): void;
  /** The client has finished sending, and all that it sent was forwarded. */
  finish(): void;
  loseSight(reason: Obstacle): void;
}

/** Pieces that arrive a byte at a time are joined, since each costs far more memory than its length. */
const MOST_HELD_PIECES = 64;

/** The way from the client to the upstream. Only an incomplete head is held back. */
export class Requests implements MessageListener {
  readonly #client: Socket;
  readonly #path: RequestPath;
  readonly #reader = new MessageReader("request", this);
  /** The request whose body is arriving. */
  #turn: Turn | undefined;
  #bodyBegan = false;
  #event: "head" | "end" | undefined;
  #held: Buffer[] = [];
  /** Taken from the socket before the way was blocked. */
  #unread: Buffer | undefined;
  #blind = false;
  #ended = false;
  #paused = false;

  constructor(client: Socket, path: RequestPath) {
    this.#client = client;
    this.#path = path;
  }

  /** No part of a request is here or on its way, as far as can be known. */
  get idle(): boolean {
    return this.#unread === undefined && !this.#blind && this.#reader.betweenMessages;
  }

  get blind(): boolean {
    return this.#blind;
  }

  receive(bytes: Buffer): void {
    this.#unread = this.#unread === undefined ? bytes : Buffer.concat([this.#unread, bytes]);
    this.#pump();
  }

  end(): void {
    this.#ended = true;
    this.#pump();
  }

  /** To be called when the way may no longer be blocked. */
  resume(): void {
    if (this.#paused) this.#pump();
  }

  /** From here on, bytes pass unread. */
  stopReading(): void {
    this.#blind = true;
    this.#release();
    this.abandon();
  }

  /** No more of the current request will be seen. */
  abandon(): void {
    this.#turn?.requestEnd();
    this.#turn = undefined;
  }

  /** The engine expects a new request, not the body, after it turned down an `Expect: 100-continue`. */
  expectationFailed(turn: Turn): void {
    if (turn === this.#turn && !this.#bodyBegan) this.#reader.skipBody();
  }

  onHead(head: Head): boolean {
    this.#bodyBegan = false;
    this.#turn = this.#path.begin(head);
    this.#event = "head";
    return true;
  }

  onBody(bytes: Buffer): void {
    this.#bodyBegan = true;
    this.#turn?.requestBody(bytes);
  }

  onEnd(): void {
    this.abandon();
    this.#event = "end";
  }

  #pump(): void {
    const bytes = this.#unread;
    if (bytes !== undefined) {
      const stopped = this.#blind ? 0 : this.#read(bytes);
      this.#unread = stopped < bytes.length ? bytes.subarray(stopped) : undefined;
    }
    if (this.#blind && this.#unread !== undefined) {
      this.#path.forward(this.#unread);
      this.#unread = undefined;
    }
    if (this.#ended && this.#unread === undefined) {
      this.#ended = false;
      this.#release();
      this.#path.finish();
    }
    const blocked = this.#unread !== undefined || this.#path.congested;
    if (blocked === this.#paused) return;
    this.#paused = blocked;
    if (blocked) this.#client.pause();
    else this.#client.resume();
  }

  /** Returns where it had to stop. A request that came in one piece leaves in one write. */
  #read(bytes: Buffer): number {
    let from = 0;
    let position = 0;
    while (position < bytes.length && !(this.#path.full && this.#reader.betweenMessages)) {
      const inHead = this.#turn === undefined;
      this.#event = undefined;
      position = this.#reader.read(bytes, position);
      if (this.#reader.obstacle !== undefined) {
        this.#giveUp(this.#reader.obstacle, inHead && this.#event === undefined);
        return from;
      }
      const rewrite = inHead && this.#event !== undefined && this.#path.host !== undefined;
      if (position < bytes.length && this.#event !== "end" && !rewrite) continue;
      const piece = position - from === bytes.length ? bytes : bytes.subarray(from, position);
      from = position;
      if (rewrite) this.#path.forward(withHost(Buffer.concat([...this.#held.splice(0), piece]), this.#path.host));
      else if (inHead && this.#event === undefined) this.#hold(piece);
      else this.#forward(piece);
    }
    return position;
  }

  #giveUp(obstacle: Obstacle, headless: boolean): void {
    // The engine will answer this too, and its answer is counted under no action's name.
    if (headless && obstacle !== "upgrade") this.#turn = this.#path.begin(new Head());
    this.#path.loseSight(obstacle);
  }

  #hold(bytes: Buffer): void {
    if (this.#held.push(bytes) > MOST_HELD_PIECES) this.#held = [Buffer.concat(this.#held)];
  }

  #forward(bytes: Buffer): void {
    this.#release();
    this.#path.forward(bytes);
  }

  #release(): void {
    if (this.#held.length > 0) this.#path.forward(Buffer.concat(this.#held.splice(0)));
  }
}
