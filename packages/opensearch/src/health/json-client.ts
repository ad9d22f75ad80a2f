import type { CheckReply } from "@outturn/instrumentation";
import { messageOf } from "@outturn/model";

export interface JsonReply {
  readonly status: number;
  /** Undefined if the body is not JSON. */
  readonly json: unknown;
}

/** Makes a request to one fixed server. It follows no redirect, and rejects if no whole reply comes. */
export type JsonClient = (
  target: string,
  options?: { readonly method?: string; readonly body?: unknown; readonly signal?: AbortSignal },
) => Promise<JsonReply>;

/** The value if it is an object, else an empty object, so that its members can be read safely. */
export function membersOf(json: unknown): Record<string, unknown> {
  return typeof json === "object" && json !== null ? (json as Record<string, unknown>) : {};
}

export function listOf(json: unknown): unknown[] {
  return Array.isArray(json) ? json : [];
}

export function textOf(json: unknown): string | undefined {
  return typeof json === "string" ? json : undefined;
}

export function isDenied({ status }: JsonReply): boolean {
  return status === 401 || status === 403;
}

/** The RED result for a reply with the wrong status or body. */
export function unexpectedReply(what: string, { status, json }: JsonReply): CheckReply {
  const type = textOf(membersOf(membersOf(json).error).type);
  let how = json === undefined ? "with a body that is not JSON" : type ? `with ${type}` : "with JSON of another shape";
  if (status >= 300 && status < 400) how = "with a redirect, which is not followed";
  return { message: "Error", statusCode: status, description: `${what} answered ${status} ${how}.` };
}

/** The RED result for a request that got no complete reply. */
export function noReply(error: unknown): CheckReply {
  const cause = messageOf(error);
  return {
    message: "Error",
    statusCode: /^no whole reply/.test(cause) ? 504 : 502,
    description: `No answer: ${cause}.`,
  };
}

/** Callers that come while the work is under way share its result. */
export function singleFlight<T>(work: () => Promise<T>): () => Promise<T> {
  let running: Promise<T> | undefined;
  return () => {
    running ??= work().finally(() => {
      running = undefined;
    });
    return running;
  };
}
