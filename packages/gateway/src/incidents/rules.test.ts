import { describe, expect, test } from "vitest";
import { Scene } from "../../../../test/support/scene.ts";

const NODES = ["n1", "n2", "n3"];
const every = (seconds, act) => (scene) => scene.seconds % seconds === 0 && act(scene);
const conflict = (scene) => scene.write("n1", "orders", 1, { cause: "mapping_conflict", subject: "price" });
const silence = (scene, ...nodes) => nodes.map((node) => Object.assign(scene.nodes.get(node), { state: "silent" }));

describe("failures", () => {
  test.each([
    ["one bad query", 1, { cause: "bad_query" }, []],
    ["three bad queries", 3, { cause: "bad_query" }, ["opened bad_query"]],
    ["a few clients that leave a busy cluster", 9, { cause: "client_left" }, []],
    ["many that leave", 90, { cause: "client_left" }, ["opened client_left"]],
    ["refusals during an election that is over", 9, { cause: "no_cluster_manager" }, []],
    ["a service's own cause", 3, { cause: "card_declined" }, ["opened card_declined"]],
  ])("%s", async (_, count, failure, told) => {
    const scene = new Scene();
    await scene.run(5, () => [scene.search("n1", "a", 1000), scene.search("n1", "a", count, failure)]);
    expect(scene.told()).toEqual(told);
  });

  test("a busy node that drops a few connections is not down", async () => {
    const scene = new Scene();
    const dropped = { cause: "engine_unreachable", at_node: "n1" };
    await scene.run(60, () => [scene.search("n1", "a", 1000), scene.search("n1", "a", 3, dropped)]);
    expect(scene.told()).toEqual([]);
  });

  test("a sidecar that is named apart from its dead node makes one incident", async () => {
    const scene = new Scene();
    scene.says("n1", { "engine.down": 1 });
    await scene.run(5, () => scene.search("n1", "a", 9, { cause: "engine_unreachable", at_node: "engine-1" }));
    expect(await scene.open()).toMatchObject([{ at_node: "n1", count: 9 }]);
  });

  test("one bulk that lost its connection does not make its node down", async () => {
    const scene = new Scene();
    const dropped = { cause: "engine_unreachable", at_node: "n1" };
    await scene.run(5, () => ["a", "b", "c", "d"].map((index) => scene.write("n1", index, 500, dropped)));
    expect(scene.told()).toEqual([]);
  });

  test.each([
    ["each minute stays open", 60, ["opened mapping_conflict"]],
    ["every two minutes does not flap", 120, ["opened mapping_conflict", "closed mapping_conflict"]],
  ])("a lost document %s", async (_, seconds, told) => {
    const scene = new Scene();
    await scene.run(1800, every(seconds, conflict));
    expect(scene.told()).toEqual(told);
  });

  test.each([
    ["three bad queries in a minute", { cause: "bad_query" }, [30, 60, 90], []],
    ["three in a few seconds", { cause: "bad_query" }, [5, 10, 20], ["opened", "closed"]],
    [
      "a dashboard's, each half minute",
      { cause: "bad_query" },
      [...Array(20).keys()].map((i) => 30 * i),
      ["opened", "closed"],
    ],
    [
      "server errors that come and go",
      { cause: "timed_out", outcome: "server_error" },
      [30, 60, 90, 300, 330, 360, 600, 630, 660],
      ["opened", "closed"],
    ],
    [
      "server errors that return in force",
      { cause: "timed_out", outcome: "server_error" },
      [30, 60, 90, 300, 305, 310],
      ["opened", "closed", "opened", "closed"],
    ],
  ])("stray failures: %s", async (_, failure, seconds, told) => {
    const scene = new Scene();
    await scene.run(900, () => seconds.includes(scene.seconds) && scene.search("n1", "a", 1, failure));
    expect(scene.notices.map(({ notice }) => notice)).toEqual(told);
  });

  test("a document that another index loses soon after is told at once", async () => {
    const scene = new Scene();
    const indices = { 5: "a", 200: "a", 210: "b", 500: "b", 700: "a" };
    const lose = (index) => index && scene.write("n1", index, 1, { cause: "mapping_conflict", subject: "price" });
    await scene.run(205, () => lose(indices[scene.seconds]));
    expect(await scene.open()).toEqual([]);
    await scene.run(5, () => lose(indices[scene.seconds]));
    expect(await scene.open()).toMatchObject([{ indices: ["a", "b"] }]);
    await scene.run(600, () => lose(indices[scene.seconds]));
    expect(scene.notices.map(({ notice }) => notice)).toEqual(["opened", "closed", "opened", "closed"]);
  });

  test("refused writes and refused searches add up to the three that open an incident", async () => {
    const scene = new Scene();
    const refused = { cause: "unauthenticated", status: 401 };
    await scene.run(5, () => [scene.write("n1", "a", 2, refused), scene.search("n1", "a", 1, refused)]);
    expect(await scene.open()).toMatchObject([{ cause: "unauthenticated", count: 3 }]);
  });

  test("documents that are lost in small runs do not flap", async () => {
    const scene = new Scene();
    await scene.run(1800, () => [30, 60, 90].includes(scene.seconds % 300) && conflict(scene));
    expect(scene.told()).toEqual(["opened mapping_conflict", "closed mapping_conflict"]);
  });

  test("an index that comes to refuse most writes makes its incident graver, for good", async () => {
    const scene = new Scene();
    const refusing = (items) => () => [
      scene.write("n1", "a", 10),
      scene.write("n1", "a", items, { cause: "field_limit" }),
    ];
    await scene.run(60, refusing(2));
    expect(await scene.open()).toMatchObject([{ severity: "warning", count: 24, share: 0.167 }]);
    await scene.run(20, refusing(50));
    await scene.run(300, refusing(1));
    expect(scene.notices).toMatchObject([
      { notice: "opened" },
      { notice: "graver", incident: { severity: "critical" } },
    ]);
    expect(scene.repeats.length).toBe(5);
  });

  test("a flood of subjects hurts only its own excess", async () => {
    const scene = new Scene();
    await scene.run(5, () => {
      for (let i = 0; i < 500; i++) scene.write("n1", "a", 1, { cause: "unmapped_field", subject: `f${i}` });
      for (let i = 0; i < 500; i++) scene.search("n1", "a", 3, { cause: `own${i}` });
      scene.says("n3", { "engine.down": 1 });
    });
    const open = await scene.open();
    expect(open.length).toBe(43);
    expect(open[0].summary).toBe("n3 is down");
    expect(open.find(({ subject }) => subject === "_other")).toMatchObject({ cause: "unmapped_field", count: 480 });
    expect(open.reduce((sum, { count }) => sum + count, 0)).toBe(2000);
  });
});

