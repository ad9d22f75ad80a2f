import type { Socket } from "node:net";
import { isWellFormed, withForwardedFor, withHost, withoutExpect, withoutHttp2Offer } from "../http/edit-head.ts";
import { Head } from "../http/head.ts";
import { HEAD_LIMIT, type MessageListener, MessageReader, type PassthroughReason } from "../http/message-reader.ts";
import { readProxyHeader } from "../http/proxy-header.ts";
import type { InFlightRequest } from "./in-flight-request.ts";
import { owned } from "./lent-bytes.ts";

/** What the forwarder needs from the connection that owns it. */
export interface ForwarderHost {
  /** The value for each request's Host header, if it is rewritten. */
  readonly host: string | undefined;
  /** The value for each request's X-Forwarded-For, if that is set. No request may then pass unread. */
  readonly forwardedFor: string | undefined;
  /** While true, no further request is begun. */
  readonly full: boolean;
  /** Some bytes have yet to be shown to the observer and to admission. */
  readonly behind: boolean;
  /** A refusal has yet to be written. */
  readonly refusing: boolean;
  /** The upstream socket's write buffer or the reading queue is full, so reading from the client must pause. */
  isCongested(bodyBytes: number): boolean;
  begin(head: Head, wake: () => void): InFlightRequest;
  /** Writes a 100 Continue or a refusal, if one is due. */
  writeLocalReply(): void;
  /** The bytes may be lent. */
  forward(bytes: Buffer): void;
  /** Called when the client has half-closed and all of its bytes have been forwarded. */
  finish(): void;
  enterPassthrough(reason: PassthroughReason): void;
  /** The request may not be forwarded, or not in full. It is owed a 400, and nothing after it is read. */
  reject(request: InFlightRequest): void;
}

/** The type of the TLS record that opens a handshake. No HTTP request begins with this byte. */
const TLS_HANDSHAKE = 0x16;
/** Past this many, held buffers are concatenated: a Buffer of a few bytes costs far more memory than its length. */
const MOST_HELD_PIECES = 64;
/** Admission bounds the body that it waits for. This also bounds the chunk framing around it. */
const MOST_HELD_BYTES = 2 * HEAD_LIMIT;

/** Forwards a client's bytes to the upstream. It holds back an incomplete head, and a write that awaits admission. */
export class RequestForwarder implements MessageListener {
  readonly #client: Socket;
  readonly #connection: ForwarderHost;
  readonly #reader: MessageReader;
  /** The request whose body is arriving. */
  #current: InFlightRequest | undefined;
  /** The request whose head was read last. */
  #latest: InFlightRequest | undefined;
  /** The request whose bytes admission control may still hold or drop. */
  #underAdmission: InFlightRequest | undefined;
  /** The first bytes of the connection, until it is known whether they are a PROXY header. */
  #opening: Buffer | undefined = Buffer.alloc(0);
  /** The current request's head is changed on its way. */
  #editsHead = false;
  #bodyBegan = false;
  #event: "head" | "end" | undefined;
  #held: Buffer[] = [];
  #heldBytes = 0;
  /** Bytes that were received but not yet parsed, because forwarding is blocked. */
  #unread: Buffer | undefined;
  /** Why the client's bytes pass unread, once they do. */
  #passthroughReason: PassthroughReason | undefined;
  /** Parsing failed in a request that is not forwarded. Its end cannot be found, so all further bytes are dropped. */
  #discarding = false;
  #ended = false;
  #paused = false;

  constructor(client: Socket, connection: ForwarderHost, keptHeaders: readonly (string | undefined)[]) {
    this.#reader = new MessageReader("request", this, keptHeaders);
    this.#client = client;
    this.#connection = connection;
  }

  /** No request is buffered or partly read. False in passthrough, where that cannot be known. */
  get idle(): boolean {
    return this.#unread === undefined && !this.passthrough && this.#reader.betweenMessages;
  }

  get passthrough(): boolean {
    return this.#passthroughReason !== undefined || this.#discarding;
  }

  get passthroughReason(): PassthroughReason | undefined {
    return this.#passthroughReason;
  }

  /** The bytes may be lent. */
  receive(received: Buffer): void {
    const bytes = this.#opening === undefined ? received : this.#afterProxyHeader(this.#opening, received);
    if (bytes.length === 0) return;
    this.#unread = this.#unread === undefined ? bytes : Buffer.concat([this.#unread, bytes]);
    this.#pump();
  }

