import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Router } from "../routes/router.ts";
import { MOST_REFUSED_ITEMS, RefusedBulk } from "./refused-bulk.ts";
import { routingHash, shardOf } from "./routing.ts";
import { MOST_NAMES_IN_A_WRITE } from "./shares.ts";
import { WritePlan } from "./write-plan.ts";

const LAYOUT = { index: "logs-1", shards: 3, routingShards: 768, partitionSize: 1 };
const layouts = { of: (name) => (name === "logs" ? LAYOUT : undefined) };
const router = new Router({});
const shardFor = (key) => `[logs-1][${shardOf(LAYOUT, key, undefined)}]`;

function planOf(target, contentEncoding) {
  return new WritePlan(router.match("POST", target), { target, contentEncoding }, { layouts, inflatedLimit: 1e6 });
}

function sharesOf(plan, bytes) {
  const totals = {};
  for (const part of plan.shares(bytes)) totals[part.shard] = (totals[part.shard] ?? 0) + part.bytes;
  return totals;
}

// The service tests compare 10,000 ids with the real node.
test.each([
  ["hell", 0x5a0cb7c3],
  ["hello", 0xd7c31989],
  ["The quick brown fox jumps over the lazy dog", 0xe07db09c],
])("the hash of %s", (text, hash) => {
  expect(routingHash(text) >>> 0).toBe(hash);
});

test.each([
  ["/logs/_doc/caf%C3%A9", { [shardFor("café")]: 90 }],
  ["/logs/_update/1?routing=tenant", { [shardFor("tenant")]: 90 }],
  ["/logs/_doc?routing=tenant", { [shardFor("tenant")]: 90 }],
  ["/logs/_doc", { "[logs-1][0]": 30, "[logs-1][1]": 30, "[logs-1][2]": 30 }],
  ["/new/_doc/1", { "[new][*]": 90 }],
  ["/logs/_bulk", { "[logs][*]": 90 }],
  ["/_bulk", { "[_other][*]": 90 }],
])("before any body, %s", (target, expected) => {
  expect(sharesOf(planOf(target), 90)).toEqual(expected);
});

test("each shard gets exactly its items' bytes, however the bulk is split and however often it was estimated", () => {
  const meta = fc.record({ _id: fc.string({ minLength: 1 }), _index: fc.constantFrom(undefined, "logs", "new") });
  const item = fc.tuple(meta, fc.constantFrom(undefined, "own"), fc.nat(500));
  fc.assert(
    fc.property(
      fc.array(item, { minLength: 1 }),
      fc.boolean(),
      fc.integer({ min: 1, max: 700 }),
      (items, routed, size) => {
        const expected = {};
        const texts = items.map(([{ _id, _index }, routing, length]) => {
          const text = `${JSON.stringify({ index: { _id, _index, routing } })}\n{"a":"${"x".repeat(length)}"}\n`;
          const shard = _index === "new" ? "[new][*]" : shardFor(routing ?? (routed ? "shared" : _id));
          expected[shard] = (expected[shard] ?? 0) + Buffer.byteLength(text);
          return text;
        });
        const body = Buffer.from(texts.join(""));
        const plan = planOf(routed ? "/logs/_bulk?routing=shared" : "/logs/_bulk");
        for (let at = 0; at < body.length; at += size) {
          plan.write(body.subarray(at, at + size));
          expect(plan.shares(1001).reduce((sum, part) => sum + part.bytes, 0)).toBe(1001);
        }
        plan.end();
        expect(sharesOf(plan, body.length)).toEqual(expected);
      },
    ),
    { seed: 7, numRuns: 100 },
  );
});

test("a compressed bulk's bytes divide as its inflated items do", () => {
  const item = (index) => `{"delete":{"_index":"${index}","_id":"1"}}\n`;
  const plan = planOf("/_bulk", "gzip");
  plan.write(gzipSync(item("a").repeat(300) + item("b").repeat(100)));
  expect(sharesOf(plan, 80)).toEqual({ "[a][*]": 60, "[b][*]": 20 });
});

test("the names in one bulk are bounded", () => {
  const plan = planOf("/_bulk");
  for (let n = 0; n < 2 * MOST_NAMES_IN_A_WRITE; n++) plan.write(Buffer.from(`{"delete":{"_index":"i${n}"}}\n`));
  expect(plan.shares(1e6)).toHaveLength(MOST_NAMES_IN_A_WRITE + 1);
});

test("a refused bulk remembers a bounded number of items", () => {
  const bulk = new RefusedBulk();
  const line = { operation: "delete", index: "a" };
  for (let n = 0; n < MOST_REFUSED_ITEMS; n++) bulk.add(line);
  expect(bulk.complete).toBe(true);
  bulk.add(line);
  expect(bulk.complete).toBe(false);
});
