// A partition on a clock that the test moves, with a sink that keeps what it is sent.

import { OutturnError } from "@outturn/model";
import { systemClock } from "@outturn/runtime";
import { onTestFinished } from "vitest";
import { listedSnapshotOf } from "../../packages/gateway/src/deliver/snapshot-lists.ts";
import { JournalPartition } from "../../packages/gateway/src/partition/journal-partition.ts";
import { OffsetPartition } from "../../packages/gateway/src/partition/offset-partition.ts";
import { limitsSettings } from "../../packages/gateway/src/settings/ledger.ts";
import { processorsSettings } from "../../packages/gateway/src/settings/processors.ts";
import { OwnMetrics } from "../../packages/gateway/src/telemetry/own-metrics.ts";
import { plainSnapshotOf } from "../../packages/sinks/src/paged.ts";
import { exportOf } from "./exports.ts";

function indexOf(sorted, key) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    [low, high] = sorted[middle] < key ? [middle + 1, high] : [low, middle];
  }
  return low;
}

/** A store whose `disk` outlives it. `kill` ends it as a crash would, and `full` makes commits fail. */
export function memoryStore(disk, createdAt) {
  let dead = false;
  const sorted = new Map();
  const tableOf = (name) => disk.get(name) ?? disk.set(name, new Map()).get(name);
  const store = {
    id: "test",
    createdAt,
    full: false,
    kill() {
      dead = true;
    },
    get: (table, key) => tableOf(table).get(key),
    *range(table, { start = "", end = "\uffff", reverse = false } = {}) {
      if (!sorted.has(table)) sorted.set(table, [...tableOf(table).keys()].sort());
      const all = sorted.get(table);
      const keys = all.slice(indexOf(all, start), indexOf(all, end));
      for (const key of reverse ? keys.reverse() : keys) {
        const value = store.get(table, key);
        if (value) yield { key, value };
      }
    },
    async commit(changes) {
      await null;
      if (dead || store.full) throw new OutturnError("OUTTURN_UNAVAILABLE", "No space left on device");
      for (const { table, key, value } of changes) {
        sorted.delete(table);
        if (value) tableOf(table).set(key, Buffer.from(value));
        else tableOf(table).delete(key);
      }
    },
    async close() {},
  };
  return store;
}

/** Takes the snapshot of a batch, or that of a partition. */
export async function allSeries(snapshot) {
  const plain = snapshot.columns ? plainSnapshotOf(listedSnapshotOf(snapshot, systemClock)) : snapshot;
  const series = [];
  for await (const page of plain.series()) series.push(...page);
  return series;
}

/** `openStore` gives the store at each start. By default it is one in memory, made when the clock starts. */
export async function testPartition({
  limits = {},
  processors = [],
  now = 1_800_000_000_000,
  openStore = undefined,
  sinkDown = false,
  sinks = undefined,
  partition = undefined,
  clock = undefined,
  random = Math.random,
} = {}) {
  const batches = new Map();
  const sink = {
    everySeries: true,
    async send(batch) {
      if (sinkDown) throw new Error("The sink is down.");
      batches.set(batch.id, batch);
    },
  };
  const logged = [];
  const note = (_, message) => logged.push(message);
  const rig = {
    now,
    logged,
    /** By default, work yields to the event loop as usual but no timer fires: the test takes the checkpoints. */
    clock: clock ?? {
      now: () => rig.now,
      elapsed: systemClock.elapsed,
      after: (delayMs, callback) => (delayMs === 0 ? systemClock.after(0, callback) : () => {}),
    },
    disk: new Map(),
    partition: undefined,
    async start(changed = {}) {
      const store = (await openStore?.()) ?? memoryStore(rig.disk, now);
      const options = {
        interval: 5000,
        limits: limitsSettings.parse(limits),
        processors: processorsSettings.parse(changed.processors ?? processors),
        namespaceInCluster: changed.namespaceInCluster,
        sinks: sinks ?? [{ name: "test", type: "test", sink, timeout: 30_000, filter: (batch) => batch }],
        outboxLimit: 2 ** 30,
        ownMetrics: new OwnMetrics("gateway"),
        log: { debug() {}, info: note, warn: note, error: note },
        clock: rig.clock,
        random,
      };
      rig.partition = await (partition === undefined
        ? JournalPartition.open(store, options)
        : OffsetPartition.open(store, Number(partition), options));
    },
    async restart(changed = {}) {
      await rig.partition.close();
      await rig.start(changed);
    },
    /** Ends the partition with no further write, and starts another on what it had committed. */
    async crash() {
      rig.partition.store.kill();
      await rig.partition.close();
      await rig.start();
    },
    send: (node, ...metrics) => rig.partition.ingest(exportOf(node, ...metrics)),
    /** Lets time pass, and then takes a checkpoint. */
    async pass(seconds) {
      rig.now += seconds * 1000;
      await rig.partition.checkpoint();
    },
    rows: (metric, options = {}) => rig.partition.select({ metric, by: [], where: [], ...options }),
    total: async (metric, options = {}) => (await rig.rows(metric, options))[0]?.value ?? 0,
    /** Values by one key, with `undefined` for the series that lack it. */
    by: async (metric, key, options = {}) =>
      Object.fromEntries((await rig.rows(metric, { ...options, by: [key] })).map((row) => [row.key[key], row.value])),
    states: async () => Object.fromEntries((await rig.partition.nodes()).map(({ node, state }) => [node, state])),
    /** Every distinct batch, once the last is delivered. */
    async batches() {
      await rig.restart();
      return [...batches.values()];
    },
    records: async () => (await rig.batches()).flatMap((batch) => batch.records),
  };
  await rig.start();
  onTestFinished(() => rig.partition.close());
  return rig;
}
