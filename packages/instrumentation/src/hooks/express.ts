import type { IncomingMessage, ServerResponse } from "node:http";
import { UNKNOWN_ACTION } from "@outturn/model";
import { actionOfRoute } from "../record/actions.ts";
import { MountNames, MountStack } from "./express-mounts.ts";
import type { RequestTracker } from "./request-tracker.ts";

type Next = (error?: unknown) => void;
export type ExpressMiddleware = (request: IncomingMessage, response: ServerResponse, next: Next) => void;
export type ExpressErrorMiddleware = (
  error: unknown,
  request: IncomingMessage,
  response: ServerResponse,
  next: Next,
) => void;

type Request = IncomingMessage & { baseUrl?: string; route?: { path?: unknown }; params?: object };

function whenSet<Key extends "route" | "params" | "baseUrl">(request: Request, key: Key, seen: () => void): void {
  let value = request[key];
  Object.defineProperty(request, key, {
    configurable: true,
    enumerable: true,
    get: () => value,
    set(next: Request[Key]): void {
      value = next;
      seen();
    },
  });
}

/**
 * Names the request after its route, or else after the last mount that it entered. Both are noted as they are matched,
 * because Express takes them back when an error leaves the router.
 */
function followRouting(request: Request, response: ServerResponse, requests: RequestTracker, names: MountNames): void {
  const attempt = requests.attemptOf(request);
  const guarded = (step: () => void) => () => requests.counting.troubles.guard("The Express middleware", step);
  const mounts = new MountStack();
  mounts.matched(request.params);
  mounts.moveTo(request.baseUrl);

  // A mount's name never replaces a route's, or one that the program gave.
  let provisional: string | undefined = UNKNOWN_ACTION.name;
  const nameByMount = (pattern: string | undefined): void => {
    if (attempt.action.name !== provisional) return;
    attempt.name(pattern === undefined ? UNKNOWN_ACTION : actionOfRoute(request.method ?? "", pattern));
    provisional = attempt.action.name;
  };
  const onParams = (): void => mounts.matched(request.params);
  const onBaseUrl = (): void => {
    if (mounts.moveTo(request.baseUrl)) nameByMount(names.admit(mounts.pattern));
  };
  const onRoute = (): void => {
    const { route, method = "" } = request;
    if (!route) return;
    attempt.name(actionOfRoute(method, mounts.pattern + String(route.path)));
    provisional = undefined;
  };
  // Under a name, a 404 would count as a successful "not found", but here it means that nothing took the request.
  const onEnd = guarded(() => {
    if (response.statusCode === 404) nameByMount(undefined);
  });
  whenSet(request, "params", guarded(onParams));
  whenSet(request, "baseUrl", guarded(onBaseUrl));
  whenSet(request, "route", guarded(onRoute));
  response.prependListener("finish", onEnd).prependListener("close", onEnd);
}

export function expressMiddleware(requests: RequestTracker): ExpressMiddleware {
  const names = new MountNames();
  const followed = new WeakSet<object>();
  return (request, response, next) => {
    requests.watch(request, response);
    requests.counting.troubles.guard("The Express middleware", () => {
      if (followed.has(request)) return;
      followed.add(request);
      followRouting(request, response, requests, names);
    });
    next();
  };
}

export function expressErrorMiddleware(requests: RequestTracker): ExpressErrorMiddleware {
  return (error, request, _response, next) => {
    requests.attemptOf(request).fail(error);
    next(error);
  };
}
