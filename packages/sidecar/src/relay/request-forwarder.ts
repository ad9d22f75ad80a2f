import type { Socket } from "node:net";
import { withHost, withoutExpect } from "../http/edit-head.ts";
import { Head } from "../http/head.ts";
import { HEAD_LIMIT, type MessageListener, MessageReader, type Obstacle } from "../http/message-reader.ts";
import type { Turn } from "./in-flight-request.ts";

/** The connection, as its request side sees it. */
export interface RequestPath {
  /** The value for each request's Host header, if it is rewritten. */
  readonly host: string | undefined;
  /** While true, no further request is begun. */
  readonly full: boolean;
  /** While true, the upstream takes no more bytes. */
  readonly congested: boolean;
  /** A refusal has yet to be written. */
  readonly refusing: boolean;
  begin(head: Head, wake: () => void): Turn;
  /** A 100 or a refusal may be due. */
  speak(): void;
  forward(bytes: Buffer): void;
  /** The client has finished sending, and all that it sent was forwarded. */
  finish(): void;
  loseSight(reason: Obstacle): void;
}

/** Pieces that arrive a byte at a time are joined, since each costs far more memory than its length. */
const MOST_HELD_PIECES = 64;
/** Admission bounds the body that it waits for. This also bounds the chunk framing around it. */
const MOST_HELD_BYTES = 2 * HEAD_LIMIT;

/** The way from the client to the upstream. It holds back an incomplete head, and a write that awaits admission. */
export class Requests implements MessageListener {
  readonly #client: Socket;
  readonly #path: RequestPath;
  readonly #reader = new MessageReader("request", this);
  /** The request whose body is arriving. */
  #turn: Turn | undefined;
  /** The request that admission may still hold or drop bytes of. */
  #gated: Turn | undefined;
  #bodyBegan = false;
  #event: "head" | "end" | undefined;
  #held: Buffer[] = [];
  #heldBytes = 0;
  /** Taken from the socket before the way was blocked. */
  #unread: Buffer | undefined;
  #blind = false;
  /** What follows is the rest of a refused request, whose end cannot be found. */
  #discarding = false;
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
    if (this.#paused || this.#ended) this.#pump();
  }

  /** From here on, bytes pass unread. */
  stopReading(): void {
    this.#blind = true;
    this.abandon();
    this.#discarding = this.#gated?.fate === "drop";
    this.#follow();
    this.#release();
  }

  /** No more of the current request will be seen. */
  abandon(): void {
    this.#turn?.requestEnd(false);
    this.#turn = undefined;
  }

  /** The engine expects a new request, not the body, after it turned down an `Expect: 100-continue`. */
  expectationFailed(turn: Turn): void {
    if (turn === this.#turn && !this.#bodyBegan) this.#reader.skipBody();
  }

  onHead(head: Head): boolean {
    this.#bodyBegan = false;
    this.#turn = this.#path.begin(head, this.#wake);
    this.#gated = this.#turn.refusable ? this.#turn : undefined;
    this.#event = "head";
    return true;
  }

  onBody(bytes: Buffer): void {
    this.#bodyBegan = true;
    this.#turn?.requestBody(bytes);
  }

  onEnd(): void {
    this.#turn?.requestEnd(true);
    this.#turn = undefined;
    this.#event = "end";
  }

  // Not at once: the call may come from the middle of this connection's own work.
  readonly #wake = (): void => queueMicrotask(() => this.#pump());

  get #blocked(): boolean {
    return this.#reader.betweenMessages ? this.#path.full || this.#path.refusing : this.#gated?.fate === "wait";
  }

  #pump(): void {
    this.#follow();
    const bytes = this.#unread;
    if (bytes !== undefined) {
      const stopped = this.#blind ? 0 : this.#read(bytes);
      this.#unread = stopped < bytes.length ? bytes.subarray(stopped) : undefined;
    }
    if (this.#blind && this.#unread !== undefined) {
      if (!this.#discarding) this.#path.forward(this.#unread);
      this.#unread = undefined;
    }
    if (this.#ended && this.#unread === undefined) this.#finish();
    const blocked = this.#unread !== undefined || this.#path.congested;
    if (blocked === this.#paused) return;
    this.#paused = blocked;
    if (blocked) this.#client.pause();
    else this.#client.resume();
  }

  #finish(): void {
    this.abandon();
    this.#follow();
    // The upstream would close in turn, before the client has its refusal.
    if (this.#path.refusing) return;
    this.#ended = false;
    this.#release();
    this.#path.finish();
  }

  /** Returns where it had to stop. A request that came in one piece leaves in one write. */
  #read(bytes: Buffer): number {
    let from = 0;
    let position = 0;
    while (position < bytes.length && !this.#blocked) {
      const inHead = this.#turn === undefined;
      this.#event = undefined;
      position = this.#reader.read(bytes, position);
      if (this.#reader.obstacle !== undefined) {
        this.#giveUp(this.#reader.obstacle, inHead && this.#event === undefined);
        return from;
      }
      const plain = this.#gated === undefined && this.#path.host === undefined;
      if (plain && this.#event === "head" && position < bytes.length) continue;
      const piece = position - from === bytes.length ? bytes : bytes.subarray(from, position);
      from = position;
      if (inHead && this.#event === undefined) this.#hold(piece);
      else this.#pass(inHead && !plain ? this.#wholeHead(piece) : piece);
    }
    return position;
  }

  #wholeHead(lastPiece: Buffer): Buffer {
    const { host } = this.#path;
    const head = this.#held.length > 0 ? Buffer.concat([this.#take(), lastPiece]) : lastPiece;
    const addressed = host === undefined ? head : withHost(head, host);
    return this.#gated?.awaitsContinue ? withoutExpect(addressed) : addressed;
  }

  #pass(piece: Buffer): void {
    if (this.#gated === undefined) {
      this.#release();
      this.#path.forward(piece);
      return;
    }
    this.#hold(piece);
    if (this.#heldBytes > MOST_HELD_BYTES) this.#gated.decide();
    this.#follow();
  }

  /** Does with the held bytes what admission has decided. */
  #follow(): void {
    const turn = this.#gated;
    if (turn === undefined) return;
    const { fate } = turn;
    if (fate === "forward") this.#release();
    else if (fate === "drop") this.#take();
    if (fate === "forward" || (fate === "drop" && turn !== this.#turn)) this.#gated = undefined;
    this.#path.speak();
  }

  #giveUp(obstacle: Obstacle, headless: boolean): void {
    // The engine will answer this too, and its answer is counted under no action's name.
    if (headless && obstacle !== "upgrade") this.#turn = this.#path.begin(new Head(), this.#wake);
    this.#path.loseSight(obstacle);
  }

  #hold(bytes: Buffer): void {
    this.#heldBytes += bytes.length;
    if (this.#held.push(bytes) > MOST_HELD_PIECES) this.#held = [Buffer.concat(this.#held)];
  }

  #take(): Buffer {
    const held = this.#held.splice(0);
    this.#heldBytes = 0;
    return held.length === 1 ? (held[0] as Buffer) : Buffer.concat(held);
  }

  #release(): void {
    if (this.#held.length > 0) this.#path.forward(this.#take());
  }
}
