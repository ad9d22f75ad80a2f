import type { IncomingMessage, Server, ServerResponse } from "node:http";
import { CLIENT_CLOSED, productOf, UNKNOWN_ACTION, type Verdict } from "@outturn/model";
import type { ActionLike } from "../record/actions.ts";
import { Attempt, type CountingContext } from "../record/attempt.ts";

const NO_ROUTE: Verdict = { status: 404, outcome: "client_error", reason: "no_route" };
const SERVER_CLOSED: Verdict = { status: 500, outcome: "server_error", reason: "server_closed" };

/** A request of `node:http` or Express, or Fastify's wrapper of one. */
export type AnyRequest = IncomingMessage | { readonly raw: object };

function settle(attempt: Attempt, response: ServerResponse): void {
  if (response.writableEnded) {
    // A 404 counts as a successful "not found" only if the request matched a route.
    const unrouted = response.statusCode === 404 && attempt.action.name === UNKNOWN_ACTION.name;
    attempt.end(unrouted && !attempt.failure ? NO_ROUTE : response.statusCode);
    return;
  }
  // When the client disconnects, newer versions of Node set an error on pipelined responses that are still queued. That
  // is not the server's failure.
  const leftInQueue = response.socket === null && response.req.socket.destroyed;
  if (response.errored && !leftInQueue && !attempt.failure) attempt.fail(response.errored);
  // A client that disconnects ends or resets the socket. If neither happened, the server closed it.
  const { socket, httpVersionMajor } = response.req;
  const cutHere = httpVersionMajor === 1 && socket?.readableEnded === false && !socket.errored;
  attempt.end(attempt.failure ?? (cutHere ? SERVER_CLOSED : CLIENT_CLOSED));
}

/** The HTTP requests being served, each with its attempt. Every server hook is built on this. */
export class RequestTracker {
  readonly counting: CountingContext;
  readonly #attempts = new WeakMap<object, Attempt>();
  readonly #queued = new WeakMap<object, Set<() => void>>();

  constructor(counting: CountingContext) {
    this.counting = counting;
  }

  /** Counts the request when its reply ends or its client leaves. Watching it twice counts it once. */
  watch(request: IncomingMessage, response: ServerResponse, action?: ActionLike): Attempt {
    const known = this.#attempts.get(request);
    if (known !== undefined) {
      if (action !== undefined) known.name(action);
      return known;
    }
    const attempt = new Attempt(this.counting, action);
    this.counting.troubles.guard("Watching a request", () => {
      this.#attempts.set(request, attempt);
      attempt.client(() => productOf(request.headers["user-agent"]));
      const done = (): void => settle(attempt, response);
      response.on("finish", done).on("close", done);
      if (response.destroyed) done();
      else if (response.socket === null) this.#watchQueued(request.socket, response, done);
    });
    return attempt;
  }

  watchServer(server: Server, actionOf?: (request: IncomingMessage) => ActionLike | undefined): void {
    const { troubles } = this.counting;
    const listener = (request: IncomingMessage, response: ServerResponse): void => {
      const action = troubles.guard("Naming a request", () => actionOf?.(request));
      this.watch(request, response, action);
    };
    troubles.guard("Watching a server", () => server.prependListener("request", listener));
  }

  /** For a request that no hook watches, an attempt that counts items under `unknown_action`. */
  attemptOf(request: AnyRequest): Attempt {
    const raw = (request as { raw?: object } | undefined)?.raw;
    return this.#attempts.get(request) ?? this.#attempts.get(raw ?? request) ?? new Attempt(this.counting, undefined);
  }

  /** A pipelined response that is still queued gets no event when the connection closes, so listen on the socket. */
  #watchQueued(socket: IncomingMessage["socket"], response: ServerResponse, done: () => void): void {
    const waiting = this.#queued.get(socket) ?? new Set();
    if (!this.#queued.has(socket)) {
      this.#queued.set(socket, waiting);
      socket.once("close", () => {
        for (const each of waiting) each();
      });
    }
    waiting.add(done);
    response.on("close", () => waiting.delete(done));
  }
}
