import type { IncomingMessage, ServerResponse } from "node:http";
import { actionOfRoute } from "../record/actions.ts";
import type { Attempt } from "../record/attempt.ts";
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

function whenSet<Key extends "route" | "params">(request: Request, key: Key, seen: () => void): void {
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

function decoded(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    return segment;
  }
}

type Parameter = readonly [name: string, value: string];

/** Puts each parameter's name in the place of its value. From the right, since ids follow the words that name them. */
function patternOf(path: string, parameters: readonly Parameter[]): string {
  const segments = path.split("/").map((segment) => ({ text: decoded(segment), whole: true }));
  for (const [name, value] of parameters.toReversed()) {
    const segment =
      segments.findLast(({ text, whole }) => whole && text === value) ??
      segments.findLast(({ text }) => text.includes(value));
    if (segment === undefined) continue;
    segment.text = segment.text.replace(value, `:${name}/`);
    segment.whole = false;
  }
  return segments.map(({ text }) => text).join("/");
}

/**
 * Express keeps no pattern for the path that a router is mounted on, only the text that matched, ids included, and
 * it takes even that back when an error leaves the router. So the route is noted as it is matched, and the values of
 * the mounts' parameters are turned back into their names.
 */
function nameByRoute(request: Request, attempt: Attempt, requests: RequestTracker): void {
  const { troubles } = requests.counting;
  const parameters: Parameter[] = [];
  const mounts: { readonly text: string; readonly pattern: string }[] = [];
  const mountPattern = (): string => {
    const text = request.baseUrl ?? "";
    const outer = mounts.findLast((mount) => `${text}/`.startsWith(`${mount.text}/`)) ?? { text: "", pattern: "" };
    if (outer.text === text) return outer.pattern;
    const pattern = outer.pattern + patternOf(text.slice(outer.text.length), parameters);
    mounts.push({ text, pattern });
    return pattern;
  };
  whenSet(request, "params", () =>
    troubles.guard("The Express middleware", () => {
      // `baseUrl` grew after the previous parameters were set, so those parameters belong to the new mount.
      mountPattern();
      parameters.length = 0;
      for (const [name, values] of Object.entries(request.params ?? {})) {
        for (const value of [values].flat()) if (value && typeof value === "string") parameters.push([name, value]);
      }
    }),
  );
  whenSet(request, "route", () =>
    troubles.guard("The Express middleware", () => {
      const { route, method = "" } = request;
      if (route) attempt.name(actionOfRoute(method, mountPattern() + String(route.path)));
    }),
  );
}

export function expressMiddleware(requests: RequestTracker): ExpressMiddleware {
  return (request, response, next) => {
    const attempt = requests.watch(request, response);
    requests.counting.troubles.guard("The Express middleware", () => nameByRoute(request, attempt, requests));
    next();
  };
}

export function expressErrorMiddleware(requests: RequestTracker): ExpressErrorMiddleware {
  return (error, request, _response, next) => {
    requests.attemptOf(request).fail(error);
    next(error);
  };
}
