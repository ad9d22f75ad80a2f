// test/fixtures/store-1 is a store of format 1, which every later release must open.
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setImmediate } from "node:timers/promises";
import { gunzipSync, gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { openStore } from "../packages/gateway/src/store/lmdb-store.ts";
import { scratchFolder } from "./support/command.ts";
import { FIXTURES, folderToWrite, report } from "./support/fixtures.ts";
import { testPartition } from "./support/partition.ts";

const TWO_HOURS = 7200;

async function partitionIn(folder, secondsOld, options = {}) {
  const opened = [await openStore(folder)];
  const now = opened[0].createdAt + secondsOld * 1000;
  return testPartition({ ...options, now, openStore: () => opened.pop() ?? openStore(folder) });
}

/** Leaves what a crash would: a departed node, old and new window slots, unsent batches and an export in the journal. */
async function write(target) {
  const folder = scratchFolder();
  const rig = await partitionIn(folder, 0, { sinkDown: true });
  await rig.send("gone", ...report(0, 5, 1));
  await rig.pass(5);
  await rig.pass(TWO_HOURS);
  while ([...rig.partition.store.range("windows")].length > 0) await setImmediate();
  await rig.send("n1", ...report(0, 5, 2));
  await rig.send("n1", ...report(7, 10, 4));
  await rig.pass(5);
  await rig.send("n1", ...report(7, 15, 8));
  copyFileSync(join(folder, "FORMAT"), join(target, "FORMAT"));
  // Behind any commit that is still under way, so that the file stands still.
  await rig.partition.store.commit([]);
  writeFileSync(join(target, "store.mdb.gz"), gzipSync(readFileSync(join(folder, "store.mdb"))));
}

async function check(source) {
  const folder = scratchFolder();
  copyFileSync(join(source, "FORMAT"), join(folder, "FORMAT"));
  writeFileSync(join(folder, "store.mdb"), gunzipSync(readFileSync(join(source, "store.mdb.gz"))));
  const rig = await partitionIn(folder, TWO_HOURS + 15);
  const totals = (options) =>
    Promise.all(
      ["outturn.items", "delta", "gauge", "histogram", "exponential"].map((metric) => rig.total(metric, options)),
    );

  expect(await rig.by("outturn.items", "node")).toEqual({ undefined: 1, n1: 10 });
  expect(await totals({})).toEqual([11, 15, 4, 14, 11]);
  expect(await totals({ duration: 86_400_000 })).toEqual([11, 15, 4, 14, 11]);
  expect(await totals({ duration: 60_000 })).toEqual([10, 14, 4, 12, 10]);

  await rig.send("gone", ...report(0, 5, 1));
  await rig.send("n1", ...report(0, 5, 2));
  expect(await totals({})).toEqual([11, 15, 4.5, 14, 11]);
  const items = (await rig.records()).filter(({ metric }) => metric === "outturn.items");
  expect(items.map(({ node, increase, total }) => [node, increase, total])).toEqual([
    ["gone", 1, 1],
    ["n1", 6, 6],
    ["n1", 4, 10],
  ]);
}

test("a store written now opens", async () => {
  const target = folderToWrite();
  await write(target);
  await check(target);
});

test("the kept store of format 1 opens", () => check(join(FIXTURES, "store-1")));
