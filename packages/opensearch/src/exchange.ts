import {
  CLIENT_CLOSED,
  failureOf,
  isFailure,
  outcomeOfStatus,
  UPSTREAM_RESET,
  UPSTREAM_UNREACHABLE,
  unknownVerdict,
  type Verdict,
  verdictOfRequest,
} from "@outturn/model";
import { formatOf } from "./body/formats.ts";
import { HeldReply, type Holding } from "./body/held-reply.ts";
import { decoding } from "./body/inflate.ts";
import type { BodyReader, Steps } from "./body/reader.ts";
import { atOnce, writeInSteps } from "./body/steps.ts";
import { type Projection, replay, SCALAR } from "./json/projection.ts";
import { Scanner } from "./json/scanner.ts";
import { BulkReplyReader } from "./reply/bulk.ts";
import { ByQueryReplyReader } from "./reply/by-query.ts";
import { MultiReplyReader } from "./reply/multi.ts";
import { type CountItems, ReplyReader, ShardsReplyReader } from "./reply/reply-reader.ts";
import { failureOfRequest } from "./reply/request-failure.ts";
import { NOT_FOUND_FIELDS, saysNotFound } from "./reply/rules.ts";
import { readerOfSigns } from "./reply/signs.ts";
import { WriteReplyReader } from "./reply/write.ts";
import { ActionLineReader } from "./request/action-lines.ts";
import { HeldRequest, type HeldRequests } from "./request/held-request.ts";
import { SearchHeaderReader } from "./request/search-headers.ts";
import type { Route } from "./routes/route.ts";
import { parameterOf, segmentAt } from "./routes/target.ts";
import type { Sampler } from "./samples.ts";
import type { ItemRecorder } from "./shards/index-resolver.ts";
import { type ClientOf, Tally } from "./tally.ts";

const ABORTS = {
  client_closed: CLIENT_CLOSED,
  upstream_unreachable: UPSTREAM_UNREACHABLE,
  upstream_reset: UPSTREAM_RESET,
} as const;

const OPENING_BYTES = 64;
/** A mapping error shows that the write reached a working shard. */
const MAPPING_ERROR = /^(mapper_parsing|document_parsing|strict_dynamic_mapping)_exception$/;

/** The formats of query results that have no place for a failure. */
const TABULAR = /^(text\/(plain|csv|tab-separated-values)|application\/vnd\.apache\.arrow)/;
/** What shows that a path with a mapping type was taken for a document's. */
const DOCUMENT_FIELDS = ["_id", "_index", "result"].map((name) => [name, SCALAR] as const);

export type Abort = keyof typeof ABORTS;

/** What the exchanges of one observer share. */
export interface ExchangeContext extends Holding {
  readonly recorder: ItemRecorder;
  readonly heldRequests: HeldRequests;
  readonly sample?: Sampler | undefined;
  /** Called when a body that affects the counts could not be read. */
  unreadable(route: Route, side: "request" | "reply", error: unknown): void;
}

function replyReaderOf(route: Route, method: string, target: string, count: CountItems): ReplyReader {
  const operation = route.operation ?? "index";
  switch (route.reads) {
    case "nothing":
      return new ReplyReader();
    case "error":
      return readerOfSigns(route, method);
    case "shards":
      return new ShardsReplyReader();
    case "write": {
      const creates = operation === "index" && parameterOf(target, "op_type") === "create";
      return new WriteReplyReader(count, creates ? "create" : operation, () => segmentAt(target, route.indexAt));
    }
    case "byQuery":
      return new ByQueryReplyReader(count, operation, segmentAt(target, route.indexAt));
    case "mget":
      return new MultiReplyReader(count, "get");
    case "msearch":
      return new MultiReplyReader(count, "search", parameterOf(target, "filter_path") !== undefined);
    case "bulk":
    case "stream":
      return new BulkReplyReader(count, parameterOf(target, "filter_path"));
  }
}

/** Only the bodies of a bulk and an msearch say anything that is counted. */
function requestReaderOf(
  route: Route,
  target: string,
  type: string | undefined,
  reply: ReplyReader,
): BodyReader | undefined {
  if (!(reply instanceof BulkReplyReader || (reply instanceof MultiReplyReader && route.reads === "msearch"))) return;
  // The engine refuses a bulk with a wrong Content-Type, such as curl's default. Its lines were still attempts.
  const format = formatOf(type) === "smile" ? "smile" : "json";
  const index = segmentAt(target, route.indexAt);
  if (reply instanceof BulkReplyReader)
    return new ActionLineReader({ format, index, onLine: (line, count) => reply.line(line, count) });
  reply.headers = new SearchHeaderReader(format, index);
  return reply.headers;
}

