// The library's checks, on a clock that the test moves.
import { HealthMonitor } from "@outturn/instrumentation";
import { HEALTH_DEFAULTS, HEALTH_EVENT } from "@outturn/model";
import { afterEach, beforeEach, expect, test, vi } from "vitest";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function monitorOf(plugins, timing = {}) {
  const monitor = new HealthMonitor({ ...HEALTH_DEFAULTS, ...timing });
  for (const [id, options] of Object.entries(plugins)) monitor.add(id, options);
  const results = (id) =>
    monitor.backlog
      .after({ taken: 0 }, Infinity)
      .map(({ json }) => JSON.parse(json))
      .filter(({ pluginId }) => pluginId === id);
  return { monitor, results, pass: (seconds) => vi.advanceTimersByTimeAsync(seconds * 1000) };
}

const never = () => new Promise(() => {});
const throwing = (error) => () => {
  throw error;
};

test.each([
  ["is absent", undefined, "GREEN", "Initialized", "no check of its own"],
  ["returns nothing", () => {}, "GREEN", "Initialized", ""],
  ["is ready", async () => ({ message: "Ready", dependencies: { a: "loaded", b: true } }), "GREEN", "Ready", ""],
  ["lacks a dependency", () => ({ dependencies: { mail: false } }), "YELLOW", "Initialized", "mail is not available"],
  ["has a red index", () => ({ indices: { ".notes": "red" } }), "YELLOW", "Initialized", ".notes is red"],
  ["has a trouble", () => ({ trouble: "Slow." }), "YELLOW", "Initialized", "Slow."],
  ["waits", () => ({ message: "Waiting" }), "YELLOW", "Waiting", ""],
  ["returns false", () => false, "RED", "Error", "false"],
  ["throws", throwing(new Error("no disk")), "RED", "Error", "no disk"],
  ["throws what has no text", throwing(Object.create(null)), "RED", "Error", ""],
  ["says something unknown", () => ({ message: "Fine" }), "RED", "Error", '"Fine" is none of'],
  ["is no function", 7, "RED", "Error", "not a function"],
  ["hangs", never, "RED", "Error", "No answer in 5000 ms"],
])("a check that %s", async (_, check, indicator, responseMessage, description) => {
  const { results, pass } = monitorOf({ p: { check } });
  await pass(5.1);
  const responseDescription = expect.stringContaining(description);
  expect(results("p")[0]).toMatchObject({ indicator, responseMessage, responseDescription });
});

test("start-up runs the startup check alone, and liveness follows an interval later", async () => {
  const { results, pass } = monitorOf({ p: { version: "1.2" }, hung: { check: never } }, { initialDelaySeconds: 2 });
  await pass(1.9);
  expect(results("p")).toEqual([]);
  await pass(0.2);
  expect([results("p").length, results("hung").length]).toEqual([1, 0]);
  await pass(29);
  expect(results("p")).toHaveLength(1);
  await pass(1);
  const [first, second] = results("p");
  expect(first).toMatchObject({ healthCheckType: "Startup", triggerType: "Startup", pluginVersion: "1.2" });
  expect(second).toMatchObject({ healthCheckType: "Liveness", triggerType: "Time-Based", responseMessage: "Alive" });
  expect([second.startupTime, second.lastReady]).toEqual([first.requestTimestamp, second.requestTimestamp]);
  expect(results("hung")[0]).toMatchObject({ statusCode: 504, startupTime: null, lastAlive: null });
});

test("a waiting plugin is pinged again, is RED at the limit, and stays so until it is ready", async () => {
  let message = "Initializing";
  const { monitor, results, pass } = monitorOf({ p: { startup: () => ({ message }) } }, { maxPingLimit: 3 });
  await pass(1);
  await monitor.liveness("p");
  await pass(30);
  message = "Initialized";
  await pass(60);
  expect(results("p").map((one) => `${one.healthCheckType} ${one.pingCount} ${one.indicator}`)).toEqual([
    ...["Startup 1 YELLOW", "Startup 1 YELLOW", "Startup 2 YELLOW", "Startup 3 RED", "Startup 4 RED"],
    ...["Startup 5 GREEN", "Liveness 1 GREEN"],
  ]);
});

test("a dependency that hangs delays no dependant, and turns it YELLOW by name until it recovers", async () => {
  let check = never;
  const { results, pass } = monitorOf({
    notes: { dependsOn: ["mail"] },
    mail: { check: () => check(), dependsOn: ["notes"] },
    lonely: { dependsOn: ["absent"] },
  });
  await pass(1);
  expect(results("notes").map(({ indicator }) => indicator)).toEqual(["GREEN"]);
  expect(results("lonely")[0]).toMatchObject({ indicator: "YELLOW", dependencies: [{ absent: "not loaded" }] });
  await pass(5);
  expect(results("notes").at(-1)).toMatchObject({
    indicator: "YELLOW",
    dependencies: [{ mail: "not available" }],
    responseDescription: expect.stringContaining("Dependency mail is not available."),
  });
  check = () => true;
  await pass(25);
  expect(results("notes").at(-1)).toMatchObject({ indicator: "GREEN", dependencies: [{ mail: "available" }] });
  const times = results("notes").map(({ timestamp }) => timestamp);
  expect([...new Set(times)].sort()).toEqual(times);
});

test("simultaneous askers share one run, and a deep check is throttled", async () => {
  const [plain, deep] = [vi.fn(), vi.fn()];
  const { monitor, pass } = monitorOf({ plain: { check: plain }, deep: { check: deep, deep: true } });
  await pass(1);
  await Promise.all([monitor.liveness("plain"), monitor.liveness("plain")]);
  expect((await monitor.liveness("deep")).customMessage).toEqual({ throttled: true });
  expect([plain.mock.calls.length, deep.mock.calls.length]).toEqual([2, 1]);
  await pass(60);
  expect(deep).toHaveBeenCalledTimes(2);
});

test("a huge or circular answer is cut to size and keeps its cause", async () => {
  const circular = {};
  circular.self = circular;
  const many = (name) =>
    Object.fromEntries(Array.from({ length: 5000 }, (_, i) => [name + i, i < 4999 ? "green" : "red"]));
  const { results, pass } = monitorOf({
    wide: { check: () => ({ indices: many("i"), customMessage: circular, description: "x".repeat(1e6) }) },
    heavy: {
      check: () => ({ indices: many("\0".repeat(190)), description: "\0".repeat(1e4), trouble: "\u0001".repeat(1e4) }),
    },
  });
  await pass(1);
  expect(results("wide")[0].indices[0]).toEqual({ i4999: "red" });
  for (const [result] of [results("wide"), results("heavy")]) {
    expect(result.indicator).toBe("YELLOW");
    expect(Buffer.byteLength(JSON.stringify(result))).toBeLessThanOrEqual(HEALTH_EVENT.maxBytes);
  }
});

test("the backlog is bounded, and gives up repeats before changes of colour", async () => {
  let calls = 0;
  const { monitor, results, pass } = monitorOf({ p: { check: () => ++calls !== 5 } }, { triggerIntervalSeconds: 1 });
  monitor.backlog.cursor();
  await pass(2099.5);
  expect([calls, results("p").length, monitor.backlog.dropped]).toEqual([2100, 2000, 100]);
  expect(results("p").slice(0, 3)).toMatchObject([
    { triggerType: "Startup" },
    { indicator: "RED" },
    { indicator: "GREEN" },
  ]);
});
