import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { createOutturn } from "../outturn.ts";
import { IndexingPressure } from "./pressure.ts";
import { PressureError } from "./rejections.ts";

function setUp(options) {
  const clock = { now: 0 };
  const log = { warn: vi.fn() };
  const pressure = new IndexingPressure({ limit: 10_000, ...options }, { now: () => clock.now, log });
  const start = (shard, bytes, more) => pressure.start({ shard, bytes, ...more });
  /** Why an operation is refused. An admitted one is released at once, and does not affect the shard's health. */
  const refusal = (...operation) => {
    try {
      start(...operation)("failed");
    } catch (error) {
      return error.breach.reason;
    }
  };
  const shard = (name) => pressure.stats({ includeAll: true }).stats[name];
  const limitOf = (name) => shard(name).memory_allocation.limit.current_coordinating_and_primary_limits_in_bytes;
  return { pressure, clock, log, start, refusal, shard, limitOf };
}

test("past the node limit, a 429 gives the shard's and the node's bytes and limits", () => {
  const { start, pressure } = setUp();
  start("a", 8500);
  expect(() => start("b", 1501)).toThrow(
    expect.objectContaining({
      statusCode: 429,
      code: "OUTTURN_PRESSURE_REJECTED",
      message: expect.stringContaining("10001 bytes (limit 10000) and the shard 1501 (limit 10)"),
      breach: {
        reason: "node_limits",
        role: "coordinating",
        shard: "b",
        bytes: 1501,
        shardBytes: 1501,
        shardLimit: 10,
        nodeBytes: 10_001,
        nodeLimit: 10_000,
      },
    }),
  );
  expect(pressure.bytes).toBe(8500);
});

test("a healthy shard may grow into what a sick one has claimed but does not use", () => {
  const { start, refusal, clock } = setUp({ successTimeout: 1000, maxOutstanding: 0 });
  start("stalled", 8500);
  expect(refusal("healthy", 1000)).toBe("node_limits");
  clock.now = 1001;
  expect([refusal("healthy", 1000), refusal("healthy", 1400)]).toEqual([undefined, "node_limits"]);
});

test("an empty node takes anything within its limit, and replicas get half as much again", () => {
  const { start, refusal } = setUp();
  expect([refusal("a", 10_000), refusal("a", 10_001)]).toEqual([undefined, "node_limits"]);
  expect(refusal("a", 15_001, { role: "replica" })).toBe("node_limits");
  start("a", 15_000, { role: "replica" });
  expect(refusal("b", 1)).toBe("node_limits");
});

test("a forced operation is accounted, and a local primary is not counted twice", () => {
  const { start, pressure, shard } = setUp();
  start("a", 20_000, { force: true });
  start("a", 20_000, { role: "primary", local: true });
  expect(pressure.bytes).toBe(20_000);
  expect(shard("a").memory.current).toEqual({
    coordinating_in_bytes: 20_000,
    primary_in_bytes: 20_000,
    replica_in_bytes: 0,
  });
});

test("a second release is logged and ignored, and so is a size that is no number", () => {
  const { start, pressure, log } = setUp();
  const release = start("a", 100);
  start("a", 50);
  release();
  release();
  start("a", Number.NaN)();
  expect(pressure.bytes).toBe(50);
  expect(log.warn.mock.calls.map(([, text]) => text)).toEqual([
    expect.stringContaining("twice"),
    expect.stringContaining("NaN"),
  ]);
});

test("a shard's limit grows past the upper factor and shrinks at the lower", () => {
  const { start, limitOf } = setUp();
  const steps = [];
  const releases = [850, 100, 70].map((bytes) => {
    const release = start("a", bytes);
    steps.push(limitOf("a"));
    return release;
  });
  for (const release of releases.reverse()) {
    release();
    steps.push(limitOf("a"));
  }
  expect(steps).toEqual([1000, 1000, 1200, 1200, 1000, 10]);
});

test("the shards' limits together may not pass the node's", () => {
  const { start, refusal } = setUp();
  start("a", 6800);
  expect([refusal("b", 1700), refusal("b", 1701)]).toEqual([undefined, "node_limits"]);
});