/**
 * One request and its reply. It records the request and each item exactly once, never throws, and keeps no
 * reference to a chunk. Bodies are given without their transfer coding, and still compressed.
 *
 * A method whose name ends in `InSteps` does the same as its namesake. Until its last step, the chunk must not change
 * and no other method may be called. An error that is thrown into its steps makes the body unreadable.
 */
export class Exchange {
  route: Route;
  /** The route on an engine without mapping types, if `route` is a typed one. */
  readonly #untyped: Route | undefined;
  readonly #method: string;
  readonly #target: string;
  readonly #count: CountItems;
  readonly #context: ExchangeContext;
  readonly #tally = new Tally();
  /** How the request ended, from when it is counted until its last item is. */
  #ending: { readonly verdict: Verdict; readonly seconds: number | undefined } | undefined;
  #replyReader: ReplyReader;
  #request: BodyReader | undefined;
  /** A bulk whose request is held, until it is read or found needless. */
  #deferred: { readonly request: HeldRequest; readonly reply: BulkReplyReader } | undefined;
  #reply: BodyReader | undefined;
  #replyType: string | undefined;
  #replyEncoding: string | undefined;
  /** The projection for the reply's body. It is cleared when the first byte arrives and a reader is opened. */
  #projection: Projection | undefined;
  /** The first bytes of an error's body. */
  #opening: string | undefined;
  #held: { readonly reply: HeldReply; readonly projection: Projection } | undefined;
  #readable = true;
  #counted = false;
  #reachedShards = false;
  #someItemEnded = false;

