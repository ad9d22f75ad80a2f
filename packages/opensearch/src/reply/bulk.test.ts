import { gzipSync } from "node:zlib";
import { verdictOfBulkItem } from "@outturn/model";
import fc from "fast-check";
import { afterEach, describe, expect, test, vi } from "vitest";
import { Observer } from "../observer.ts";
import { MOST_HELD_IN_ALL, MOST_HELD_OF_ONE, PAIR_EVERY_MS } from "../request/held-request.ts";

afterEach(() => vi.restoreAllMocks().unstubAllGlobals());

const ndjson = (lines) => lines.map((line) => `${JSON.stringify(line)}\n`).join("");

function add(tally, key, count) {
  tally[key] = (tally[key] ?? 0) + count;
}

function keyOf(operation, index, { status, outcome, reason, failure = {} }) {
  const { cause, subject, node, nodeId, here } = failure;
  return [operation, index, status, outcome, reason, cause, subject, failure.index, node, nodeId, here].join("|");
}

/** One observer. `send` returns what a bulk counted, and the names in its request that were paired with an index. */
function bench(Kind = Observer) {
  let seen: { items: object; sent: Set<string>; request?: object };
  const recorder = {
    request: (_, verdict) => Object.assign(seen, { request: verdict }),
    item(_, operation, index, verdict, count, sent) {
      add(seen.items, keyOf(operation, index, verdict), count);
      if (sent !== undefined && sent !== index) seen.sent.add(sent);
    },
  };
  const observer = new Kind({ recorder });
  function send({ target = "/_bulk", sent = "", body = "", parsed, status = 200, size = 1 << 20, gzip, steps, abort }) {
    seen = { items: {}, sent: new Set() };
    const encoding = gzip ? "gzip" : undefined;
    const exchange = observer.begin("POST", target, "application/x-ndjson", encoding);
    const call = (name, ...given) => (steps ? [...exchange[`${name}InSteps`](...given)] : exchange[name](...given));
    const feed = (name, text) => {
      const bytes = gzip ? gzipSync(text) : Buffer.from(text);
      for (let at = 0; at < bytes.length; at += size) {
        const piece = bytes.subarray(at, at + size);
        call(name, piece);
        piece.fill(0x22);
      }
    };
    feed("requestBody", sent);
    exchange.requestEnd();
    exchange.reply(status, "application/json", encoding);
    if (parsed) exchange.replyValue(parsed);
    else feed("replyBody", body);
    if (abort) call("abort", abort);
    else call("end");
    return seen;
  }
  return { observer, send };
}

/** The obvious version: parse the reply, and judge each item by itself. */
function tallyOf(body) {
  const tally = {};
  for (const element of JSON.parse(body).items) {
    const [[operation, item]] = Object.entries(element);
    add(tally, keyOf(operation, item._index, verdictOfBulkItem(item, operation)), 1);
  }
  return tally;
}

function isJson(body) {
  try {
    return JSON.parse(body) !== undefined;
  } catch {
    return false;
  }
}

const pool = (node, state, n) =>
  ` on Executor[name = ${node}/write, queue capacity = 1, Executor@1f${n % 2}[${state}, completed tasks = ${n}]]`;
const failed = (status, type, reason, more) => ({ status, error: { type, reason, ...more } });
const written = (status, result, n, _shards = { total: 2, successful: 1 + (n % 2), failed: 0 }) => {
  return { _version: n, result, _shards, _seq_no: n * 97, _primary_term: 1, status };
};
const conflict = ({ name, text }) => `failed to parse field [${name}] of type [long] in document with id '${text}'`;