function stall({ start, clock }, bytes = 1000) {
  const releases = Array.from({ length: 7 }, () => start("stuck", bytes));
  clock.now += 1001;
  return releases;
}
const IMPATIENT = { successTimeout: "1s", maxOutstanding: 5 };

test("a stalled shard is refused while a healthy one goes on, until any success", () => {
  const node = setUp(IMPATIENT);
  const releases = stall(node);
  expect([node.refusal("stuck", 1000), node.refusal("well", 1000)]).toEqual([
    "no_successful_request_limits",
    undefined,
  ]);
  expect([node.pressure.stalledBytes(), node.pressure.stalledBytes(2000)]).toEqual([7000, 0]);
  releases[0]("failed");
  expect(node.refusal("stuck", 2000)).toBe("no_successful_request_limits");
  releases[1]();
  expect([node.refusal("stuck", 3000), node.pressure.stalledBytes()]).toEqual([undefined, 0]);
});

test.each([
  ["the node is under its soft limit", IMPATIENT, 500],
  ["too few operations wait", { ...IMPATIENT, maxOutstanding: 7 }, 1000],
  ["it has not waited long enough", { ...IMPATIENT, successTimeout: 1001 }, 1000],
])("a slow shard is admitted if %s", (_, options, bytes) => {
  const node = setUp(options);
  stall(node, bytes);
  expect(node.refusal("stuck", 1000)).toBeUndefined();
});

test("a quiet spell is no stall", () => {
  const { start, refusal, clock } = setUp(IMPATIENT);
  start("a", 1)();
  clock.now += 3_600_000;
  for (let n = 0; n < 7; n++) start("a", 1000);
  expect(refusal("a", 1000)).toBeUndefined();
});

test("a shard whose operations all failed may try one, and so can recover", () => {
  const node = setUp({ ...IMPATIENT, softLimit: 0 });
  for (const release of stall(node)) release("failed");
  const probe = node.start("stuck", 1000);
  expect(node.refusal("stuck", 1000)).toBe("no_successful_request_limits");
  probe();
  node.start("stuck", 1000);
  expect(node.refusal("stuck", 1000)).toBeUndefined();
});

test("a shard whose throughput fell is refused until the window has moved on", () => {
  const { start, refusal, clock } = setUp({ softLimit: 0, throughputWindow: 4 });
  const run = (times, milliseconds) => {
    for (let n = 0; n < times; n++) {
      const release = start("a", 100);
      clock.now += milliseconds;
      release();
    }
    const held = start("a", 100);
    const reason = refusal("a", 100);
    held("failed");
    return reason;
  };
  expect([run(200, 1), run(4, 4), run(4, 20), run(4, 1)]).toEqual([
    undefined,
    undefined,
    "throughput_degradation_limits",
    undefined,
  ]);
});

test("a bulk is refused whole, and leaves nothing on its healthy shards", () => {
  const node = setUp(IMPATIENT);
  stall(node);
  const bulk = [
    { shard: "well", bytes: 100 },
    { shard: "stuck", bytes: 500 },
    { shard: "stuck", bytes: 500 },
  ];
  expect(() => node.pressure.startAll(bulk)).toThrow(/1000 bytes on stuck/);
  expect([node.pressure.bytes, node.limitOf("well")]).toEqual([7000, 10]);
});

test("a reservation counts against the node alone", () => {
  const { pressure, refusal } = setUp();
  const giveBack = pressure.reserve(9000);
  expect(() => pressure.reserve(1001)).toThrow(/would hold 10001 bytes \(limit 10000\)\. Try/);
  expect(pressure.stats({ includeAll: true })).toMatchObject({ total_rejections_breakup: { node_limits: 1 } });
  expect([refusal("a", 1000), refusal("a", 1001)]).toEqual([undefined, "node_limits"]);
  giveBack();
  giveBack();
  expect(pressure.bytes).toBe(0);
});

