import type { Socket } from "node:net";
import { TLSSocket } from "node:tls";
import { withClose } from "../http/edit-head.ts";
import { Head } from "../http/head.ts";
import { engineError, headOf } from "../http/local-reply.ts";
import { type MessageListener, MessageReader, type Obstacle } from "../http/message-reader.ts";
import type { Dial, DialListener } from "./dial.ts";
import { type Loss, Turn, type TurnParts } from "./in-flight-request.ts";
import { OwnReplies } from "./local-reply-writer.ts";
import { reclaim } from "./reclaim.ts";
import { type RequestPath, Requests } from "./request-forwarder.ts";

/** What all connections share. */
export interface RelayParts extends TurnParts {
  readonly dial: Dial;
  readonly host?: string | undefined;
}

/** With this many unanswered, further pipelined requests wait in the socket. None is refused. */
export const PIPELINE_LIMIT = 1024;

/** Closing on a client that is still sending would reset the connection and could take the last reply with it. */
const LINGER_MS = 30_000;

const EXPLANATIONS = {
  upstream_unreachable: "The sidecar could not connect to the upstream. The request was not carried out.",
  upstream_reset: "The upstream closed the connection without a reply. The request may have been carried out.",
};

/** One client's connection and the one upstream connection that serves it, which its first request opens. */
export class Connection implements RequestPath, DialListener, MessageListener {
  readonly host: string | undefined;
  readonly #client: Socket;
  readonly #parts: RelayParts;
  readonly #requests: Requests;
  readonly #replies = new MessageReader("reply", this);
  readonly #ownReplies: OwnReplies;
  /** Oldest first. The reply that is arriving belongs to the first. A refused request is always the last. */
  readonly #turns: Turn[] = [];
  #upstream: Socket | undefined;
  #connected = false;
  /** A write has taken the news of a reset, so the reading will end as if in good order. */
  #wasReset = false;
  /** Why no more replies can come. */
  #loss: Loss | undefined;
  #repliesBlind = false;
  /** The client was told that no reply follows the latest. */
  #saidLast = false;
  #clientEnded = false;
  #draining = false;