const ENDINGS = [
  ({ n }) => written(201, "created", n),
  ({ n }) => written(n % 2 ? 404 : 200, n % 2 ? "not_found" : "noop", n),
  ({ n }) => ({ ...written(201, "created", n), failure_store: n % 2 ? "used" : "not_enabled" }),
  ({ n, name }) => written(200, "updated", n, { failed: 1, failures: [{ _index: name, _node: "id", reason: {} }] }),
  ({ n, name }) => ({ ...written(200, "updated", n), get: { _source: { _index: name, status: 500 } } }),
  (one) => failed(400, "mapper_parsing_exception", conflict(one), { caused_by: { type: "t", reason: one.text } }),
  (one) => failed(400, "document_parsing_exception", `[1:${one.n}] ${conflict(one)}`, { index: one.index }),
  (one) => failed(400, "mapper_parsing_exception", conflict(one), { caused_by: { type: "t", reason: conflict(one) } }),
  ({ name, text }) =>
    failed(400, "mapper_parsing_exception", "failed to parse", {
      caused_by: { type: "illegal_argument_exception", reason: `mapper [${name}] cannot be changed ${text}` },
    }),
  ({ name, n }) =>
    failed(
      400,
      "strict_dynamic_mapping_exception",
      `mapping set to strict, dynamic introduction of [${name}] within [${["_doc", "a", name][n % 3]}] is not allowed`,
    ),
  ({ name, text }) => failed(429, "circuit_breaking_exception", `[${name}] Data too large, data for [${text}]`),
  ({ n, text }) => {
    const executor = pool(`n${n % 3}`, n % 5 ? "Running" : "Terminated", n);
    return failed(429, "rejected_execution_exception", `rejected execution of task${text}${executor}`);
  },
  ({ n, text }) =>
    failed(429, "rejected_execution_exception", `rejected execution of ${text}${pool("n", "Running", n)}`),
  ({ n, text }) =>
    failed(429, "rejected_execution_exception", `rejected execution of t${pool("n", "Running", n)}${text}`),
];

const plainName = fc.constantFrom("a", "price", "parent", "logs-2026.12.20", "logs-2026.12.21", "a b", "x".repeat(255));
const oddName = fc.constantFrom("", "é", 'a"b', "a\\", "a[0]", "a] b", "a[", "☃", "_doc", "x".repeat(256));
const name = fc.oneof({ arbitrary: plainName, weight: 3 }, { arbitrary: oddName, weight: 1 });
const text = fc.oneof(
  fc.string({ maxLength: 40 }),
  fc.constantFrom("", "\\", '"}},', "😀\n", "[name = ", "coordinating operation [", pool("innocent", "Running", 1)),
);
const values = fc.record({
  operation: fc.constantFrom("index", "index", "delete"),
  index: name.filter(Boolean),
  name,
  text,
  n: fc.nat(2000),
});

test.each(ENDINGS.map((_, at) => at))("items that end in way %i or the next read as with JSON.parse", (at) => {
  const { send } = bench();
  const items = fc.array(fc.tuple(values, fc.constantFrom(0, 0, 1)), { minLength: 60, maxLength: 80 });
  fc.assert(
    fc.property(items, fc.constantFrom(0, 0, 2), fc.integer({ min: 30, max: 3000 }), (list, indent, size) => {
      const elements = list.map(([one, next]) => ({
        [one.operation]: { _index: one.index, _id: one.text, ...ENDINGS[(at + next) % ENDINGS.length](one) },
      }));
      const body = JSON.stringify({ errors: false, items: elements }, null, indent);
      const expected = tallyOf(body);
      // Matches earn the credit for new templates, so that these items are not all parsed.
      send({ body: `{"items":[${Array(6000).fill('{"index":{"status":200}}')}]}` });
      for (const options of [{}, { size }]) expect(send({ body, ...options }).items).toEqual(expected);
    }),
    { seed: at, numRuns: 6, endOnFailure: true },
  );
});

test("without WebAssembly, every item is parsed and reads the same", async () => {
  vi.stubGlobal("WebAssembly", undefined);
  vi.resetModules();
  const { send } = bench((await import("../observer.ts")).Observer);
  const items = ENDINGS.map((ending) => ({ index: { _index: "a", ...ending({ n: 1, name: "f", text: "t" }) } }));
  const body = JSON.stringify({ items: [...items, ...items] });
  expect(send({ sent: ndjson([{ index: {} }, {}]).repeat(2 * items.length), body }).items).toEqual(tallyOf(body));
});

