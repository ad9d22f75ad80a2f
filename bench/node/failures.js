// What finding the causes costs: a bulk whose items all fail, each with its own message, against one that succeeds.
import assert from "node:assert/strict";
import { Recorder } from "outturn/instrumentation";
import { Observer } from "outturn/opensearch";
import { interleaved, report, sized } from "../measure.js";
import { cpuOfEach } from "./parts/timing.js";

const ITEMS = 1000;
const CHUNK = 65_536;
const ROUNDS = sized(5, 1);
const TIMES = sized(50, 1);
const INDEX = "orders-2026.12.17";

const idOf = (n) => (n * 2_654_435_761).toString(36).padStart(20, "x");
const priceOf = (n) => `about ${(n * 7919).toString(36)}`;
const conflict = (n) =>
  `failed to parse field [price] of type [long] in document with id '${idOf(n)}'. Preview of field's value: '${priceOf(n)}'`;
const mapping = (type, reason, n) => ({
  status: 400,
  error: {
    type,
    reason,
    caused_by: { type: "illegal_argument_exception", reason: `For input string: "${priceOf(n)}"` },
  },
});

const ENDINGS = {
  success: (n) => ({
    _version: 1,
    result: "created",
    _shards: { total: 2, successful: 2, failed: 0 },
    _seq_no: n,
    _primary_term: 1,
    status: 201,
  }),
  "OpenSearch's mapping conflicts": (n) => mapping("mapper_parsing_exception", conflict(n), n),
  "Elasticsearch 9's mapping conflicts": (n) =>
    mapping("document_parsing_exception", `[1:${10 + n}] ${conflict(n)}`, n),
  "mapping conflicts, each in another field": (n) =>
    mapping("mapper_parsing_exception", conflict(n).replace("price", `price_${n}`), n),
  "full queues, each message with other figures": (n) => ({
    status: 429,
    error: {
      type: "rejected_execution_exception",
      reason: `rejected execution of task ${idOf(n)} on Executor[name = n${n % 3}/write, queue capacity = 1, Executor@1f[Running, completed tasks = ${n}]]`,
    },
  }),
  "three kinds in turn": (n) => Object.values(ENDINGS).at([1, 2, -1][n % 3])(n),
  "version conflicts": (n) => ({
    status: 409,
    error: {
      type: "version_conflict_engine_exception",
      reason: `[${idOf(n)}]: version conflict, document already exists (current version [${n}])`,
      index: INDEX,
      shard: `${n % 3}`,
      index_uuid: "x".repeat(22),
    },
  }),
};

const numbers = Array.from({ length: ITEMS }, (_, n) => n);
const lines = numbers.flatMap((n) => [
  { index: { _index: INDEX, _id: idOf(n) } },
  { price: priceOf(n), user: `u${n}` },
]);
const request = Buffer.from(lines.map((line) => `${JSON.stringify(line)}\n`).join(""));
const recorder = new Recorder();
const observer = new Observer({ recorder });

function bulkOf([name, ending]) {
  const items = numbers.map((n) => ({ index: { _index: INDEX, _id: idOf(n), ...ending(n) } }));
  const reply = Buffer.from(JSON.stringify({ took: 9, errors: name !== "success", items }));
  function observe() {
    const exchange = observer.begin("POST", "/_bulk", "application/x-ndjson");
    for (let at = 0; at < request.length; at += CHUNK) exchange.requestBody(request.subarray(at, at + CHUNK));
    exchange.requestEnd();
    exchange.reply(200, "application/json");
    for (let at = 0; at < reply.length; at += CHUNK) exchange.replyBody(reply.subarray(at, at + CHUNK));
    exchange.end(0.01);
  }
  return [name, () => 1e6 * cpuOfEach(TIMES, observe)];
}

const { success, ...failing } = await interleaved(ROUNDS, Object.fromEntries(Object.entries(ENDINGS).map(bulkOf)));
const each = 2 * ROUNDS * TIMES * ITEMS;
const causes = {};
recorder.instruments
  .find(({ name }) => name === "outturn.failures")
  .read((count, { cause }) => Object.assign(causes, { [cause]: (causes[cause] ?? 0) + count }));
const third = (each / ITEMS) * Math.floor(ITEMS / 3);
assert.deepEqual(causes, { mapping_conflict: 4 * each - third, version_conflict: each + third, queue_full: each });
assert.equal(recorder.counts().items[0].count, each);
for (const [name, cost] of Object.entries(failing)) {
  report(`1,000 items fail with ${name}`, "µs", { Outturn: cost, "if they all succeed": success });
}