  constructor(client: Socket, parts: RelayParts) {
    this.host = parts.host;
    this.#client = client;
    this.#parts = parts;
    this.#ownReplies = new OwnReplies(client);
    this.#requests = new Requests(client, this);
    client.on("data", (bytes) => {
      parts.traffic.requestBytes += bytes.length;
      reclaim(bytes.length);
      this.#requests.receive(bytes);
      this.#closeIfDrained();
    });
    client.on("end", () => this.#requests.end());
    client.on("drain", () => {
      this.#upstream?.resume();
      this.#goOn();
    });
    client.on("finish", () => this.#linger());
    client.on("error", () => client.destroy());
    client.on("close", () => this.#clientClosed());
  }

  /** Closes as soon as no request is in flight. */
  drain(): void {
    this.#draining = true;
    if (this.#client.writableFinished) this.#client.destroy();
    else this.#closeIfDrained();
  }

  /** Cuts off what is in flight. The client did not leave, so that counts as the server side's failure. */
  destroy(): void {
    this.#loss ??= "upstream_reset";
    this.#settleAll(this.#loss);
    this.#client.destroy();
  }

  get full(): boolean {
    return this.#turns.length >= PIPELINE_LIMIT;
  }

  get congested(): boolean {
    return this.#upstream?.writableNeedDrain === true;
  }

  get refusing(): boolean {
    return this.#turns.at(-1)?.fate === "drop";
  }

  begin(head: Head, wake: () => void): Turn {
    const turn = new Turn(head, this.#parts, wake);
    if (this.#loss === undefined) this.#turns.push(turn);
    else turn.settle(this.#loss);
    return turn;
  }

  speak(): void {
    const turn = this.#turns[0];
    if (!turn?.refusable || !this.#replies.betweenMessages) return;
    if (!this.#ownReplies.speak(turn, this.#draining || this.#requests.blind, this.#parts.traffic.product)) return;
    this.#settleOldest();
    if (this.#ownReplies.last) this.#close("client_closed");
  }

  forward(bytes: Buffer): void {
    if (this.#loss === undefined) this.#upstream ??= this.#dial();
    if (this.#upstream?.writable) this.#upstream.write(bytes);
  }

  finish(): void {
    // A client that left and one that only finished sending look alike. The upstream decides, as it would unaided.
    this.#clientEnded = true;
    if (this.#upstream === undefined) this.#client.end();
    else this.#upstream.end();
  }

  loseSight(reason: Obstacle): void {
    if (this.#requests.blind) return;
    this.#parts.traffic.lostSight(reason);
    this.#repliesBlind ||= reason === "upgrade" && this.#turns.length === 0;
    this.#requests.stopReading();
  }

  onConnect(): void {
    this.#connected = true;
    this.#parts.traffic.upstreamConnected();
  }

  onWriteRefused(): void {
    this.#wasReset = true;
  }

  onReplyBytes(bytes: Buffer): void {
    this.#parts.traffic.replyBytes += bytes.length;
    reclaim(bytes.length);
    // A busy client would otherwise send its next request into a connection that is closing.
    const last = this.#draining && this.#turns.length === 1 && this.#requests.idle && this.#betweenReplies;
    if (this.#client.writable && !this.#client.write(last ? withClose(bytes) : bytes)) this.#upstream?.pause();

    for (let position = 0; position < bytes.length && !this.#repliesBlind; ) {
      position = this.#replies.read(bytes, position);
      if (this.#replies.obstacle !== undefined) this.#stopReading(this.#replies.obstacle);
    }
    this.#goOn();
  }

  onHead(head: Head): boolean {
    if (head.status < 200 && head.status !== 101) return false;
    // With the requests out of sight, a reply still shows that there was one.
    if (this.#turns.length === 0 && this.#requests.blind) this.begin(new Head(), () => {}).requestEnd(true);
    const turn = this.#turns[0]?.fate === "forward" ? this.#turns[0] : undefined;
    if (turn !== undefined) turn.reply(head);
    this.#saidLast = head.last;
    this.#parts.traffic.product ??= head.product;
    if (turn?.head.expectsContinue && !turn.refusable && !head.last && (head.status === 413 || head.status === 417)) {
      this.#requests.expectationFailed(turn);
    }
    if (head.status === 101 || (turn?.head.method === "CONNECT" && head.status < 300)) {
      this.onEnd();
      this.#stopReading("upgrade");
      return false;
    }
    return turn?.head.method !== "HEAD" && head.status !== 204 && head.status !== 304;
  }

  onBody(bytes: Buffer): void {
    if (this.#turns[0]?.answered) this.#turns[0].replyBody(bytes);
  }

  onEnd(): void {
    if (this.#turns[0]?.answered) this.#settleOldest();
  }

  get #betweenReplies(): boolean {
    return !this.#repliesBlind && this.#replies.betweenMessages && !this.#ownReplies.busy;
  }

  #goOn(): void {
    this.speak();
    this.#requests.resume();
    this.#closeIfDrained();
  }

  #dial(): Socket {
    const upstream = this.#parts.dial(this);
    upstream.on("drain", () => this.#requests.resume());
    upstream.on("end", () => this.#upstreamEnded(this.#wasReset));
    upstream.on("error", (error) => {
      if (!this.#connected) this.#parts.traffic.upstreamFailed(error);
    });
    upstream.on("close", () => {
      this.#upstreamEnded(true);
      this.#requests.resume();
    });
    return upstream;
  }

  #stopReading(reason: Obstacle): void {
    this.#repliesBlind = true;
    if (this.#turns[0]?.answered) this.#settleOldest();
    this.#settleAll("upstream_reset");
    this.loseSight(reason);
  }

  #upstreamEnded(abruptly: boolean): void {
    if (this.#loss !== undefined) return;
    const failure = this.#connected ? "upstream_reset" : "upstream_unreachable";
    const left = this.#connected && this.#clientEnded;
    this.#loss = left ? "client_closed" : failure;
    if (this.#replies.endsAtClose && !abruptly) this.onEnd();

    if (!left && !this.#saidLast && this.#betweenReplies) {
      const reply = engineError(502, failure, EXPLANATIONS[failure]);
      const last = this.#turns.at(-1);
      for (const turn of this.#turns) {
        this.#client.write(
          [headOf(reply, turn === last), ...(turn.head.method === "HEAD" ? [] : reply.body())].join(""),
        );
      }
    }
    this.#settleAll(this.#loss);
    // An orderly close would pass off such a reply as complete.
    if (abruptly && this.#replies.endsAtClose) this.#resetClient();
    else this.#client.end();
    this.#requests.resume();
  }

  #resetClient(): void {
    if (this.#client instanceof TLSSocket) this.#client.destroy();
    else this.#client.resetAndDestroy();
  }

  #linger(): void {
    if (this.#draining && this.#requests.idle) this.#client.destroy();
    else this.#client.setTimeout(LINGER_MS, () => this.#client.destroy());
  }

  #closeIfDrained(): void {
    if (this.#draining && this.#turns.length === 0 && this.#requests.idle) this.#close("upstream_unreachable");
  }

  /** A request that arrives from now on could get no reply, so it is not carried out. It counts as `loss`. */
  #close(loss: Loss): void {
    this.#loss ??= loss;
    this.#upstream?.destroy();
    this.#client.end();
  }

  #clientClosed(): void {
    this.#loss ??= "client_closed";
    this.#settleAll(this.#loss);
    this.#requests.abandon();
    // After an orderly close in both directions, the client's last bytes may still be on their way out.
    if (this.#clientEnded && this.#upstream?.readableEnded) this.#upstream.destroySoon();
    else this.#upstream?.destroy();
  }

  #settleOldest(): void {
    const turn = this.#turns.shift();
    if (turn !== undefined) turn.settle();
  }

  #settleAll(loss: Loss): void {
    for (const turn of this.#turns.splice(0)) turn.settle(loss);
  }
}
