import type { Recorder } from "@outturn/instrumentation";
import {
  CLIENT_CLOSED,
  outcomeOfStatus,
  UPSTREAM_RESET,
  UPSTREAM_UNREACHABLE,
  type Verdict,
  verdictOfRequest,
} from "@outturn/model";
import { formatOf, holding } from "./body/formats.ts";
import { decoding } from "./body/inflate.ts";
import type { BodyReader, ScanLimits } from "./body/reader.ts";
import { replay, type Shape } from "./json/projection.ts";
import { Scanner } from "./json/scanner.ts";
import { BulkReading } from "./reply/bulk.ts";
import { ByQueryReading } from "./reply/by-query.ts";
import { MultiReading } from "./reply/multi.ts";
import { type CountItems, Reading, ShardsReading } from "./reply/reply-reader.ts";
import { WriteReading } from "./reply/write.ts";
import { ActionLineReader } from "./request/action-lines.ts";
import type { Route } from "./routes/route.ts";
import { parameterOf, segmentAt } from "./routes/target.ts";

const ABORTS = {
  client_closed: CLIENT_CLOSED,
  upstream_unreachable: UPSTREAM_UNREACHABLE,
  upstream_reset: UPSTREAM_RESET,
} as const;

/** How many replies of the largest size may be held at once. */
const MOST_HELD = 8;
/** Only a shard that works gets as far as these. */
const MAPPING_ERROR = /^(mapper_parsing|document_parsing|strict_dynamic_mapping)_exception$/;

export type Abort = keyof typeof ABORTS;

/** What the exchanges of one observer share. */
export interface Context {
  readonly recorder: Pick<Recorder, "request" | "item">;
  readonly limits: ScanLimits;
  /** The bytes of replies that are held to be parsed. */
  held: number;
  /** A body that mattered could not be read. */
  unreadable(route: Route, side: "request" | "reply", error: unknown): void;
}

function readingOf(route: Route, target: string, count: CountItems): Reading {
  const operation = route.operation ?? "index";
  switch (route.reads) {
    case "nothing":
    case "error":
      return new Reading();
    case "shards":
      return new ShardsReading();
    case "write": {
      const creates = operation === "index" && parameterOf(target, "op_type") === "create";
      return new WriteReading(count, creates ? "create" : operation, () => segmentAt(target, route.indexAt));
    }
    case "byQuery":
      return new ByQueryReading(count, operation, segmentAt(target, route.indexAt));
    case "mget":
      return new MultiReading(count, "get");
    case "msearch":
      return new MultiReading(count, "search");
    case "bulk":
    case "stream":
      return new BulkReading(count, parameterOf(target, "filter_path"));
  }
}

/**
 * One request and its reply. It records the request and each item exactly once, never throws, and keeps no
 * reference to a chunk. Bodies are given without their transfer coding, and still compressed.
 */
export class Exchange {
  readonly route: Route;
  readonly #context: Context;
  readonly #reading: Reading;
  readonly #isHead: boolean;
  #request: BodyReader | undefined;
  #reply: BodyReader | undefined;
  #replyType: string | undefined;
  #replyEncoding: string | undefined;
  /** What is wanted of the reply's body, until its first byte comes. */
  #shape: Shape | undefined;
  #held = 0;
  #readable = true;
  #counted = false;
  #reachedShards = false;
  #someItemEnded = false;

  constructor(context: Context, route: Route, method: string, target: string, type?: string, encoding?: string) {
    const reading = readingOf(route, target, (operation, index, verdict, count) => {
      this.#someItemEnded ||= verdict.status < 500 && verdict.status !== 429 && verdict.reason !== "unreadable";
      context.recorder.item(route.action, operation, index, verdict, count);
    });
    this.route = route;
    this.#context = context;
    this.#reading = reading;
    this.#isHead = method === "HEAD";
    if (!(reading instanceof BulkReading)) return;
    try {
      const lines = new ActionLineReader({
        // The engine refuses a bulk with a wrong Content-Type, such as curl's default. Its lines were still attempts.
        format: formatOf(type) === "smile" ? "smile" : "json",
        index: segmentAt(target, route.indexAt),
        onLine: (line) => reading.line(line),
      });
      this.#request = decoding(encoding, lines, context.limits.inflatedLimit);
    } catch (error) {
      context.unreadable(route, "request", error);
    }
  }