  end(): void {
    if (this.#opening?.length) this.#unread = this.#opening;
    this.#opening = undefined;
    this.#ended = true;
    this.#pump();
  }

  /** Call this when whatever blocked forwarding may have cleared. */
  resume(): void {
    if (this.#paused || this.#ended) this.#pump();
  }

  /** Stops parsing. All further bytes are forwarded unread, once admission has seen a write that it holds. */
  startPassthrough(reason: PassthroughReason): void {
    this.#passthroughReason = reason;
    this.abandon();
    this.#applyDisposition();
    if (!this.#awaitsReading) this.#forwardHeld();
  }

  /** Ends the current request as incomplete. */
  abandon(): void {
    this.#current?.requestEnd(false);
    this.#current = undefined;
  }

  /** The engine expects a new request, not the body, after it turned down an `Expect: 100-continue`. */
  expectationFailed(request: InFlightRequest): void {
    if (request === this.#current && !this.#bodyBegan) this.#reader.skipBody();
  }

  onHead(head: Head): boolean {
    this.#bodyBegan = false;
    this.#current = this.#connection.begin(head, this.#wake);
    this.#underAdmission = this.#current.refusable ? this.#current : undefined;
    const { host, forwardedFor } = this.#connection;
    this.#editsHead = head.offersHttp2 || host !== undefined || forwardedFor !== undefined;
    this.#latest = this.#current;
    this.#event = "head";
    return true;
  }

  onBody(bytes: Buffer): void {
    this.#bodyBegan = true;
    this.#current?.requestBody(bytes);
  }

  onEnd(): void {
    this.#current?.requestEnd(true);
    this.#current = undefined;
    this.#event = "end";
  }

  // Deferred, because admission may call this while `#pump` is already on the stack.
  readonly #wake = (): void => queueMicrotask(() => this.#pump());

  /** Admission cannot decide on the held bytes before it has been shown them. */
  get #awaitsReading(): boolean {
    return this.#underAdmission?.disposition === "hold" && this.#connection.behind;
  }

  get #blocked(): boolean {
    if (this.#awaitsReading) return true;
    return this.#reader.betweenMessages
      ? this.#connection.full || this.#connection.refusing
      : this.#underAdmission?.disposition === "wait";
  }

  /** A PROXY header that gets this far is not believed. It is the upstream's to judge, and HTTP begins after it. */
  #afterProxyHeader(earlier: Buffer, received: Buffer): Buffer {
    // Replies are still read: a node without TLS answers the handshake with a 400, which counts.
    if (earlier.length === 0 && received[0] === TLS_HANDSHAKE) this.#connection.enterPassthrough("tls");
    const bytes = earlier.length === 0 ? received : Buffer.concat([earlier, received]);
    const header = readProxyHeader(bytes);
    this.#opening = header === "partial" ? owned(bytes) : undefined;
    if (header === "partial") return Buffer.alloc(0);
    if (header === "none") return bytes;
    // The extensions of a binary header can hold any bytes, such as a request with a forged address.
    if (this.#connection.forwardedFor === undefined) this.#connection.forward(bytes.subarray(0, header.length));
    return bytes.subarray(header.length);
  }

  #pump(): void {
    this.#applyDisposition();
    const bytes = this.#unread;
    if (bytes !== undefined) {
      const stopped = this.passthrough ? 0 : this.#read(bytes);
      const rest = stopped < bytes.length ? bytes.subarray(stopped) : undefined;
      const passes = this.passthrough && !this.#awaitsReading;
      this.#unread = rest && !passes ? owned(rest) : undefined;
      if (rest && passes && !this.#discarding) this.#connection.forward(rest);
    }
    if (this.#ended && this.#unread === undefined) this.#finish();
    const blocked =
      this.#unread !== undefined || this.#connection.isCongested(this.#reader.bodyBytes) || this.#awaitsReading;
    if (blocked === this.#paused) return;
    this.#paused = blocked;
    if (blocked) this.#client.pause();
    else this.#client.resume();
  }

  #finish(): void {
    this.abandon();
    this.#applyDisposition();
    // Hold back the FIN until the refusal is written. The upstream would close in response, and end the connection too
    // early.
    if (this.#connection.refusing || this.#awaitsReading) return;
    this.#ended = false;
    this.#forwardHeld();
    this.#connection.finish();
  }

  /**
   * Parses and forwards `bytes`, and returns the offset it reached. A request that arrived in one read leaves in one
   * write.
   */
  #read(bytes: Buffer): number {
    let from = 0;
    let position = 0;
    while (position < bytes.length && !this.#blocked) {
      const inHead = this.#current === undefined;
      this.#event = undefined;
      position = this.#reader.read(bytes, position);
      if (this.#reader.passthroughReason !== undefined) {
        this.#parseFailed(this.#reader.passthroughReason, inHead && this.#event === undefined);
        return from;
      }
      const plain = this.#underAdmission === undefined && !this.#editsHead;
      if (plain && this.#event === "head" && position < bytes.length) continue;
      const piece = position - from === bytes.length ? bytes : bytes.subarray(from, position);
      from = position;
      if (inHead && this.#event === undefined) this.#hold(piece);
      else if (!inHead || plain) this.#pass(piece);
      else if (!this.#passHead(piece, this.#latest as InFlightRequest)) return position;
    }
    return position;
  }

  /** Returns false if the request was rejected. */
  #passHead(lastPiece: Buffer, request: InFlightRequest): boolean {
    const { host, forwardedFor } = this.#connection;
    let head = this.#held.length > 0 ? Buffer.concat([this.#takeHeld(), lastPiece]) : lastPiece;
    if (forwardedFor !== undefined) {
      if (!isWellFormed(head)) {
        this.#reject(request);
        return false;
      }
      head = withForwardedFor(head, forwardedFor);
      // An engine that turns down the expectation reads what follows as a new request, even if it was sent as the body.
      request.awaitsContinue = request.head.expectsContinue;
    }
    if (host !== undefined) head = withHost(head, host);
    if (request.head.offersHttp2) head = withoutHttp2Offer(head);
    this.#pass(request.awaitsContinue ? withoutExpect(head) : head);
    if (request.awaitsContinue) this.#connection.writeLocalReply();
    return true;
  }

  #reject(request: InFlightRequest): void {
    this.#discarding = true;
    this.#takeHeld();
    this.#underAdmission = undefined;
    this.abandon();
    this.#connection.reject(request);
  }

  #pass(piece: Buffer): void {
    if (this.#underAdmission === undefined) {
      this.#forwardHeld();
      this.#connection.forward(piece);
      return;
    }
    this.#hold(piece);
    if (this.#heldBytes > MOST_HELD_BYTES) this.#underAdmission.decide();
    this.#applyDisposition();
  }

  /** Forwards or drops the held bytes, as admission has decided. */
  #applyDisposition(): void {
    const request = this.#underAdmission;
    if (request === undefined) return;
    const { disposition } = request;
    if (disposition === "forward") this.#forwardHeld();
    else if (disposition === "drop") this.#takeHeld();
    this.#discarding ||= disposition === "drop" && this.passthrough;
    if (disposition === "forward" || (disposition === "drop" && request !== this.#current))
      this.#underAdmission = undefined;
    this.#connection.writeLocalReply();
  }

  #parseFailed(passthroughReason: PassthroughReason, headless: boolean): void {
    if (this.#connection.forwardedFor !== undefined) {
      this.#reject(this.#current ?? this.#connection.begin(new Head(), this.#wake));
      return;
    }
    // The engine also replies to a request with a malformed head. That reply is counted under `unknown_action`.
    if (headless && passthroughReason !== "upgrade") this.#current = this.#connection.begin(new Head(), this.#wake);
    this.#connection.enterPassthrough(passthroughReason);
  }

  #hold(bytes: Buffer): void {
    this.#heldBytes += bytes.length;
    if (this.#held.push(owned(bytes)) > MOST_HELD_PIECES) this.#held = [Buffer.concat(this.#held)];
  }

  #takeHeld(): Buffer {
    const held = this.#held.splice(0);
    this.#heldBytes = 0;
    return held.length === 1 ? (held[0] as Buffer) : Buffer.concat(held);
  }

  #forwardHeld(): void {
    if (this.#held.length > 0) this.#connection.forward(this.#takeHeld());
  }
}