test("among items of one length, any one byte that differs is read as with JSON.parse", () => {
  const { send } = bench();
  const item = JSON.stringify({ index: { _index: "a", _id: "x1 _-Z", ...written(201, "created", 10) } });
  const bodyOf = (odd) => `{"items":[${[...Array(5).fill(item), odd, item, item]}]}`;
  for (let at = 0; at < item.length; at++) {
    for (const byte of ['"', "\\", "/", "9", ":"]) {
      const body = bodyOf(item.slice(0, at) + byte + item.slice(at + 1));
      const { items } = send({ body });
      if (isJson(body)) expect(items).toEqual(send({ parsed: JSON.parse(body) }).items);
      // The scanner checks less than JSON.parse in what it skips, but an item with a stray quote never ends.
      else if (byte === '"') expect(Object.values(items)).toEqual([5]);
    }
  }
});

test("a quote that the items before it escaped is not taken for part of a string", () => {
  const item = (id) => `{"index":{"_index":"a","_id":"${id}","status":201}}`;
  const { items, request } = bench().send({
    body: `{"items":[${[...Array(6).fill(item('\\"')), item('x"'), item("xx")]}]}`,
  });
  expect([Object.values(items), request.outcome]).toEqual([[6], "unknown"]);
});

test("items that differ in their index, field, node and figures are not parsed, wherever a chunk ends", () => {
  const { send } = bench();
  const items = Array.from({ length: 3000 }, (_, n) => {
    const ending = ENDINGS[[0, 5, 8, 11][n % 4]]({ n: 10 * n + 1, name: `field${n}`, text: `${n}` });
    return { create: { _index: `index${n % 700}`, _id: `${n}`, ...ending } };
  });
  const body = JSON.stringify({ items });
  const expected = tallyOf(body);
  send({ body });
  send({ body });
  const parse = vi.spyOn(JSON, "parse");
  const seen = [send({ body }).items, send({ body, size: 1009 }).items];
  expect(parse).not.toHaveBeenCalled();
  expect(seen).toEqual([expected, expected]);
});

