import { systemClock } from "@outturn/runtime";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { ProbeGate } from "../probe-gate.ts";
import { sumOfSnapshots } from "../relay/stats-snapshot.ts";
import { EngineWatch } from "./engine-watch.ts";
import { EngineGauges } from "./gauges.ts";
import { Liveness } from "./liveness.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const pass = (seconds) => vi.advanceTimersByTimeAsync(seconds * 1000);
const refusal = (code = "ECONNREFUSED") => Object.assign(new Error(code), { code });
const wrongPassword = (_, method) => (method === "OPTIONS" ? 200 : 401);
const WAITING = { gauges: { requestsInFlight: 9 }, waiting: { indexing: 9 } };

/** A watch, behind a real gate, on a node whose state the test sets. */
async function watched(given = {}) {
  const node = { red: [], manager: "n1", traffic: {}, statusOf: () => 200, sent: [], open: 0, most: 0, ...given };
  const bodyOf = (target) => {
    if (target.startsWith("/_cat/")) return [{ id: node.manager ? "id" : "-", node: node.manager ?? "-" }];
    if (target.includes("level=indices"))
      return {
        indices: Object.fromEntries([
          ["well", { status: "green" }],
          ...node.red.map((name) => [name, { status: "red" }]),
        ]),
      };
    const status = node.red.length > 0 || !node.manager ? "red" : "green";
    return {
      status,
      unassigned_shards: node.red.length,
      ...(!node.elastic && { discovered_cluster_manager: !!node.manager }),
    };
  };
  const send = async (target, { signal, method }) => {
    node.sent.push(target);
    node.most = Math.max(node.most, ++node.open);
    try {
      do {
        await new Promise((resolve) => setTimeout(resolve, node.frozen ? 250 : 10));
        signal.throwIfAborted();
        if (node.error) throw node.error;
      } while (node.frozen);
      return { status: node.statusOf(target, method), json: bodyOf(target) };
    } finally {
      node.open--;
    }
  };
  const liveness = new Liveness(systemClock);
  const gauges = new EngineGauges([{ match: "graylog_*", as: "graylog" }], systemClock);
  const onNews = vi.fn();
  const watch = new EngineWatch({
    probe: new ProbeGate(liveness.watching(send), systemClock, 5000).probe,
    liveness,
    gauges,
    clock: systemClock,
    traffic: () => sumOfSnapshots([node.traffic]),
    connect: async () => node.error,
    refusing: () => false,
    onNews,
  });
  void watch.run(new AbortController().signal);
  const recorder = watch.watching({ request() {}, item() {} });
  const read = () => {
    const values = {};
    for (const { name, read } of gauges.instruments)
      read((value, attributes = {}) => {
        values[[name.split(".").at(-1), ...Object.values(attributes)].join(" ")] = value;
      });
    return values;
  };
  await pass(3);
  onNews.mockClear();
  node.sent.length = 0;
  return { node, read, onNews, fail: (verdict) => recorder.request({}, { outcome: "server_error", ...verdict }) };
}

test("a calm node is asked twice a minute, and version conflicts do not change that", async () => {
  const { node, read, onNews, fail } = await watched();
  for (let second = 0; second < 120; second++) {
    fail({ status: 409, outcome: "client_error", failure: { cause: "version_conflict" } });
    await pass(1);
  }
  expect(node.sent.filter((target) => target.startsWith("/_cluster/health"))).toHaveLength(4);
  expect(node.sent).toHaveLength(8);
  expect(read()).toEqual({ down: 0, hung: 0, status: 0, has_manager: 1, "manager n1": 1 });
  expect(onNews).not.toHaveBeenCalled();
});

test.each([
  ["every right", () => 200],
  ["no right", () => 403],
  ["a wrong password", wrongPassword],
])(
  "with %s, a frozen node is hung within 11 s, is left alone, and is well as soon as it wakes",
  async (_, statusOf) => {
    const { node, read, onNews } = await watched({ statusOf });
    node.traffic = WAITING;
    await pass(10);
    node.frozen = true;
    await pass(7);
    expect(read().hung).toBe(0);
    onNews.mockClear();
    await pass(4);
    expect(read()).toMatchObject({ hung: 1, down: 0, status: -1, has_manager: -1 });
    expect(onNews).toHaveBeenCalled();
    node.sent.length = 0;
    await pass(65);
    expect(node.sent).toEqual(["/", "/"]);
    expect(node.most).toBeLessThanOrEqual(2);
    node.frozen = false;
    await pass(1);
    expect(read().hung).toBe(0);
  },
);

test.each([
  ["every right", () => 200, 0, 40],
  ["no right", () => 403, 700, 45],
  ["a wrong password", wrongPassword, 200, 45],
])("with %s, an idle node that freezes is found too", async (_, statusOf, calmSeconds, withinSeconds) => {
  const { node, read } = await watched({ statusOf });
  await pass(calmSeconds);
  node.frozen = true;
  await pass(withinSeconds);
  expect(read().hung).toBe(1);
});

