import { expect, test } from "vitest";
import { actionNameOfRoute } from "./actions.ts";
import { verdictOfError } from "./errors.ts";

const error = (fields) => Object.assign(new Error("card 4111 was declined"), fields);
class HTTPQuotaError extends Error {}

test.each([
  ["a plain error", error({}), 500, "server_error", "error"],
  ["a built-in error", new TypeError("x"), 500, "server_error", "type_error"],
  ["a subclass with no name", new HTTPQuotaError(), 500, "server_error", "http_quota_error"],
  [
    "a statusCode and a code",
    error({ statusCode: 400, code: "FST_ERR_VALIDATION" }),
    400,
    "client_error",
    "fst_err_validation",
  ],
  ["a status by name", error({ status: "TOO_MANY_REQUESTS" }), 429, "rejected", "error"],
  ["a response's status", error({ response: { status: 403 } }), 403, "client_error", "error"],
  ["an exit status", error({ status: 127 }), 500, "server_error", "error"],
  [
    "an engine's error type",
    { type: "version_conflict_engine_exception" },
    409,
    "client_error",
    "version_conflict_engine_exception",
  ],
  ["a client's error body", error({ statusCode: 404, body: { error: { type: "a_b" } } }), 404, "client_error", "a_b"],
  [
    "a refused fetch",
    new TypeError("x", { cause: { code: "ECONNREFUSED" } }),
    502,
    "server_error",
    "upstream_unreachable",
  ],
  ["a reset", error({ code: "ECONNRESET" }), 502, "server_error", "upstream_reset"],
  ["an abort", AbortSignal.abort().reason, 499, "client_error", "client_closed"],
  ["a time-out", new DOMException("x", "TimeoutError"), 504, "server_error", "timeout"],
  ["a thrown text", "oops", 500, "server_error", undefined],
  ["a thrown null", null, 500, "server_error", undefined],
])("%s", (_, thrown, status, outcome, reason) => {
  expect(verdictOfError(thrown)).toEqual({ status, outcome, reason });
});

test("the application's own mapping comes first", () => {
  const classify = (thrown) => (thrown instanceof HTTPQuotaError ? { status: "TOO_MANY_REQUESTS" } : undefined);
  expect(verdictOfError(new HTTPQuotaError(), classify)).toEqual({
    status: 429,
    outcome: "rejected",
    reason: "http_quota_error",
  });
  expect(verdictOfError(new TypeError(), classify).status).toBe(500);
});

test.each([
  ["GET", "/", "get_root_action"],
  ["POST", "/:index/_bulk", "post_by_index_bulk_action"],
  ["GET", "/users/:id(^\\d+)/posts", "get_users_by_id_posts_action"],
  ["GET", "/files/*", "get_files_any_action"],
  ["POST", "/jobs::run", "post_jobs_run_action"],
])("the route %s %s is %s", (method, pattern, name) => {
  expect(actionNameOfRoute(method, pattern)).toBe(name);
});
