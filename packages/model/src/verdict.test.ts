import { expect, test } from "vitest";
import { isFailure } from "./outcome.ts";
import { statusCode, statusName } from "./status.ts";
import { verdictOfItem, verdictOfRequest } from "./verdict.ts";

const row = ({ status, outcome, reason }) => [status, outcome, reason];

test.each([
  ["is done", { status: 201, result: "created" }, [201, "success", "created"]],
  ["is redirected", { status: 302 }, [302, "success", undefined]],
  ["finds nothing", { status: 404 }, [404, "success", "not_found"]],
  [
    "names a missing index",
    { status: 404, errorType: "index_not_found_exception" },
    [404, "client_error", "index_not_found_exception"],
  ],
  ["fails with no type", { status: 404, failed: true }, [404, "client_error", undefined]],
  [
    "fails in all three ways",
    { status: 200, itemFailures: true, timedOut: true, shardFailures: true },
    [200, "partial", "item_failures"],
  ],
  ["times out and loses shards", { status: 200, timedOut: true, shardFailures: true }, [200, "partial", "timed_out"]],
  ["loses a replica", { status: 201, result: "created", shardFailures: true }, [201, "partial", "shard_failures"]],
  ["is pushed back", { status: 429, errorType: "x" }, [429, "rejected", "x"]],
  ["has failures and their status", { status: 409, itemFailures: true }, [409, "client_error", undefined]],
  ["breaks the server", { status: 503, errorType: "x" }, [503, "server_error", "x"]],
])("a request that %s", (_, facts, expected) => {
  expect(row(verdictOfRequest(facts))).toEqual(expected);
});

test.each([
  ["is a no-op", { status: 200, result: "noop" }, [200, "success", "noop"]],
  ["deletes what is absent", { status: 404, result: "not_found" }, [404, "success", "not_found"]],
  [
    "updates what is absent",
    { status: 404, errorType: "document_missing_exception" },
    [404, "client_error", "document_missing_exception"],
  ],
  ["gets what is absent", { found: false }, [404, "success", "not_found"]],
  ["gets a document", { found: true }, [200, "success", undefined]],
  ["is created, with no status", { result: "created" }, [201, "success", "created"]],
  [
    "has a known error and no status",
    { errorType: "circuit_breaking_exception" },
    [429, "rejected", "circuit_breaking_exception"],
  ],
  ["has an unknown error and no status", { errorType: "constructor" }, [500, "server_error", "constructor"]],
  ["has an error and a 200", { status: 200, failed: true }, [200, "server_error", undefined]],
  [
    "goes to the failure store",
    { status: 201, result: "created", failureStore: true },
    [201, "client_error", "failure_store"],
  ],
  ["is a search that timed out", { status: 200, timedOut: true }, [200, "partial", "timed_out"]],
])("an item that %s", (_, facts, expected) => {
  expect(row(verdictOfItem(facts))).toEqual(expected);
});

test("only what was seen to fail is a failure", () => {
  const outcomes = ["success", "partial", "rejected", "client_error", "server_error", "unknown"];
  expect(outcomes.filter((outcome) => !isFailure(outcome))).toEqual(["success", "unknown"]);
});

test("status names and codes convert both ways", () => {
  expect([statusName(429), statusCode("TOO_MANY_REQUESTS")]).toEqual(["TOO_MANY_REQUESTS", 429]);
  expect([statusName(299), statusCode("toString")]).toEqual([undefined, undefined]);
  for (let code = 100; code < 600; code++) if (statusName(code)) expect(statusCode(statusName(code))).toBe(code);
});