test("a resized operation counts once on each shard, and teaches a dropped one nothing", () => {
  const { pressure, shard, clock, start } = setUp();
  const release = pressure.startAll([
    { shard: "kept", bytes: 100 },
    { shard: "dropped", bytes: 100 },
  ]);
  clock.now += 10;
  release.resize([
    { shard: "kept", bytes: 30 },
    { shard: "new", bytes: 20_000 },
  ]);
  expect(pressure.bytes).toBe(20_030);
  release();
  release.resize([{ shard: "late", bytes: 1 }]);
  const figures = ({ indexing, memory }) => [
    indexing.coordinating_count,
    indexing.coordinating_time_in_millis,
    memory.total.coordinating_in_bytes,
  ];
  expect(["kept", "new", "dropped"].map(shard).map(figures)).toEqual([
    [1, 10, 30],
    [1, 10, 20_000],
    [1, 0, 0],
  ]);
  start("dropped", 1);
  expect([pressure.bytes, pressure.stalledBytes(5)]).toEqual([1, 0]);
});

test("shadow mode records what it would refuse, and the mode changes under operations in flight", () => {
  const { start, refusal, pressure, shard } = setUp({ mode: "shadow" });
  const breakup = { node_limits: 1, no_successful_request_limits: 0, throughput_degradation_limits: 0 };
  const release = start("a", 20_000);
  expect(pressure.stats({ top: true })).toEqual({
    stats: {},
    total_rejections_breakup_shadow_mode: breakup,
    enabled: true,
    enforced: false,
  });
  expect(shard("a").rejection.coordinating).toEqual({ coordinating_rejections: 0, breakup_shadow_mode: breakup });
  pressure.configure({ mode: "enforce" });
  expect(refusal("a", 1)).toBe("node_limits");
  expect(shard("a").rejection.coordinating).toEqual({ coordinating_rejections: 1, breakup });
  pressure.configure({ limit: "1mb" });
  expect(refusal("a", 1)).toBeUndefined();
  pressure.configure({ mode: "off" });
  start("b", 2 ** 30);
  release();
  expect([pressure.bytes, pressure.stats().enabled]).toEqual([0, false]);
});

test("a bad change names every fault and changes nothing", () => {
  const { pressure } = setUp();
  expect(() => pressure.configure({ mode: "off", limit: "5", softlimt: 1, lowerFactor: 0.9 })).toThrow(
    /limit: "5" is not a number of bytes.*\nsoftlimt: unknown setting. Did you mean "softLimit"\?\nlowerFactor \(0.9\)/,
  );
  expect(pressure.settings).toMatchObject({ mode: "enforce", limit: 10_000 });
});

test("shards in use are never evicted, and the idle ones kept are the latest", () => {
  const { start, pressure, shard } = setUp({ idleShards: 10 });
  start("__proto__", 1);
  for (let n = 0; n < 100; n++) for (const name of [`once-${n}`, "often"]) start(name, 1)();
  expect(Object.keys(pressure.stats().stats)).toEqual(["__proto__"]);
  expect(Object.keys(pressure.stats({ includeAll: true }).stats).length).toBeLessThanOrEqual(11);
  expect([shard("often").indexing.coordinating_count, shard("once-0")]).toEqual([100, undefined]);
});

test("stats have the engine's fields, and the metrics are exported", () => {
  const { start, clock, shard, pressure } = setUp();
  const release = start("[logs][0]", 170, { role: "primary" });
  clock.now += 25;
  release();
  start("[logs][0]", 85, { role: "replica" });
  const none = { node_limits: 0, no_successful_request_limits: 0, throughput_degradation_limits: 0 };
  expect(shard("[logs][0]")).toEqual({
    memory: {
      current: { coordinating_in_bytes: 0, primary_in_bytes: 0, replica_in_bytes: 85 },
      total: { coordinating_in_bytes: 0, primary_in_bytes: 170, replica_in_bytes: 0 },
    },
    rejection: {
      coordinating: { coordinating_rejections: 0, breakup: none },
      primary: { primary_rejections: 0, breakup: none },
      replica: { replica_rejections: 0, breakup: none },
    },
    last_successful_timestamp: {
      coordinating_last_successful_request_timestamp_in_millis: 0,
      primary_last_successful_request_timestamp_in_millis: expect.closeTo(Date.now(), -6),
      replica_last_successful_request_timestamp_in_millis: 0,
    },
    indexing: {
      coordinating_time_in_millis: 0,
      coordinating_count: 0,
      primary_time_in_millis: 25,
      primary_count: 1,
      replica_time_in_millis: 0,
      replica_count: 1,
    },
    memory_allocation: {
      current: { current_coordinating_and_primary_bytes: 0, current_replica_bytes: 85 },
      limit: { current_coordinating_and_primary_limits_in_bytes: 10, current_replica_limits_in_bytes: 100 },
    },
  });

  const outturn = createOutturn({ gateway: [] });
  outturn.observe(...pressure.instruments);
  const { metrics } = outturn.collect().scopeMetrics[0];
  expect(
    metrics.find(({ descriptor }) => descriptor.name === "outturn.pressure.shard.memory").dataPoints,
  ).toMatchObject([
    { attributes: { shard: "[logs][0]", role: "primary" }, value: 0 },
    { attributes: { shard: "[logs][0]", role: "replica" }, value: 85 },
  ]);
});

