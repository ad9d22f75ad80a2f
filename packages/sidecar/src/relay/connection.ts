import type { Socket } from "node:net";
import { TLSSocket } from "node:tls";
import { withClose } from "../http/edit-head.ts";
import { Head } from "../http/head.ts";
import { engineError, localReplyHead } from "../http/local-reply.ts";
import { type MessageListener, MessageReader, type PassthroughReason } from "../http/message-reader.ts";
import { isOutOfDescriptors } from "./descriptors.ts";
import type { Dial, DialListener } from "./dial.ts";
import { type AbortCause, InFlightRequest, type RequestHooks } from "./in-flight-request.ts";
import { owned } from "./lent-bytes.ts";
import { LocalReplyWriter } from "./local-reply-writer.ts";
import { ReadingQueue, type ReadingScheduler } from "./reading-scheduler.ts";
import { type ForwarderHost, RequestForwarder } from "./request-forwarder.ts";
import { readClient } from "./socket-reader.ts";
import { SocketWriter } from "./socket-writer.ts";

/** What all connections share. */
export interface RelayContext extends RequestHooks {
  readonly dial: Dial;
  readonly host?: string | undefined;
  readonly forwardedFor?: boolean | undefined;
}

/** With this many requests in flight on a connection, further pipelined ones wait in the socket. None is refused. */
export const PIPELINE_LIMIT = 1024;

/**
 * How long a half-closed connection stays open. Closing while the client still sends causes a reset, which can discard
 * the last reply.
 */
const LINGER_MS = 30_000;

/**
 * How long a draining connection stays open after its last traffic. A busy client's next request may be on its way, and
 * would meet a close. Its reply can say `connection: close` instead.
 */
export const DRAIN_GRACE_MS = 500;

const OUT_OF_DESCRIPTORS = engineError(
  503,
  "sidecar_out_of_descriptors",
  "The sidecar has run out of file descriptors. The request was not carried out.",
);
const UNREADABLE = engineError(
  400,
  "unreadable_request",
  "The sidecar sets X-Forwarded-For, so it relays only well-formed HTTP/1 requests.",
);

const EXPLANATIONS = {
  upstream_unreachable: "The sidecar could not connect to the upstream. The request was not carried out.",
  upstream_reset: "The upstream closed the connection without a reply. The request may have been carried out.",
};

/** One client's connection and the one upstream connection that serves it, which its first request opens. */
export class Connection implements ForwarderHost, DialListener, MessageListener {
  readonly host: string | undefined;
  readonly forwardedFor: string | undefined;
  readonly #clientAddress: string | undefined;
  /** For reading, and for its state. All else goes through `#toClient`, and the same holds for the upstream. */
  readonly #client: Socket;
  readonly #toClient: SocketWriter;
  readonly #context: RelayContext;
  readonly #forwarder: RequestForwarder;
  readonly #replies = new MessageReader("reply", this);
  readonly #reading: ReadingQueue;
  readonly #localReplies: LocalReplyWriter;
  /** Oldest first. The reply that is arriving belongs to the first. A refused request is always the last. */
  readonly #inFlight: InFlightRequest[] = [];
  #upstream: Socket | undefined;
  #toUpstream: SocketWriter | undefined;
  /** Set while the upstream is being dialled. */
  #dialling: { readonly unsent: Buffer[]; readonly giveUp: () => void } | undefined;
  /** A request that is owed a 400 once those before it are answered. */
  #rejected: InFlightRequest | undefined;
  /** A write already got ECONNRESET or EPIPE, so the read side will end without an error. */
  #wasReset = false;
  /** Set once no more replies can come. Requests that are still unanswered are counted with this cause. */
  #abortCause: AbortCause | undefined;
  #replyPassthrough = false;
  /** The latest reply told the client that the connection closes after it. */
  #closeAnnounced = false;
  /** The sidecar itself told the client so. */
  #closeAdded = false;
  #clientEnded = false;
  #draining = false;
  #graceTimer: NodeJS.Timeout | undefined;

