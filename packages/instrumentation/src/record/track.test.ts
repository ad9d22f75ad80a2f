import { expect, test, vi } from "vitest";
import { createOutturn } from "../outturn.ts";

function setUp(options) {
  const log = { warn: vi.fn() };
  const outturn = createOutturn({ gateway: [], log, ...options });
  const rows = (kind) =>
    outturn.recorder.counts()[kind].map(({ status, outcome, reason, count }) => [status, outcome, reason, count]);
  return { ...outturn, log, requests: () => rows("requests"), items: () => rows("items") };
}

const busy = Object.assign(new Error("busy"), { statusCode: 429, code: "busy" });
const throwBusy = () => {
  throw busy;
};

test("track passes on values and errors unchanged, at once or when they settle", async () => {
  const { track, requests } = setUp();
  expect(track("a", () => 1)).toBe(1);
  expect(() => track("a", throwBusy)).toThrow(busy);
  const pending = track("a", async () => 2);
  expect(requests()[0]).toEqual([200, "success", undefined, 1]);
  expect(await pending).toBe(2);
  await expect(track("a", async () => throwBusy())).rejects.toBe(busy);
  expect(requests()).toEqual([
    [200, "success", undefined, 2],
    [429, "rejected", "busy", 2],
  ]);
});

test("a failed item makes its request partial, and an absent one does not", () => {
  const { track, requests, items } = setUp();
  track("a", (attempt) => {
    attempt.status("ACCEPTED");
    attempt.item({ operation: "delete", result: "not_found" });
  });
  track("a", (attempt) => {
    attempt.item({ operation: "index", result: "created", count: 5 });
    attempt.item({ operation: "index", error: busy });
    attempt.item({ operation: "index", error: "mapper_parsing_exception" });
  });
  expect(requests()).toEqual([
    [202, "success", undefined, 1],
    [200, "partial", "item_failures", 1],
  ]);
  expect(items()).toEqual([
    [404, "success", "not_found", 1],
    [201, "success", "created", 5],
    [429, "rejected", "busy", 1],
    [400, "client_error", "mapper_parsing_exception", 1],
  ]);
});

test.each([
  ["index", "mapper_parsing_exception", "malformed_document"],
  ["index", "json_parse_exception", "malformed_document"],
  ["search", "parsing_exception", "bad_query"],
  ["update", "version_conflict_engine_exception", "version_conflict"],
  ["index", "rejected_execution_exception", "other"],
])("an item to %s with only the type %s has the cause %s", (operation, error, cause) => {
  const { track, recorder } = setUp();
  track("a", (attempt) => attempt.item({ operation, error }));
  const causes = [];
  recorder.instruments.find(({ name }) => name === "outturn.failures").read((_, labels) => causes.push(labels.cause));
  expect(causes).toEqual([cause]);
});

const created = { index: { _index: "a", status: 201, result: "created" } };
test.each([
  ["is clean", { errors: false, items: [created] }, "success", [[201, "success", "created", 1]]],
  ["is a client's response", { body: { items: [created] } }, "success", [[201, "success", "created", 1]]],
  [
    "has a failure and no errors flag",
    { items: [{ update: { status: 409, error: { type: "x" } } }] },
    "partial",
    [[409, "client_error", "x", 1]],
  ],
  [
    "hides a failure in the failure store",
    { errors: false, items: [{ create: { status: 201, failure_store: "used" } }] },
    "partial",
    [[201, "client_error", "failure_store", 1]],
  ],
  ["was filtered down to its flag", { errors: true }, "partial", []],
  ["has a stray entry", { items: [null, created] }, "unknown", [[201, "success", "created", 1]]],
  ["is no bulk reply", "<html>", "unknown", []],
])("a bulk reply that %s", (_, reply, outcome, expected) => {
  const { track, requests, items } = setUp();
  track("a", (attempt) => attempt.items(reply));
  expect([requests()[0][1], items()]).toEqual([outcome, expected]);
});