describe("usual failures", () => {
  const conflicts = (count) => (scene) => {
    scene.write("n1", "orders", 100 - count);
    if (count > 0) scene.write("n1", "orders", count, { cause: "version_conflict" });
  };
  test.each([
    ["a share that has always been high", 90, 600, 90, 600, []],
    ["a jump with no past", 5, 60, 90, 600, []],
    ["a burst", 5, 600, 90, 100, []],
    ["a small rise", 5, 600, 20, 600, []],
    ["a jump that lasts", 5, 600, 90, 200, ["opened version_conflict"]],
    ["a jump from none at all", 0, 600, 90, 200, ["opened version_conflict"]],
  ])("%s", async (_, before, beforeSeconds, after, afterSeconds, told) => {
    const scene = new Scene({ steadyFor: "20m" });
    await scene.run(beforeSeconds, conflicts(before));
    await scene.run(afterSeconds, conflicts(after));
    expect(scene.told()).toEqual(told);
    expect((await scene.answer()).usual.length).toBe(1 - told.length);
  });

  test.each([
    ["search", {}, true],
    ["search", { subject: "no_route" }, true],
    ["search", { subject: "resource_already_exists_exception" }, true],
    ["search", { subject: "odd_exception" }, false],
    ["search", { outcome: "server_error" }, false],
    ["write", {}, false],
  ])("a %s that fails for no known cause, with %j: %s", async (kind, failure, isUsual) => {
    const scene = new Scene();
    await scene.run(10, () => scene[kind]("n1", "a", 9, { cause: "other", ...failure }));
    const { incidents, usual } = await scene.answer();
    expect([incidents.length, usual.length]).toEqual(isUsual ? [0, 1] : [1, 0]);
  });

  test.each([
    [{ cause: "mapping_*" }, true],
    [{ index: "orders", subject: "price" }, true],
    [{ index: "orders", subject: "name" }, false],
    [{ client: "*" }, false],
  ])("ignoring %j: %s", async (entry, ignored) => {
    const scene = new Scene({ ignore: [entry] });
    await scene.run(10, conflict);
    const { incidents, usual } = await scene.answer();
    expect([incidents.length, usual.length]).toEqual(ignored ? [0, 1] : [1, 0]);
  });
});