  constructor(client: Socket, context: RelayContext, scheduler: ReadingScheduler, clientAddress: string | undefined) {
    this.#reading = new ReadingQueue(scheduler, () => this.#resumeBothSides());
    this.#clientAddress = clientAddress;
    this.forwardedFor = context.forwardedFor ? (clientAddress ?? "unknown") : undefined;
    this.host = context.host;
    this.#client = client;
    this.#context = context;
    this.#toClient = new SocketWriter(client);
    this.#localReplies = new LocalReplyWriter(this.#toClient);
    this.#forwarder = new RequestForwarder(client, this, context.keptHeaders ?? []);
    readClient(client, (bytes) => {
      context.stats.requestBytes += bytes.length;
      this.#forwarder.receive(bytes);
      const { passthroughReason } = this.#forwarder;
      if (passthroughReason !== undefined) context.stats.passedUnread(passthroughReason, bytes.length);
      this.#closeIfDrained();
    });
    client.on("end", () => this.#forwarder.end());
    client.on("drain", () => this.#resumeBothSides());
    client.on("finish", () => this.#linger());
    client.on("error", () => client.destroy());
    client.on("close", () => this.#clientClosed());
  }

  /** Closes once no request is in flight, and none is likely to be on its way. */
  drain(): void {
    this.#draining = true;
    if (this.#client.writableFinished) this.#toClient.flushed.destroy();
    else this.#closeIfDrained();
  }

  /** Aborts the requests in flight. The client did not disconnect, so they count as `upstream_reset`. */
  destroy(): void {
    this.#abortCause ??= "upstream_reset";
    this.#settleAll(this.#abortCause);
    this.#toClient.flushed.destroy();
  }

  get full(): boolean {
    return this.#inFlight.length >= PIPELINE_LIMIT || this.#reading.refusesRequests;
  }

  get behind(): boolean {
    return this.#reading.behind;
  }

  isCongested(bodyBytes: number): boolean {
    if (this.#dialling !== undefined || this.#upstream?.writableNeedDrain) return true;
    return this.#reading.isFullFor(bodyBytes);
  }

  get refusing(): boolean {
    return this.#rejected !== undefined || this.#inFlight.at(-1)?.disposition === "drop";
  }

  begin(head: Head, wake: () => void): InFlightRequest {
    head.clientAddress = this.#clientAddress;
    const request = new InFlightRequest(head, this.#context, this.#reading, wake);
    if (this.#abortCause === undefined) this.#inFlight.push(request);
    else request.settle(this.#abortCause);
    return request;
  }

  writeLocalReply(): void {
    const request = this.#inFlight[0];
    if (!this.#replies.betweenMessages) return;
    if (request === undefined) {
      // The upstream answered the rejected request from its head alone.
      if (this.#rejected !== undefined) this.#close("client_closed");
      return;
    }
    if (request === this.#rejected && !this.#localReplies.busy) {
      this.#localReplies.writeError(request, UNREADABLE, true);
      this.#inFlight.shift();
      this.#close("client_closed");
      return;
    }
    if (!request.refusable && !request.awaitsContinue) return;
    if (!this.#localReplies.write(request, this.#draining || this.#forwarder.passthrough, this.#context.stats.product))
      return;
    this.#settleOldest();
    if (this.#localReplies.last) this.#close("client_closed");
  }

  reject(request: InFlightRequest): void {
    this.#rejected = request;
    queueMicrotask(() => this.#resume());
  }

  forward(bytes: Buffer): void {
    if (this.#toUpstream !== undefined) {
      this.#toUpstream.write(bytes);
    } else if (this.#abortCause === undefined) {
      this.#dialling ??= { unsent: [], giveUp: this.#context.dial(this) };
      this.#dialling.unsent.push(owned(bytes));
    }
  }

  finish(): void {
    // A disconnect and a half-close both arrive as a FIN. Pass it on, so that the upstream reacts as it would with no
    // sidecar.
    this.#clientEnded = true;
    if (this.#toUpstream !== undefined) this.#toUpstream.flushed.end();
    else if (this.#dialling === undefined) this.#toClient.flushed.end();
  }

  enterPassthrough(reason: PassthroughReason): void {
    if (this.#forwarder.passthrough) return;
    this.#context.stats.enteredPassthrough(reason);
    // After a reply that cannot be read, further requests would pass with whatever address they claim.
    if (this.forwardedFor !== undefined && reason !== "upgrade") this.#close("upstream_reset");
    this.#replyPassthrough ||= reason === "upgrade" && this.#inFlight.length === 0;
    this.#forwarder.startPassthrough(reason);
  }

  onConnect(upstream: Socket): void {
    const unsent = this.#dialling?.unsent ?? [];
    this.#dialling = undefined;
    this.#upstream = upstream;
    this.#toUpstream = new SocketWriter(upstream);
    this.#context.stats.upstreamConnected();
    upstream.on("drain", () => this.#forwarder.resume());
    upstream.on("end", () => this.#upstreamEnded(this.#wasReset));
    upstream.on("error", () => upstream.destroy());
    upstream.on("close", () => {
      this.#upstreamEnded(true);
      this.#forwarder.resume();
    });
    for (const bytes of unsent) upstream.write(bytes);
    if (this.#clientEnded) upstream.end();
    this.#forwarder.resume();
  }

  onDialFailed(error: Error): void {
    this.#dialling = undefined;
    if (isOutOfDescriptors(error)) {
      this.#context.stats.outOfDescriptors();
      const requests = this.#localReplies.busy ? [] : this.#inFlight.splice(0);
      for (const request of requests)
        this.#localReplies.writeError(request, OUT_OF_DESCRIPTORS, request === requests.at(-1));
    } else {
      this.#context.stats.upstreamFailed(error);
    }
    this.#upstreamEnded(true);
    this.#forwarder.resume();
  }

  onWriteRefused(): void {
    this.#wasReset = true;
  }

  onReplyBytes(bytes: Buffer): void {
    this.#context.stats.replyBytes += bytes.length;
    // While draining, add `connection: close` to the last reply, so that the client sends no further request on this
    // connection.
    const last = this.#draining && this.#inFlight.length === 1 && this.#forwarder.idle && this.#betweenReplies;
    const relayed = last ? withClose(bytes) : bytes;
    this.#closeAdded ||= relayed !== bytes;
    if (!this.#toClient.write(relayed)) this.#upstream?.pause();

    for (let position = 0; position < bytes.length && !this.#replyPassthrough; ) {
      position = this.#replies.read(bytes, position);
      if (this.#replies.passthroughReason !== undefined) this.#stopReadingReplies(this.#replies.passthroughReason);
    }
    if (this.#reading.isFullFor(this.#replies.bodyBytes)) this.#upstream?.pause();
    this.#resume();
  }

  onHead(head: Head): boolean {
    if (head.status < 200 && head.status !== 101) return false;
    // In passthrough the requests are not parsed, so each reply is counted as a request with an unknown action.
    if (this.#inFlight.length === 0 && this.#forwarder.passthrough) this.begin(new Head(), () => {}).requestEnd(true);
    const request = this.#inFlight[0]?.disposition === "forward" ? this.#inFlight[0] : undefined;
    if (request !== undefined) request.reply(head);
    this.#closeAnnounced = head.last;
    this.#context.stats.product ??= head.product;
    if (
      request?.head.expectsContinue &&
      !request.refusable &&
      this.forwardedFor === undefined &&
      !head.last &&
      (head.status === 413 || head.status === 417)
    ) {
      this.#forwarder.expectationFailed(request);
    }
    if (head.status === 101 || (request?.head.method === "CONNECT" && head.status < 300)) {
      this.onEnd();
      this.#stopReadingReplies("upgrade");
      return false;
    }
    return request?.head.method !== "HEAD" && head.status !== 204 && head.status !== 304;
  }

  onBody(bytes: Buffer): void {
    if (this.#inFlight[0]?.answered) this.#inFlight[0].replyBody(bytes);
  }

  onEnd(): void {
    if (this.#inFlight[0]?.answered) this.#settleOldest();
  }

  get #betweenReplies(): boolean {
    return !this.#replyPassthrough && this.#replies.betweenMessages && !this.#localReplies.busy;
  }

  #resumeBothSides(): void {
    if (this.#client.destroyed) return;
    if (!this.#client.writableNeedDrain && !this.#reading.isFullFor(this.#replies.bodyBytes)) this.#upstream?.resume();
    this.#resume();
  }

  #resume(): void {
    this.writeLocalReply();
    this.#forwarder.resume();
    this.#closeIfDrained();
  }

  #stopReadingReplies(reason: PassthroughReason): void {
    this.#replyPassthrough = true;
    if (this.#inFlight[0]?.answered) this.#settleOldest();
    this.#settleAll("upstream_reset");
    this.enterPassthrough(reason);
  }

  #upstreamEnded(abruptly: boolean): void {
    if (this.#abortCause !== undefined) return;
    const connected = this.#upstream !== undefined;
    const failure = connected ? "upstream_reset" : "upstream_unreachable";
    const clientLeft = connected && this.#clientEnded;
    this.#abortCause = clientLeft ? "client_closed" : failure;
    if (this.#replies.endsAtClose && !abruptly) this.onEnd();

    if (!clientLeft && !this.#closeAnnounced && this.#betweenReplies) {
      const reply = engineError(502, failure, EXPLANATIONS[failure]);
      const last = this.#inFlight.at(-1);
      for (const request of this.#inFlight) {
        this.#toClient.flushed.write(
          [localReplyHead(reply, request === last), ...(request.head.method === "HEAD" ? [] : reply.body())].join(""),
        );
      }
    }
    this.#settleAll(this.#abortCause);
    // This reply ends when the connection does. A FIN would make a truncated one look complete, so send a reset.
    if (abruptly && this.#replies.endsAtClose) this.#resetClient();
    else this.#toClient.flushed.end();
    this.#forwarder.resume();
  }

  #resetClient(): void {
    if (this.#client instanceof TLSSocket) this.#toClient.flushed.destroy();
    else this.#toClient.flushed.resetAndDestroy();
  }

  #linger(): void {
    if (this.#draining && this.#forwarder.idle) this.#toClient.flushed.destroy();
    else this.#client.setTimeout(LINGER_MS, () => this.#toClient.flushed.destroy());
  }

  #closeIfDrained(): void {
    if (!this.#draining) return;
    clearTimeout(this.#graceTimer);
    if (this.#inFlight.length > 0 || !this.#forwarder.idle) return;
    if (this.#closeAdded || this.#closeAnnounced) this.#close("upstream_unreachable");
    else this.#graceTimer = setTimeout(() => this.#close("upstream_unreachable"), DRAIN_GRACE_MS).unref();
  }

  #giveUpDialling(): void {
    this.#dialling?.giveUp();
    this.#dialling = undefined;
  }

  /**
   * Closes both sides. A request that arrives later could get no reply, so it is not forwarded and counts as
   * `abortCause`.
   */
  #close(abortCause: AbortCause): void {
    this.#abortCause ??= abortCause;
    this.#giveUpDialling();
    this.#toUpstream?.flushed.destroy();
    this.#toClient.flushed.end();
  }

  #clientClosed(): void {
    this.#abortCause ??= "client_closed";
    this.#settleAll(this.#abortCause);
    this.#forwarder.abandon();
    this.#giveUpDialling();
    // After an orderly close in both directions, the client's last bytes may still be on their way out.
    if (this.#clientEnded && this.#upstream?.readableEnded) this.#toUpstream?.flushed.destroySoon();
    else this.#toUpstream?.flushed.destroy();
  }

  #settleOldest(): void {
    const request = this.#inFlight.shift();
    if (request !== undefined) request.settle();
  }

  #settleAll(abortCause: AbortCause): void {
    for (const request of this.#inFlight.splice(0)) request.settle(abortCause);
  }
}