test("a listener counts its first call only, and passes every call on", () => {
  const { listener, requests } = setUp();
  const handlers = { onResponse: vi.fn(), onFailure: vi.fn() };
  const { onResponse, onFailure, callback } = listener("a", handlers);
  onResponse("first");
  onFailure(busy);
  callback(null, "third");
  listener("a").callback(busy);
  expect(handlers.onResponse.mock.calls.map(([response]) => response)).toEqual(["first", "third"]);
  expect(handlers.onFailure).toHaveBeenCalledOnce();
  expect(requests()).toEqual([
    [200, "success", undefined, 1],
    [429, "rejected", "busy", 1],
  ]);
});

test("a listener whose handler throws counts one failure", () => {
  const { listener, requests } = setUp();
  const first = listener("a", { onResponse: throwBusy });
  expect(() => first.onResponse()).toThrow(busy);
  first.onFailure(busy);
  expect(() => listener("a", { onFailure: throwBusy }).onFailure(new TypeError())).toThrow(busy);
  expect(requests()).toEqual([
    [429, "rejected", "busy", 1],
    [500, "server_error", "type_error", 1],
  ]);
});

test("bad input is logged once, never thrown, and the request is still counted", () => {
  const { track, begin, requests, log } = setUp({ classify: throwBusy });
  const unreadable = new Proxy({}, { get: throwBusy });
  for (let n = 0; n < 2; n++) {
    track(undefined, (attempt) => {
      attempt.item({ operation: "upsert" });
      attempt.item(null);
      attempt.fail(unreadable);
    });
  }
  begin("a").end(null);
  expect(requests()).toEqual([
    [500, "server_error", undefined, 2],
    [200, "success", undefined, 1],
  ]);
  expect(log.warn.mock.calls.map(([{ trouble }]) => trouble)).toEqual([
    "Counting an item",
    "classify",
    "Reading an error",
  ]);
  expect(log.warn.mock.calls[0][1]).toContain('"upsert" is none of index, create');
});

test("an item whose status a filter removed is unknown, and so is a request with nothing left to judge by", () => {
  const { track, requests, items } = setUp();
  track("a", (attempt) => attempt.items({ items: [{ index: { _id: "1" } }] }));
  expect([requests()[0][1], items()]).toEqual(["unknown", [[200, "unknown", "filtered", 1]]]);
});

test.each([{ readers: 5 }, { recorder: {} }, { monitor: 1 }, { meterProvider: {} }])(
  "%j is named and passed over",
  async (options) => {
    const error = vi.fn();
    const { track, requests, shutdown } = setUp({ ...options, log: { error } });
    track("a", () => {});
    await shutdown();
    expect([requests().length, error.mock.calls[0][1]]).toEqual([1, expect.stringContaining(Object.keys(options)[0])]);
  },
);

test("the cause is read from a failed replica and from an engine's error, and never from another error's message", () => {
  const { track, recorder } = setUp();
  const reason = { type: "node_disconnected_exception", reason: "[n3][10.0.0.3:9300][bulk] disconnected" };
  const _shards = { failed: 1, failures: [{ _index: "a", _node: "id3", reason }] };
  const words = "Limit of total fields [9] has been exceeded";
  track("a", (attempt) => attempt.items({ errors: false, items: [{ index: { status: 201, _shards } }] }));
  track("a", (attempt) =>
    attempt.item({ operation: "index", error: { type: "illegal_argument_exception", reason: words } }),
  );
  track("a", (attempt) => attempt.fail(Object.assign(new Error(words), { type: "illegal_argument_exception" })));
  const rows = [];
  recorder.instruments.find(({ name }) => name === "outturn.failures").read((_, labels) => rows.push(labels));
  expect(rows).toMatchObject([
    { level: "request", cause: "node_unreachable", index: "a", at_node: "n3" },
    { level: "item", cause: "field_limit" },
    { level: "request", cause: "other", subject: "illegal_argument_exception" },
  ]);
});