  constructor(
    context: ExchangeContext,
    matched: Route,
    method: string,
    target: string,
    type?: string,
    encoding?: string,
  ) {
    const route = matched.typed ?? matched;
    this.#count = (operation, index, verdict, count, sent) => {
      this.#someItemEnded ||= verdict.status < 500 && verdict.status !== 429 && verdict.reason !== "unreadable";
      const attributed = this.#tally.item(index, verdict, this.#replyReader.status);
      context.recorder.item(route.action, operation, index, attributed, count, sent);
    };
    const replyReader = replyReaderOf(route, method, target, this.#count);
    this.route = route;
    this.#untyped = matched.typed && matched;
    this.#context = context;
    this.#replyReader = replyReader;
    this.#method = method;
    this.#target = target;
    replyReader.sample = context.sample;
    try {
      const lines = requestReaderOf(route, target, type, replyReader);
      this.#request = lines && decoding(encoding, lines, context.limits.inflatedLimit);
    } catch (error) {
      context.unreadable(route, "request", error);
    }
    if (
      this.#request &&
      route.reads === "bulk" &&
      replyReader instanceof BulkReplyReader &&
      replyReader.mayStandAlone
    ) {
      const index = segmentAt(target, route.indexAt);
      const request = new HeldRequest(this.#request, context.heldRequests, index, encoding !== undefined);
      replyReader.deferLines(request);
      this.#deferred = { request, reply: replyReader };
      this.#request = request;
    }
  }

  /**
   * Valid after `end`. True if a shard processed at least one item, even if it refused the content. False if the
   * request failed as a whole.
   */
  get carriedOut(): boolean {
    return this.#reachedShards && this.#someItemEnded;
  }

  /** `clientOf` is called only if something fails. */
  sentBy(clientOf: ClientOf): void {
    this.#tally.clientOf = clientOf;
  }

  /**
   * May be called after the reply, and after `end` or `abort`: action lines that arrive after a bulk was refused are
   * counted too.
   */
  requestBody(chunk: Buffer): void {
    try {
      this.#request?.write(chunk);
    } catch (error) {
      this.#giveUpRequest(error);
    }
  }

  *requestBodyInSteps(chunk: Buffer): Steps {
    try {
      if (this.#request) yield* writeInSteps(this.#request, chunk);
    } catch (error) {
      this.#giveUpRequest(error);
    }
  }

  requestEnd(): void {
    const request = this.#request;
    this.#request = undefined;
    try {
      request?.end();
    } finally {
      this.#summarise();
    }
  }

  /** Takes the head of the final reply, not of a 1xx. */
  reply(status: number, contentType?: string, contentEncoding?: string): void {
    if (this.#counted) return;
    this.#replyReader.status = status;
    this.#replyType = contentType;
    this.#replyEncoding = contentEncoding;
    this.#projection = this.route.reads === "nothing" ? undefined : this.#projectionFor(status);
  }

  replyBody(chunk: Buffer): void {
    try {
      this.#readerOf(chunk)?.write(chunk);
    } catch (error) {
      this.#giveUp(error);
    }
    if (this.#deferred?.reply.wantsLines) atOnce(this.#readDeferred());
  }

  *replyBodyInSteps(chunk: Buffer): Steps {
    try {
      const reader = this.#readerOf(chunk);
      // Any compressed chunk may make a reply large.
      const room = this.#held?.reply.room(reader === this.#held.reply ? chunk.length : Number.POSITIVE_INFINITY);
      if (room) yield room;
      for (const step of reader ? writeInSteps(reader, chunk) : []) {
        yield step;
        if (this.#deferred?.reply.wantsLines) yield* this.#readDeferred();
      }
    } catch (error) {
      this.#giveUp(error);
    }
    if (this.#deferred?.reply.wantsLines) yield* this.#readDeferred();
  }

  /** In place of `replyBody`, for a client library that has already parsed the body. */
  replyValue(body: unknown): void {
    const projection = this.#projection;
    this.#projection = undefined;
    if (projection) replay(body, projection, this.#replyReader);
  }

  /** The reply is complete. */
  end(seconds?: number): void {
    if (this.#counted) return;
    try {
      this.#reply?.end();
      this.#held?.reply.read(this.#held.projection, this.#replyReader);
    } catch (error) {
      this.#giveUp(error);
    }
    if (this.#deferred) atOnce(this.#settleDeferred());
    this.#conclude(seconds);
  }

  *endInSteps(seconds?: number): Steps {
    if (this.#counted) return;
    try {
      this.#reply?.end();
      if (this.#held) yield* this.#held.reply.readInSteps(this.#held.projection, this.#replyReader);
    } catch (error) {
      this.#giveUp(error);
    }
    if (this.#deferred) yield* this.#settleDeferred();
    this.#conclude(seconds);
  }

  abort(cause: Abort, seconds?: number): void {
    atOnce(this.abortInSteps(cause, seconds));
  }

  *abortInSteps(cause: Abort, seconds?: number): Steps {
    if (this.#counted) return;
    yield* this.#readDeferred();
    this.#record(ABORTS[cause], false, seconds);
  }

  *#readDeferred(): Steps {
    const deferred = this.#deferred;
    this.#deferred = undefined;
    try {
      if (deferred) yield* deferred.request.read();
    } catch (error) {
      this.#giveUpRequest(error);
    }
    deferred?.reply.linesRead();
  }

  *#settleDeferred(): Steps {
    if (this.#readable && this.#deferred?.reply.stoodAlone) this.#deferred.request.release();
    else yield* this.#readDeferred();
    this.#deferred = undefined;
  }

  #giveUpRequest(error: unknown): void {
    this.#request = undefined;
    this.#context.unreadable(this.route, "request", error);
    this.#summarise();
  }

  /** Undefined if the chunk is of no interest. */
  #readerOf(chunk: Buffer): BodyReader | undefined {
    if (chunk.length === 0) return undefined;
    if (this.#replyReader.status >= 400) this.#opening ??= chunk.toString("latin1", 0, OPENING_BYTES);
    if (this.#projection) this.#openReply(this.#projection);
    return this.#reply?.done === false ? this.#reply : undefined;
  }

  #conclude(seconds: number | undefined): void {
    if (this.#untyped) this.#settleRoute(this.#untyped);
    this.#record(this.#explained(this.#verdict()), true, seconds);
  }

  #projectionFor(status: number): Projection | undefined {
    if (status === 404 && this.route.reads !== "byQuery" && this.route.reads !== "write") return NOT_FOUND_FIELDS;
    if (status < 300 && this.#isTabular()) return undefined;
    const own = this.#replyReader.projection();
    if (status === 404 && this.route.reads === "write") return { ...own, templates: undefined, samples: true };
    if (!this.#untyped?.engineAction) return own;
    return own && { ...own, templates: undefined, fields: new Map([...(own.fields ?? []), ...DOCUMENT_FIELDS]) };
  }

  /** An engine without mapping types takes `/logs/_doc/_search` for a document, and has no handler for other types. */
  #settleRoute(untyped: Route): void {
    const { status, top } = this.#replyReader;
    const wasUntyped = untyped.engineAction
      ? top?._id !== undefined || top?.found === false
      : (status === 400 || status === 405) && typeof top?.error === "string" && this.route.reads !== "bulk";
    if (!wasUntyped) return;
    this.route = untyped;
    this.#replyReader = replyReaderOf(untyped, this.#method, this.#target, this.#count);
    this.#replyReader.status = status;
    this.#replyReader.document(top);
  }

  #verdict(): Verdict {
    const { status, top } = this.#replyReader;
    const { reads, engineAction, plugin } = this.route;
    if (reads === "nothing" && this.#method !== "HEAD") return { status, outcome: outcomeOfStatus(status) };
    // The engine never redirects, so this is something in front of it, such as a login page.
    if (status >= 300 && status < 400 && status !== 304 && reads !== "nothing")
      return { status, outcome: "client_error" };
    if (this.#method === "HEAD") return verdictOfRequest({ status });
    if (status < 300 && reads === "error" && engineAction) {
      const type = this.#replyType ?? "";
      if (type.startsWith("text/html") && !plugin) return unknownVerdict(status, "unreadable");
      if (this.#isTabular()) return verdictOfRequest({ status });
    }
    const verdict = this.#replyReader.verdict(this.#readable);
    if (status !== 404 || verdict.outcome !== "success") return verdict;
    const filtered = parameterOf(this.#target, "filter_path") !== undefined;
    const absent = top && saysNotFound(engineAction?.name, plugin !== undefined, top, filtered);
    return absent ? verdict : { status, outcome: "client_error" };
  }

  #explained(verdict: Verdict): Verdict {
    if (!isFailure(verdict.outcome)) return verdict;
    const { route } = this;
    const top = this.#replyReader.evidence;
    const seen = { route, method: this.#method, contentType: this.#replyType, opening: this.#opening, top };
    const failure = failureOfRequest(seen, verdict) ?? failureOf(verdict);
    this.#context.sample?.(failure.cause, failure.index ?? segmentAt(this.#target, route.indexAt), top);
    return { ...verdict, failure };
  }

  #isTabular(): boolean {
    return (
      this.route.reads === "error" && this.route.engineAction?.group === "search" && TABULAR.test(this.#replyType ?? "")
    );
  }

  #openReply(projection: Projection): void {
    this.#projection = undefined;
    const replyReader = this.#replyReader;
    const format = formatOf(this.#replyType);
    if (!format) throw new RangeError("The body's Content-Type is not JSON, CBOR, SMILE or YAML.");
    if (format !== "json") {
      const reply = new HeldReply(format, replyReader instanceof ShardsReplyReader, this.#context);
      this.#held = { reply, projection };
    }
    const reader = this.#held?.reply ?? new Scanner(projection, replyReader);
    this.#reply = decoding(this.#replyEncoding, reader, this.#context.limits.inflatedLimit);
  }

  #dropReply(): void {
    this.#reply = undefined;
    this.#held?.reply.release();
    this.#held = undefined;
  }

  #giveUp(error: unknown): void {
    this.#dropReply();
    this.#readable = false;
    if (this.#replyReader.status < 300) this.#context.unreadable(this.route, "reply", error);
  }

  #record(verdict: Verdict, replied: boolean, seconds: number | undefined): void {
    this.#counted = true;
    this.#reachedShards =
      verdict.status < 300 ||
      verdict.status === 409 ||
      verdict.outcome === "success" ||
      (verdict.status === 400 && this.route.reads === "write" && MAPPING_ERROR.test(verdict.reason ?? ""));
    this.#dropReply();
    this.#projection = undefined;
    this.#context.recorder.request(this.route.action, verdict, seconds);
    this.#replyReader.countUnlisted(verdict, replied);
    this.#ending = { verdict, seconds };
    // A bulk that was refused early may have items yet to come.
    if (this.#request === undefined) this.#summarise();
  }

  #summarise(): void {
    const ending = this.#ending;
    this.#ending = undefined;
    const summary = ending && this.#tally.summary(this.route, this.#target, ending.verdict, ending.seconds);
    if (summary) this.#context.recorder.summary?.(summary);
  }
}