describe("a large request", () => {
  const document = (n) => ({ message: `${(n * 2_654_435_761).toString(36)} ${Math.sin(n)}` });
  const linesTo = (name, count = 400) =>
    ndjson(Array.from({ length: count }, (_, n) => [{ create: { _index: name(n) } }, document(n)]).flat());
  const replyOf = (item, count = 400) =>
    JSON.stringify({ errors: false, items: Array.from({ length: count }, (_, n) => ({ create: item(n) })) });
  const created = (index) => keyOf("create", index, { status: 201, outcome: "success" });
  const sent = linesTo((n) => (n < 300 ? "alias" : "other"));
  const body = replyOf(() => ({ _index: "a", status: 201 }));

  describe.each([
    { gzip: false, steps: false, size: 1 << 20 },
    { gzip: false, steps: true, size: 777 },
    { gzip: true, steps: true, size: 1 << 20 },
    { gzip: true, steps: false, size: 100 },
  ])("%j", (way) => {
    function warmed() {
      const { send } = bench();
      send({ ...way, sent, body });
      return (options) => send({ ...way, sent, body, ...options });
    }

    test("is read for its aliases once in a period for each index, and otherwise not at all", () => {
      const now = vi.spyOn(performance, "now").mockReturnValue(1);
      const send = warmed();
      expect(send()).toMatchObject({ items: { [created("a")]: 400 }, sent: new Set() });
      expect(send({ target: "/_bulk?filter_path=items.*._index,items.*.status" }).sent.size).toBe(0);
      const rolled = send({ body: replyOf((n) => ({ _index: n < 350 ? "a" : "b", status: 201 })) });
      expect(rolled.items).toEqual({ [created("a")]: 350, [created("b")]: 50 });
      expect(rolled.sent).toContain("other");
      now.mockReturnValue(1 + PAIR_EVERY_MS);
      expect([...send().sent]).toEqual(["alias", "other"]);
    });

    test("gives their indices to the items from the first that has none", () => {
      const seen = warmed()({ body: replyOf((n) => ({ ...(n < 250 && { _index: "a" }), status: 201 })) });
      expect(seen.items).toEqual({ [created("a")]: 250, [created("alias")]: 50, [created("other")]: 100 });
    });

    test.each([
      [{ abort: "upstream_reset" }, 502],
      [{}, 200],
    ])("accounts for the items that a broken reply did not reach: %j", (options, status) => {
      const cut = `${replyOf(() => ({ _index: "a", status: 201 }), 280).slice(0, -2)},{"create":{"_in`;
      const unknown = (index) => keyOf("create", index, { status, outcome: "unknown", reason: "unreadable" });
      const { items } = warmed()({ body: cut, ...options });
      expect(items).toEqual({ [created("a")]: 280, [unknown("alias")]: 20, [unknown("other")]: 100 });
    });

    test.each([
      [429, '{"error":{"type":"busy"}}', "rejected"],
      [200, "{}", "unknown"],
      [200, '{"items":[]}', "unknown"],
    ])("counts by its lines if the reply is %i %s", (status, reply, outcome) => {
      const counted = Object.entries(warmed()({ status, body: reply }).items);
      expect(counted.map(([key, count]) => [...key.split("|", 4), count].join())).toEqual([
        `create,alias,${status},${outcome},300`,
        `create,other,${status},${outcome},100`,
      ]);
    });
  });

  test.each([
    "filter_path=-items.delete",
    "filter_path=-items.*el*",
    "refresh=false;filter_path=-items.delete",
    "filter%5Fpath=-items.delete",
  ])("accounts for the items that ?%s hides", (query) => {
    const { send } = bench();
    send({ sent, body });
    const { items } = send({ target: `/_bulk?${query}`, sent: sent + ndjson([{ delete: { _index: "b" } }]), body });
    const hidden = keyOf("delete", "b", { status: 200, outcome: "success", reason: "filtered" });
    expect(items).toEqual({ [created("a")]: 400, [hidden]: 1 });
  });

  test("is still read when a shutdown ends all reading, unless it inflates too far", () => {
    function countedOf(bytes, encoding?: string) {
      let counted = 0;
      const recorder = { request() {}, item: (...item) => (counted += item[4]) };
      const exchange = new Observer({ recorder }).begin("POST", "/_bulk", undefined, encoding);
      exchange.requestBody(bytes);
      exchange.requestEnd();
      const steps = exchange.abortInSteps("upstream_reset");
      for (let step = steps.next(); !step.done; ) step = steps.throw(new RangeError("stop"));
      return counted;
    }
    expect([countedOf(Buffer.from(sent.repeat(9))), countedOf(gzipSync(sent), "gzip")]).toEqual([3600, 400]);
    expect(countedOf(gzipSync(`{"index":{}}\n${" ".repeat(1e6)}\n`.repeat(9)), "gzip")).toBe(3);
  });

  test("is read as it arrives once it or all together are too large, and every ending gives the room back", () => {
    const { observer, send } = bench();
    send({ sent, body });
    const padded = (bytes) => `{"create":{"_index":"alias"}}\n${" ".repeat(bytes - 31)}\n`;
    const wasRead = (bytes) =>
      send({ sent: padded(bytes), body: replyOf(() => ({ _index: "a", status: 201 }), 1) }).sent.size > 0;
    vi.spyOn(performance, "now").mockReturnValue(0);
    expect([wasRead(MOST_HELD_OF_ONE), wasRead(MOST_HELD_OF_ONE + 1)]).toEqual([false, true]);
    for (const finish of [(exchange) => exchange.abort("client_closed"), (exchange) => exchange.end()]) {
      const others = Array.from({ length: MOST_HELD_IN_ALL / MOST_HELD_OF_ONE }, () =>
        observer.begin("POST", "/_bulk"),
      );
      for (const exchange of others) exchange.requestBody(Buffer.from(padded(MOST_HELD_OF_ONE)));
      expect(wasRead(20_000)).toBe(true);
      others.forEach(finish);
      expect(wasRead(MOST_HELD_OF_ONE)).toBe(false);
    }
  });
});