describe("a writer that stops", () => {
  const audit = (scene) => scene.write("n1", "audit_1", 1);
  test.each([
    ["a steady one", {}, audit, () => {}, ["opened traffic_stopped"]],
    ["one that writes once a minute", {}, every(60, audit), () => {}, ["opened traffic_stopped"]],
    ["one that skips minutes", {}, every(100, audit), () => {}, []],
    ["one that has not been steady for long", { steadyFor: "1h" }, audit, () => {}, []],
    ["one that is ignored", { ignore: [{ index: "audit*" }] }, audit, () => {}, []],
    ["one of two", {}, audit, (scene) => scene.write("n2", "audit_1", 1), []],
    ["one that rolls over", {}, audit, (scene) => scene.write("n1", "audit_2", 1), []],
    ["one whose cluster is not heard", {}, audit, (scene) => silence(scene, ...NODES), ["opened node_silent"]],
    ["one whose node is not heard", {}, audit, (scene) => silence(scene, "n1"), ["opened node_silent n1"]],
    ["one in a missing part of the fleet", {}, audit, (scene) => scene.missing.push("partition 1"), []],
  ])("%s", async (_, settings, before, after, told) => {
    const scene = new Scene({ steadyFor: "5m", ...settings });
    await scene.run(600, before);
    await scene.run(100, after);
    expect(scene.told()).toEqual(told);
  });

  test("is dated from its last write, is not forgotten by a restart, and closes when it writes again", async () => {
    const scene = new Scene({ steadyFor: "5m" });
    await scene.run(600, audit);
    const since = new Date(scene.now).toISOString();
    await scene.run(100);
    scene.restart(30);
    await scene.run(200);
    expect(await scene.open()).toMatchObject([{ summary: "audit_1 has had no writes", since }]);
    await scene.run(100, audit);
    expect(scene.told()).toEqual(["opened traffic_stopped", "closed traffic_stopped"]);
  });
});

describe("slowness", () => {
  test.each([
    ["searches that take 50 ms and not 5", 60, (scene) => scene.search("n1", "a", 9, { seconds: 0.05 }), []],
    ["a slow moment", 15, (scene) => scene.search("n1", "a", 9, { seconds: 9 }), []],
    ["larger bulks", 60, (scene) => scene.write("n1", "a", 5000, { seconds: 2 }), []],
    ["slower bulks", 60, (scene) => scene.write("n1", "a", 10, { seconds: 2 }), ["opened slow"]],
    ["a new index", 60, (scene) => scene.search("n1", "b", 9, { seconds: 9 }), []],
  ])("%s", async (_, seconds, act, told) => {
    const scene = new Scene();
    const calm = () => [scene.search("n1", "a", 9), scene.write("n1", "a", 10)];
    await scene.run(120, calm);
    await scene.run(seconds, act);
    await scene.run(30, calm);
    expect(scene.told()).toEqual(told);
  });
});

