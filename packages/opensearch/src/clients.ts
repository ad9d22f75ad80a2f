// Counts the calls of the official OpenSearch and Elasticsearch JavaScript clients, from the events that both emit.
import { lossOf, productOf } from "@outturn/model";
import type { Abort, Exchange } from "./exchange.ts";
import { Observer, type ObserverOptions } from "./observer.ts";
import { IndexResolver } from "./shards/index-resolver.ts";

type Headers = Readonly<Record<string, string | undefined>>;

/** The object that both clients pass to their listeners. All the attempts of one call share it. */
interface ClientCall {
  readonly statusCode: number | null;
  readonly headers: Headers | null;
  readonly body: unknown;
  readonly meta: {
    readonly request: {
      readonly params: { method: string; path: string; querystring?: string; headers?: Headers; body?: unknown };
    };
  };
}

type CallListener = (error: unknown, call: unknown) => void;

interface Events {
  on(event: "request" | "response", listener: CallListener): unknown;
  off(event: "request" | "response", listener: CallListener): unknown;
}

/** The OpenSearch client emits events itself, and Elasticsearch's from version 8 through `diagnostic`. */
export type SearchClient = Events | { readonly diagnostic: Events };

interface Attempts {
  started: number;
  /**
   * The call's reply headers when this attempt began. If the call later holds other headers, this attempt got a reply.
   */
  headersBefore: Headers | null;
  /** Earlier attempts that got no answer. The clients retry them without saying why. */
  unanswered: number;
}

/** A child client emits its calls to its parent's listeners too. For each recorder, the first to see a call counts it. */
const counters = new WeakMap<object, WeakMap<ClientCall, Observer>>();

function abortOf(error: unknown): Abort | undefined {
  if (!(error instanceof Error)) return undefined;
  return error.name === "TimeoutError" || error.name === "RequestAbortedError" ? "client_closed" : lossOf(error);
}

function bytesOf(body: unknown): Buffer | undefined {
  return typeof body === "string" ? Buffer.from(body) : Buffer.isBuffer(body) ? body : undefined;
}

function begin(observer: Observer, call: ClientCall): Exchange {
  const { method, path, querystring, headers = {}, body } = call.meta.request.params;
  const target = querystring ? `${path}?${querystring}` : path;
  const exchange = observer.begin(method, target, headers["content-type"], headers["content-encoding"]);
  exchange.sentBy(() => productOf(headers["user-agent"]));
  const bytes = ["bulk", "msearch"].includes(exchange.route.reads) ? bytesOf(body) : undefined;
  if (bytes) exchange.requestBody(bytes);
  exchange.requestEnd();
  return exchange;
}

function feedReply(exchange: Exchange, call: ClientCall, error: unknown): void {
  const { statusCode, headers, body } = call;
  exchange.reply(statusCode ?? 0, headers?.["content-type"]);
  // After any other error the body is missing, or is that of an earlier attempt.
  if (error instanceof Error && error.name !== "ResponseError") return;
  const bytes = bytesOf(body);
  if (bytes) exchange.replyBody(bytes);
  else if (typeof body === "object" && body !== null && !(Symbol.asyncIterator in body)) exchange.replyValue(body);
}

/**
 * Counts every request that a client and its children make, and the items inside, as the sidecar would.
 * `outturn` is what `createOutturn` returned. Returns a function that stops the counting.
 */
export function countClient(client: SearchClient, outturn: Pick<ObserverOptions, "recorder">): () => void {
  const events = "diagnostic" in client ? client.diagnostic : client;
  const observer = new Observer({ recorder: new IndexResolver({ recorder: outturn.recorder }) });
  const underWay = new WeakMap<ClientCall, Attempts>();
  const counterOf = counters.get(outturn.recorder) ?? new WeakMap<ClientCall, Observer>();
  counters.set(outturn.recorder, counterOf);

  function finish(call: ClientCall, error: unknown, attempts: Attempts | undefined, abort?: Abort): void {
    const seconds = attempts && (performance.now() - attempts.started) / 1000;
    const exchange = begin(observer, call);
    if (abort) {
      exchange.abort(abort, seconds);
    } else {
      feedReply(exchange, call, error);
      exchange.end(seconds);
    }
  }

  function onRequest(error: unknown, call: ClientCall): void {
    // With an error, the request could not be serialised and was never sent.
    if (error) return;
    const earlier = underWay.get(call);
    let unanswered = earlier?.unanswered ?? 0;
    // The clients retry after a 502, 503 or 504. New headers with any other status are of a reply that broke off.
    if (earlier && call.headers !== earlier.headersBefore && (call.statusCode ?? 0) >= 502) finish(call, null, earlier);
    else if (earlier) unanswered++;
    underWay.set(call, { started: performance.now(), headersBefore: call.headers, unanswered });
  }

  function onResponse(error: unknown, call: ClientCall): void {
    const attempts = underWay.get(call);
    underWay.delete(call);
    const abort = abortOf(error) ?? (call.statusCode ? undefined : "upstream_reset");
    for (let n = attempts?.unanswered ?? 0; n > 0; n--) finish(call, null, undefined, abort ?? "upstream_reset");
    finish(call, error, attempts, abort);
  }

  const listeners = (
    [
      ["request", onRequest],
      ["response", onResponse],
    ] as const
  ).map(([event, handle]) => {
    const listener: CallListener = (error, call) => {
      try {
        if (!counterOf.has(call as ClientCall)) counterOf.set(call as ClientCall, observer);
        if (counterOf.get(call as ClientCall) === observer) handle(error, call as ClientCall);
      } catch {
        // A listener that throws would fail the application's own call.
      }
    };
    events.on(event, listener);
    return { event, listener };
  });
  return () => {
    for (const { event, listener } of listeners) events.off(event, listener);
  };
}