test.each([
  ["the Security plugin", wrongPassword],
  ["a proxy that refuses OPTIONS too", () => 401],
])("pings with a wrong password spend no further failed logins at %s", async (_, answer) => {
  const statuses = [];
  const statusOf = (target, method) => statuses[statuses.push(answer(target, method)) - 1];
  const { read } = await watched({ statusOf, traffic: WAITING });
  await pass(1500);
  expect(statuses.filter((status) => status === 401)).toHaveLength(4);
  expect(read()).toMatchObject({ hung: 0, down: 0 });
});

test("a node that freezes between a client's last bytes and the answer to a ping is hung as soon", async () => {
  const { node, read } = await watched();
  Object.assign(node, { frozen: true, traffic: WAITING });
  await pass(2);
  node.traffic = { ...WAITING, bytes: { reply: 1 } };
  await pass(10);
  expect(read().hung).toBe(1);
});

test.each([
  ["its requests wait on a peer", {}],
  ["its requests wait and the password is wrong", { statusOf: wrongPassword }],
  ["its requests wait and every probe is refused", { statusOf: () => 401 }],
])("a node is not hung when %s", async (_, given) => {
  const { node, read } = await watched(given);
  node.traffic = WAITING;
  for (let second = 0; second < 60; second++) {
    await pass(1);
    expect(read()).toMatchObject({ hung: 0, down: 0 });
  }
});

test("a node that leaves probes unanswered but replies to clients is not hung", async () => {
  const { node, read } = await watched();
  node.frozen = true;
  for (let second = 1; second < 60; second++) {
    node.traffic = { ...WAITING, bytes: { reply: Math.floor(second / 5) } };
    await pass(1);
    expect(read().hung).toBe(0);
  }
});

test("a stall of the sidecar itself is not the node's silence", () => {
  let now = 0;
  const liveness = new Liveness({ elapsed: () => now });
  void liveness.watching(() => new Promise(() => {}))("/");
  now = 60_000;
  liveness.step();
  expect(liveness.state).toBe("up");
});

test.each([
  ["refuses connections", "ECONNREFUSED", 200, 1],
  ["drops connections", "ECONNRESET", 200, 1],
  ["refuses connections while the gate holds every probe", "ECONNREFUSED", 401, 1],
  ["refuses connections while the password is wrong", "ECONNREFUSED", wrongPassword, 1],
  ["cannot be dialled for want of file descriptors", "EMFILE", 200, 0],
])("a node that %s", async (_, code, status, down) => {
  const { node, read, fail } = await watched({ statusOf: typeof status === "number" ? () => status : status });
  node.error = refusal(code);
  fail({ status: 502, reason: "upstream_unreachable" });
  await pass(2);
  expect(read()).toMatchObject({ down, hung: 0 });
  node.error = undefined;
  await pass(1);
  expect(read().down).toBe(0);
});

test("a failure has the cluster asked at once, and red indices go by their labels until well after they recover", async () => {
  const { node, read, onNews, fail } = await watched();
  node.red = ["logs-2026.12.17", "logs-2026.12.18", "graylog_7"];
  fail({ status: 200, outcome: "partial", failure: { cause: "shard_unavailable" } });
  await pass(1);
  expect(read()).toMatchObject({ status: 2, "red_index logs-*": 1, "red_index graylog": 1 });
  expect(onNews).toHaveBeenCalledTimes(1);
  await pass(50);
  expect(node.sent.filter((target) => target.includes("level=indices"))).toHaveLength(2);
  node.red = [];
  await pass(6);
  expect(read()).toMatchObject({ status: 0, "red_index logs-*": 0, "red_index graylog": 0 });
  await pass(600);
  expect(Object.keys(read()).filter((key) => key.startsWith("red_index"))).toEqual([]);
});

test("past 20 red labels the rest are _other", async () => {
  const { read } = await watched({ red: Array.from({ length: 500 }, (_, i) => `tenant-${i}`) });
  expect(Object.keys(read()).filter((key) => key.startsWith("red_index"))).toHaveLength(21);
  expect(read()["red_index _other"]).toBe(1);
});

test.each([false, true])("a manager is missing only at the second look (Elasticsearch: %s)", async (elastic) => {
  const { node, read, fail } = await watched({ elastic });
  node.manager = undefined;
  fail({ status: 503 });
  await pass(1);
  expect(read()).toMatchObject({ has_manager: -1, status: 0 });
  await pass(3);
  expect(read()).toMatchObject({ has_manager: 0, status: -1, "manager n1": 0 });
  node.manager = "n2";
  await pass(3);
  expect(read()).toMatchObject({ has_manager: 1, status: 0, "manager n1": 0, "manager n2": 1 });
});

test.each([
  ["/_cat/", { status: 0, has_manager: 1 }],
  ["/_cluster/health", { status: -1, has_manager: 1, "manager n1": 1 }],
])("with no right to %s the rest is still known", async (path, known) => {
  const { read } = await watched({ statusOf: (target) => (target.startsWith(path) ? 403 : 200) });
  expect(read()).toEqual({ down: 0, hung: 0, ...known });
});

test("a node that says it is overloaded is asked one question in 10 s", async () => {
  const { node, fail } = await watched();
  node.statusOf = () => 429;
  for (let second = 0; second < 30; second++) {
    fail({ status: 503 });
    await pass(1);
  }
  expect(node.sent).toHaveLength(3);
});
