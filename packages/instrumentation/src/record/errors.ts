import {
  type Category,
  CLIENT_CLOSED,
  type Failure,
  failureOfEngineError,
  failureOfStatus,
  lossOf,
  outcomeOfStatus,
  type StatusName,
  statusCode,
  statusOfErrorType,
  UPSTREAM_RESET,
  UPSTREAM_UNREACHABLE,
  type Verdict,
} from "@outturn/model";

/** A code such as 429, or its name such as `TOO_MANY_REQUESTS`. */
export type Status = number | StatusName;

/** A service's own account of a failure, for `outturn.failures`. Both become labels, so neither may hold users' data. */
export interface OwnCause {
  /** A word such as `out_of_stock`, or one of the built-in causes. */
  readonly cause?: string | undefined;
  /** What failed, such as a field or a dependency. */
  readonly subject?: string | undefined;
}

/** Returns what it knows of an error, or nothing to leave it to the built-in rules. */
export type Classify = (
  error: unknown,
) => (OwnCause & { readonly status?: Status; readonly reason?: string }) | undefined;

/** The fields in which the errors of Node, its frameworks and the engine's clients say what went wrong. */
interface ErrorFields {
  readonly name?: unknown;
  readonly code?: unknown;
  readonly type?: unknown;
  readonly status?: unknown;
  readonly statusCode?: unknown;
  readonly response?: { readonly status?: unknown };
  readonly body?: { readonly error?: { readonly type?: unknown } };
  readonly reason?: unknown;
  readonly cause?: { readonly code?: unknown };
}

const TIMED_OUT: Verdict = { status: 504, outcome: "server_error", reason: "timeout" };
const VERDICT_BY_CODE: ReadonlyMap<unknown, Verdict> = new Map([
  ["AbortError", CLIENT_CLOSED],
  ["RequestAbortedError", CLIENT_CLOSED],
  ["TimeoutError", TIMED_OUT],
  ["UND_ERR_HEADERS_TIMEOUT", TIMED_OUT],
  ["UND_ERR_BODY_TIMEOUT", TIMED_OUT],
  ["UND_ERR_CONNECT_TIMEOUT", UPSTREAM_UNREACHABLE],
  ["upstream_unreachable", UPSTREAM_UNREACHABLE],
  ["upstream_reset", UPSTREAM_RESET],
  ["ETIMEDOUT", TIMED_OUT],
  ["ECONNREFUSED", UPSTREAM_UNREACHABLE],
  ["ENOTFOUND", UPSTREAM_UNREACHABLE],
  ["EAI_AGAIN", UPSTREAM_UNREACHABLE],
  ["EHOSTUNREACH", UPSTREAM_UNREACHABLE],
  ["ENETUNREACH", UPSTREAM_UNREACHABLE],
  ["ECONNRESET", UPSTREAM_RESET],
  ["EPIPE", UPSTREAM_RESET],
  ["UND_ERR_SOCKET", UPSTREAM_RESET],
]);

export function codeOfStatus(status: unknown): number | undefined {
  if (typeof status === "string") return statusCode(status);
  return typeof status === "number" && Number.isInteger(status) && status >= 100 && status < 600 ? status : undefined;
}

function failing(status: unknown): number | undefined {
  const code = codeOfStatus(status);
  return code !== undefined && code >= 400 ? code : undefined;
}

/** The error's type in snake case. It never uses the message, which is free text and may hold a user's data. */
function typeOf(error: ErrorFields): string | undefined {
  const named = error.name === "Error" ? error.constructor?.name : error.name;
  const type = [error.body?.error?.type, error.type, error.code, named].find((one) => one && typeof one === "string");
  return (type as string | undefined)?.replace(/(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])/g, "_").toLowerCase();
}

/** The status, outcome and reason of anything thrown. With no sign of a status, it is a 500. */
export function verdictOfError(error: unknown, classify?: Classify): Verdict {
  const fields: ErrorFields = typeof error === "object" && error !== null ? error : {};
  const own = classify?.(error);
  const stated = failing(fields.statusCode) ?? failing(fields.status) ?? failing(fields.response?.status);
  const known =
    stated === undefined
      ? (VERDICT_BY_CODE.get(fields.code) ??
        VERDICT_BY_CODE.get(fields.cause?.code) ??
        VERDICT_BY_CODE.get(lossOf(fields) ?? fields.name))
      : undefined;
  const reason = own?.reason ?? known?.reason ?? typeOf(fields);
  const status = failing(own?.status) ?? stated ?? known?.status ?? statusOfErrorType(reason);
  return { status, outcome: outcomeOfStatus(status), reason };
}

/** The cause of anything thrown, where it shows more than its verdict. Only an engine's message is ever read. */
export function failureOfError(error: unknown, verdict: Verdict, category: Category): Failure | undefined {
  const fields: ErrorFields = typeof error === "object" && error !== null ? error : {};
  if (fields.code === "OUTTURN_PRESSURE_REJECTED") return { cause: "indexing_pressure" };
  // A client's response error holds the engine's, and an item's `error` may be given as it came, or as its type alone.
  const isOfEngine = typeof fields.reason === "string" || (fields.type === verdict.reason && !(error instanceof Error));
  const held = fields.body?.error ?? (isOfEngine ? fields : undefined);
  if (typeof held?.type !== "string") return undefined;
  const failure = failureOfEngineError(held, { status: verdict.status, category });
  return failure.cause === "other" ? (failureOfStatus(verdict) ?? failure) : failure;
}