describe("nodes", () => {
  const odd = { cause: "other", subject: "io_exception", outcome: "server_error" };
  test.each([
    ["fails alone, for no known cause", { n3: 5 }, odd, ["node_differs n3"]],
    ["fails as its peers do", { n1: 4, n2: 4, n3: 5 }, odd, ["other null"]],
    ["gets one client's bad requests", { n3: 5 }, { ...odd, outcome: "client_error" }, ["other null"]],
    ["coordinates for a node that is at fault", { n3: 5 }, { ...odd, at_node: "n1" }, ["other n1"]],
  ])("one that %s", async (_, failing, failure, shown) => {
    const scene = new Scene();
    await scene.run(60, () => {
      for (const via of NODES) scene.search(via, "a", 20);
      for (const [via, count] of Object.entries(failing)) scene.search(via, "a", count, failure);
    });
    expect((await scene.open()).map(({ cause, at_node }) => `${cause} ${at_node}`)).toEqual(shown);
  });

  test.each([
    ["is silent for a moment", 30, (scene) => silence(scene, "n3"), []],
    ["stays silent", 60, (scene) => silence(scene, "n3"), ["opened node_silent n3"]],
    ["is replaced with no goodbye", 60, (scene) => [silence(scene, "n3"), scene.join("n4")], []],
    ["says goodbye", 60, (scene) => Object.assign(scene.nodes.get("n3"), { state: "left" }), []],
    ["has a YELLOW plugin", 60, (scene) => scene.plugin("n3", "mail", 1), []],
    ["fails one health check", 35, (scene) => scene.plugin("n3", "mail", 2), []],
    ["fails the next too", 50, (scene) => scene.plugin("n3", "mail", 2), ["opened plugin_unhealthy n3"]],
    [
      "alone finds no manager",
      60,
      (scene) => scene.says("n3", { "cluster.has_manager": 0 }),
      ["opened node_unreachable n3"],
    ],
  ])("one that %s", async (_, seconds, change, told) => {
    const scene = new Scene();
    await scene.run(600);
    change(scene);
    await scene.run(seconds);
    expect(scene.told()).toEqual(told);
  });

  test.each([
    ["loses some replicas", ["a2", "a3"], []],
    ["loses every replica", ["a1", "a2", "a3"], ["a1", "a2", "a3"]],
    ["loses a replica as a sidecar falls silent", ["a3", "n3"], ["n3"]],
  ])("a service that %s is told, and only what it outlives closes", async (_, gone, lasting) => {
    const scene = new Scene();
    const blamed = async () => (await scene.open()).map(({ at_node }) => at_node).sort();
    for (const node of ["a1", "a2", "a3"]) scene.join(node, { isService: true });
    await scene.run(120);
    silence(scene, ...gone);
    await scene.run(14 * 60);
    expect(await blamed()).toEqual(gone);
    await scene.run(4 * 60);
    expect(await blamed()).toEqual(lasting);
  });

  test("a pod that was replaced stays so through the next deploy", async () => {
    const scene = new Scene();
    for (const [old, fresh] of [
      ["n3", "n4"],
      ["n4", "n5"],
    ]) {
      await scene.run(600);
      silence(scene, old);
      scene.join(fresh);
    }
    await scene.run(600);
    expect(scene.told()).toEqual([]);
  });

  test("one of two that is still joining does not leave the cluster without a manager", async () => {
    const scene = new Scene({ nodes: ["n1", "n2"] });
    await scene.run(20, () => scene.says("n2", { "cluster.has_manager": 0 }));
    expect(scene.told()).toEqual([]);
    await scene.run(5, () => scene.says("n1", { "cluster.has_manager": 0 }));
    expect(scene.told()).toEqual(["opened no_cluster_manager"]);
  });

  test.each([
    [5, []],
    [15, ["opened unobserved_traffic n2"]],
  ])("unread traffic for %d s", async (seconds, told) => {
    const scene = new Scene();
    await scene.run(seconds, () => scene.count("n2", "sidecar.unobserved_bytes", { reason: "tls" }, 900));
    expect(scene.told()).toEqual(told);
  });
});

test.each([
  ["retries for a moment", 30, "retrying", 30, []],
  ["keeps failing", 70, "retrying", 70, ["opened sink_failing"]],
  ["hangs", 70, "ok", 130, ["opened sink_failing"]],
  ["catches up after a restart", 30, "ok", 9000, []],
])("a sink that %s", async (_, seconds, state, lag, told) => {
  const scene = new Scene();
  for (const sinks of [[{ name: "mimir", state, lag: { seconds: lag }, last_error: null }], []]) {
    scene.sinks = sinks;
    await scene.run(seconds);
  }
  expect(scene.told()).toEqual(told);
});

test("nothing closes for five minutes while a part of the fleet is missing", async () => {
  const scene = new Scene();
  await scene.run(5, conflict);
  scene.missing = ["partition 2"];
  await scene.run(290);
  expect(scene.told()).toEqual(["opened mapping_conflict"]);
  await scene.run(20);
  expect(scene.told()).toEqual(["opened mapping_conflict", "closed mapping_conflict"]);
});