test("bytes in flight are exact at every step, and return to zero after any mix of endings", () => {
  const part = fc.record({ shard: fc.constantFrom("a", "b", "c", "d"), bytes: fc.nat(3000) });
  const rare = fc.constantFrom(false, false, false, true);
  const role = fc.constantFrom("coordinating", "primary", "replica");
  const step = fc.oneof(
    { weight: 4, arbitrary: fc.record({ parts: fc.array(part, { maxLength: 3 }), role, force: rare, local: rare }) },
    { weight: 4, arbitrary: fc.record({ release: fc.nat(), how: fc.constantFrom("failed", "succeeded") }) },
    fc.record({ resize: fc.nat(), to: fc.array(part, { maxLength: 3 }) }),
    fc.record({ wait: fc.nat(2000) }),
    fc.record({
      change: fc.record({
        mode: fc.constantFrom("enforce", "shadow", "off"),
        limit: fc.integer({ min: 1, max: 20_000 }),
        throughputWindow: fc.integer({ min: 1, max: 3 }),
      }),
    }),
  );
  const total = (parts) => parts.reduce((sum, { bytes }) => sum + bytes, 0);
  let refusals = 0;
  const property = fc.property(fc.array(step, { maxLength: 80, size: "max" }), (steps) => {
    const { pressure, clock, start, refusal } = setUp({ successTimeout: 500, maxOutstanding: 1, idleShards: 1 });
    const begun = [];
    for (const step of steps) {
      clock.now += step.wait ?? 1;
      if (step.change) pressure.configure(step.change);
      const ending = begun[step.release % begun.length];
      ending?.release(step.how);
      if (ending) Object.assign(ending, { bytes: 0, counted: false });
      const resized = begun[step.resize % begun.length];
      resized?.release.resize(step.to);
      if (resized?.counted) resized.bytes = total(step.to);
      if (step.parts) {
        const { mode, limit } = pressure.settings;
        const local = step.local && step.role === "primary";
        const counted = mode !== "off" && !local;
        const bytes = counted ? total(step.parts) : 0;
        const guarded = mode === "enforce" && !step.force && bytes > 0;
        try {
          begun.push({ release: pressure.startAll(step.parts, step), bytes, counted });
        } catch (error) {
          expect([error instanceof PressureError, guarded]).toEqual([true, true]);
          refusals++;
          continue;
        }
        if (guarded && step.role !== "replica") expect(pressure.bytes).toBeLessThanOrEqual(limit);
      }
      expect(pressure.bytes).toBe(total(begun));
    }
    for (const { release } of begun) release("failed");
    expect([pressure.bytes, pressure.stats().stats]).toEqual([0, {}]);
    // No shard has kept a claim on the node: the whole limit can be shared out again.
    pressure.configure({ mode: "enforce", limit: 10_000 });
    start("x", 6800);
    expect([refusal("y", 1700), refusal("y", 1701)]).toEqual([undefined, "node_limits"]);
  });
  fc.assert(property, { seed: 7, numRuns: 200 });
  expect(refusals).toBeGreaterThan(100);
});