  /** After `end`: some shard dealt with an item, even if only to refuse its content. False for a failure as a whole. */
  get carriedOut(): boolean {
    return this.#reachedShards && this.#someItemEnded;
  }

  /** May go on after the reply, and after `end` or `abort`: the late lines of a refused bulk are counted too. */
  requestBody(chunk: Buffer): void {
    try {
      this.#request?.write(chunk);
    } catch (error) {
      this.#request = undefined;
      this.#context.unreadable(this.route, "request", error);
    }
  }

  requestEnd(): void {
    const request = this.#request;
    this.#request = undefined;
    request?.end();
  }

  /** The final head, not a 1xx. */
  reply(status: number, contentType?: string, contentEncoding?: string): void {
    if (this.#counted) return;
    this.#reading.status = status;
    this.#replyType = contentType;
    this.#replyEncoding = contentEncoding;
    this.#shape = this.route.reads === "nothing" ? undefined : this.#reading.shape();
  }

  replyBody(chunk: Buffer): void {
    if (chunk.length === 0) return;
    try {
      if (this.#shape) this.#openReply(this.#shape);
      if (this.#reply?.done === false) this.#reply.write(chunk);
    } catch (error) {
      this.#giveUp(error);
    }
  }

  /** In place of `replyBody`, for a client library that has already parsed the body. */
  replyValue(body: unknown): void {
    const shape = this.#shape;
    this.#shape = undefined;
    if (shape) replay(body, shape, this.#reading);
  }

  /** The reply is complete. */
  end(seconds?: number): void {
    if (this.#counted) return;
    try {
      this.#reply?.end();
    } catch (error) {
      this.#giveUp(error);
    }
    this.#record(this.#verdict(), true, seconds);
  }

  abort(cause: Abort, seconds?: number): void {
    if (!this.#counted) this.#record(ABORTS[cause], false, seconds);
  }

  #verdict(): Verdict {
    const status = this.#reading.status;
    if (this.#isHead) return verdictOfRequest({ status });
    if (this.route.reads === "nothing") return { status, outcome: outcomeOfStatus(status) };
    return this.#reading.verdict(this.#readable);
  }

  #openReply(shape: Shape): void {
    this.#shape = undefined;
    const reading = this.#reading;
    const format = formatOf(this.#replyType);
    if (!format) throw new RangeError("The body's Content-Type is not JSON, CBOR, SMILE or YAML.");
    const reader =
      format === "json"
        ? new Scanner(shape, reading)
        : holding({
            format,
            isSearch: reading instanceof ShardsReading,
            claim: (bytes) => this.#hold(format, bytes),
            onDocument: (document) => replay(document, shape, reading),
          });
    this.#reply = decoding(this.#replyEncoding, reader, this.#context.limits.inflatedLimit);
  }

  #hold(format: string, bytes: number): void {
    const context = this.#context;
    const { bufferLimit } = context.limits;
    this.#held += bytes;
    context.held += bytes;
    if (this.#held > bufferLimit) throw new RangeError(`The ${format} body is larger than scan.bufferLimit.`);
    if (context.held > MOST_HELD * bufferLimit) throw new RangeError("Too many replies are held at once.");
  }

  #dropReply(): void {
    this.#reply = undefined;
    this.#context.held -= this.#held;
    this.#held = 0;
  }

  #giveUp(error: unknown): void {
    this.#dropReply();
    this.#readable = false;
    if (this.#reading.status < 300) this.#context.unreadable(this.route, "reply", error);
  }

  #record(verdict: Verdict, replied: boolean, seconds: number | undefined): void {
    this.#counted = true;
    this.#reachedShards =
      verdict.status < 300 ||
      verdict.status === 409 ||
      verdict.outcome === "success" ||
      (verdict.status === 400 && this.route.reads === "write" && MAPPING_ERROR.test(verdict.reason ?? ""));
    this.#dropReply();
    this.#shape = undefined;
    this.#context.recorder.request(this.route.action, verdict, seconds);
    this.#reading.settle(verdict, replied);
  }
}
