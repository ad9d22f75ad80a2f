// Each fault of a three-node cluster, over a background of version conflicts, at the default settings.
import { expect, test } from "vitest";
import { Scene } from "../../../../test/support/scene.ts";

const NODES = ["n1", "n2", "n3"];
const PEERS = ["n1", "n2"];
const SERVER = { outcome: "server_error" };

function background(scene, nodes = NODES) {
  for (const via of nodes) {
    scene.write(via, "orders", 60, { bulks: 6 });
    scene.write(via, "orders", 7, { cause: "version_conflict" });
    scene.search(via, "catalog", 5);
  }
}

const beside = (fault) => (scene) => {
  background(scene);
  fault(scene);
};

function repair(scene) {
  for (const node of NODES) {
    scene.says(node, { "engine.down": 0, "engine.hung": 0, "cluster.has_manager": 1 });
    scene.red(node, "lonely", false);
  }
}

function dead(scene, node = "n3") {
  scene.says(node, { "engine.down": 1, "cluster.has_manager": -1 });
  for (const plugin of ["opensearch", "security", "alerting"]) scene.plugin(node, plugin, 2);
  scene.write(node, "orders", 60, { cause: "engine_unreachable", at_node: node, ...SERVER });
}

/** What the healthy nodes go through while n3 is frozen. */
function frozen(scene, forSeconds) {
  if (forSeconds >= 10) scene.says("n3", { "engine.hung": 1, "cluster.has_manager": -1 });
  scene.says("n1", { "sidecar.waiting_requests": 9, "sidecar.longest_wait": 31 }, { category: "indexing" });
  for (const via of PEERS) scene.search(via, "catalog", 5, { seconds: 3 });
  if (forSeconds < 30) return;
  for (const via of NODES) scene.write(via, "orders", 60, { cause: "client_left", seconds: 30 });
  scene.search("n1", "catalog", 30, { cause: "other", subject: "transport_exception", ...SERVER });
  scene.write("n2", "orders", 9, { cause: "node_unreachable", at_node: "n3", ...SERVER });
  scene.write("n2", "orders", 9, { cause: "queue_full", subject: "write", at_node: "n1", outcome: "rejected" });
  scene.plugin("n1", "alerting", 2);
}

const FAULTS = [
  [
    "a value of the wrong type",
    5,
    beside((scene) => scene.write("n2", "orders", 1, { cause: "mapping_conflict", subject: "price", client: "shop" })),
    { cause: "mapping_conflict", subject: "price", at_node: null, severity: "warning", clients: ["shop"], via: ["n2"] },
  ],
  [
    "a full queue behind another coordinator",
    5,
    beside((scene) =>
      scene.write("n1", "orders", 90, { cause: "queue_full", subject: "write", at_node: "n3", outcome: "rejected" }),
    ),
    { summary: "The write queue of n3 is full", via: ["n1"], count: 90, share: 0.309 },
  ],
  [
    "a write block",
    5,
    beside((scene) => scene.write("n1", "billing", 1, { cause: "index_blocked", subject: "write" })),
    { summary: "Writes to billing are blocked", severity: "critical", share: 1 },
  ],
  [
    "a sort on a text field, on two indices",
    5,
    beside((scene) => {
      scene.search("n1", "catalog", 2, { cause: "text_fielddata", subject: "name" });
      scene.search("n3", "people", 1, { cause: "text_fielddata", subject: "name" });
    }),
    { summary: "Searches of catalog sort or aggregate on the text field name (and people)", via: ["n1", "n3"] },
  ],
  [
    "the shard limit, through two nodes",
    5,
    beside((scene) => {
      for (const via of PEERS) scene.write(via, "new", 1, { cause: "shard_limit" });
    }),
    { cause: "shard_limit", indices: ["new"], via: PEERS },
  ],
  [
    "slow searches",
    35,
    beside((scene) => scene.search("n1", "catalog", 2, { seconds: 2 })),
    { summary: "Searches of catalog are slow", detail: "240 ms for each search, against 5 ms before", share: null },
  ],
  [
    "a dead node that held the only copy of a shard",
    5,
    (scene) => {
      background(scene, PEERS);
      dead(scene);
      for (const via of PEERS) {
        scene.red(via, "lonely");
        scene.search(via, "lonely", 4, { cause: "shard_unavailable", outcome: "partial" });
        scene.search(via, "catalog", 2, { cause: "node_unreachable", at_node: "n3", outcome: "partial" });
      }
    },
    {
      summary: "n3 is down, and the cluster is red: lonely lacks a primary shard",
      severity: "critical",
      indices: ["lonely", "orders", "catalog"],
      folded: expect.arrayContaining([expect.objectContaining({ cause: "shard_unavailable", count: 8 })]),
    },
  ],
  [
    "a frozen node",
    10,
    frozen,
    { cause: "engine_hung", at_node: "n3", severity: "critical", detail: "9 requests waited, for up to 31 s" },
  ],
];

test.each(FAULTS)("%s is one incident within %d s, and closes after its repair", async (_, within, fault, shown) => {
  const scene = new Scene();
  await scene.run(300, background);
  const began = scene.seconds;
  const act = () => fault(scene, scene.seconds - began);
  await scene.run(within, act);
  const [incident, ...others] = await scene.open();
  expect(incident).toMatchObject(shown);
  expect(others).toEqual([]);

  await scene.run(150, act);
  const [later] = await scene.open();
  expect(later).toMatchObject({ id: incident.id, since: incident.since });
  expect(JSON.stringify(later.folded)).not.toMatch(/n1|n2/);
  const repaired = new Date(scene.now).toISOString();
  repair(scene);
  // The health checks are the last to notice.
  await scene.run(30, background);
  for (const node of NODES) for (const plugin of ["opensearch", "security", "alerting"]) scene.plugin(node, plugin, 0);
  await scene.run(65, background);
  expect(await scene.answer("all")).toMatchObject({
    incidents: [{ id: incident.id, state: "closed", until: repaired }],
    usual: [{ cause: "version_conflict", indices: ["orders"], per_second: expect.closeTo(4.2, 0) }],
  });
  const notices = scene.notices.map(({ notice }) => notice);
  expect(notices.filter((notice) => notice !== "graver")).toEqual(["opened", "closed"]);
  expect(new Set(scene.notices.map((record) => record.incident.at_node))).toEqual(new Set([incident.at_node]));
});

test("a thawed node that names its peers does not get them blamed", async () => {
  const scene = new Scene();
  await scene.run(300, background);
  await scene.run(40, () => frozen(scene, scene.seconds - 300));
  repair(scene);
  scene.plugin("n1", "alerting", 0);
  scene.says("n3", { "cluster.has_manager": 0 });
  await scene.run(10, () => {
    scene.write("n3", "orders", 40, { cause: "node_unreachable", at_node: "n1", ...SERVER });
    scene.write("n3", "orders", 40, { cause: "no_cluster_manager", ...SERVER });
  });
  repair(scene);
  await scene.run(120, background);
  expect(scene.told()).toEqual(["opened engine_hung n3", "closed engine_hung n3"]);
});

test.each([
  ["and its peers name each other", PEERS, 1],
  ["alone has traffic, and has lost the manager", [], 0],
])("a node that is cut off %s: no peer is blamed", async (_, naming, hasManager) => {
  const scene = new Scene();
  const misses = (via, at_node) => scene.write(via, "orders", 9, { cause: "node_unreachable", at_node, ...SERVER });
  scene.says("n3", { "cluster.has_manager": hasManager });
  await scene.run(10, () => [PEERS.map((peer) => misses("n3", peer)), naming.map((peer) => misses(peer, "n3"))]);
  // The peers have dropped it by now, and only its own replies fail.
  scene.says("n3", { "cluster.has_manager": 0 });
  await scene.run(120, () => PEERS.map((peer) => misses("n3", peer)));
  expect(await scene.answer("all")).toMatchObject({ incidents: [{ cause: "node_unreachable", at_node: "n3" }] });
  expect(scene.told().join()).not.toMatch(/n1|n2/);
});

test("a consequence that is noticed first keeps its id and takes the graver cause", async () => {
  const scene = new Scene();
  await scene.run(5, () => scene.search("n1", "lonely", 4, { cause: "shard_unavailable", outcome: "partial" }));
  await scene.run(5, () => scene.red("n1", "lonely"));
  await scene.run(5, () => dead(scene));
  expect(scene.told()).toEqual(["opened shard_unavailable", "graver cluster_red", "graver engine_unreachable n3"]);
  expect(new Set(scene.notices.map(({ incident }) => incident.id)).size).toBe(1);
  expect(scene.notices[1].previous).toEqual({
    cause: "shard_unavailable",
    subject: null,
    at_node: null,
    severity: "warning",
  });
});

test("a cluster that stays red after its node is back is an incident of its own", async () => {
  const scene = new Scene();
  scene.red("n1", "lonely");
  await scene.run(60, () => dead(scene));
  scene.says("n3", { "engine.down": 0 });
  for (const plugin of ["opensearch", "security", "alerting"]) scene.plugin("n3", plugin, 0);
  await scene.run(95);
  expect(scene.told()).toEqual(["opened engine_unreachable n3", "opened cluster_red", "closed engine_unreachable n3"]);
  expect(scene.notices[2].incident).toMatchObject({
    indices: ["lonely", "orders"],
    summary: expect.stringMatching(/red/),
  });
});

test("the odd replies of a node that is starting again belong to its incident", async () => {
  const scene = new Scene();
  await scene.run(30, () => dead(scene));
  repair(scene);
  await scene.run(5, () => scene.write("n3", "alias", 5, { cause: "other", subject: "invalid_index_name_exception" }));
  expect(scene.told()).toEqual(["opened engine_unreachable n3"]);
});

test("the indices that nodes do not know as they regain a manager belong to that incident", async () => {
  const scene = new Scene();
  await scene.run(30, () => NODES.map((node) => scene.says(node, { "cluster.has_manager": 0 })));
  repair(scene);
  await scene.run(5, () => PEERS.map((via) => scene.write(via, "orders", 9, { cause: "index_missing" })));
  await scene.run(100);
  expect(scene.told()).toEqual(["opened no_cluster_manager", "closed no_cluster_manager"]);
});

test("behind a released sidecar, the RED checks of a frozen node are one incident", async () => {
  const scene = new Scene({ released: true });
  for (const plugin of ["alerting", "opensearch", "security"]) scene.plugin("n3", plugin, 2);
  await scene.run(60, () => scene.search("n1", "a", 3, { reason: "shard_failures", outcome: "partial" }));
  expect(await scene.open()).toMatchObject([
    { summary: "The health check opensearch fails on n3", severity: "critical" },
  ]);
});

test.each([
  [{ status: 401 }, "unauthenticated"],
  [{ status: 413 }, "too_large"],
  [{ status: 400, reason: "illegal_argument_exception" }, "other"],
])("behind a released sidecar, bulks refused whole with %j show among version conflicts", async (refusal, cause) => {
  const scene = new Scene({ released: true });
  await scene.run(5, () => {
    scene.write("n1", "orders", 20, { reason: "version_conflict_engine_exception", status: 409 });
    scene.count("n1", "requests", { action: "bulk_action", outcome: "client_error", ...refusal }, 3);
  });
  expect(await scene.open()).toMatchObject([{ cause, count: 3 }]);
});

test("a node that starts behind a released sidecar does not leave its cluster without a manager", async () => {
  const scene = new Scene({ released: true });
  await scene.run(5, () => scene.search("n3", "a", 9, { reason: "upstream_unreachable", ...SERVER }));
  await scene.run(5, () => scene.search("n3", "a", 9, { reason: "cluster_block_exception", status: 503, ...SERVER }));
  expect(scene.told()).toEqual(["opened engine_unreachable n3"]);
});

test.each([
  ["orders", 1],
  ["events", 2],
])("a conflict in orders, and a released sidecar's in %s, are %d incidents", async (index, incidents) => {
  const scene = new Scene({ released: true });
  await scene.run(10, () => {
    scene.write("n1", "orders", 1, { cause: "mapping_conflict", subject: "price" });
    scene.write("n2", index, 1, { reason: "mapper_parsing_exception" });
  });
  expect(scene.notices).toHaveLength(incidents);
});

test("a sidecar that is rolled back to the release still shows its failures", async () => {
  const scene = new Scene();
  await scene.run(10, background);
  scene.released = true;
  await scene.run(25, () => scene.write("n1", "orders", 1, { reason: "mapper_parsing_exception" }));
  expect(scene.told()).toEqual(["opened mapping_conflict"]);
});

test("faults that a dead node does not explain stand beside it, and the order never goes by count", async () => {
  const scene = new Scene();
  const slow = beside(() => scene.search("n1", "catalog", 2, { seconds: 2 }));
  await scene.run(120, background);
  await scene.run(120, slow);
  await scene.run(10, () => [slow(scene), dead(scene)]);
  await scene.run(10, () => [slow(scene), scene.search("n1", "catalog", 9000, { cause: "bad_query", seconds: 2 })]);
  await scene.run(10, () => [slow(scene), scene.write("n1", "orders", 1, { cause: "field_limit" })]);
  const causes = async () => (await scene.open()).map(({ cause, at_node }) => `${cause} ${at_node}`);
  expect(await causes()).toEqual(["engine_unreachable n3", "field_limit null", "bad_query null", "slow null"]);

  scene.says("n1", { "cluster.has_manager": 0 });
  await scene.run(5, () => dead(scene, "n2"));
  await scene.run(5, () => scene.write("n1", "logs", 1, { cause: "disk_full" }));
  expect((await causes()).slice(0, 4)).toEqual([
    "no_cluster_manager null",
    "disk_full null",
    "engine_unreachable n2",
    "engine_unreachable n3",
  ]);
});

test.each([
  ["a mapping conflict", { reason: "mapper_parsing_exception" }, { cause: "mapping_conflict", indices: ["orders"] }],
  ["a block", { reason: "cluster_block_exception", status: 403 }, { cause: "index_blocked", severity: "critical" }],
  ["a full disk", { reason: "cluster_block_exception", status: 429 }, { cause: "disk_full" }],
  ["a full queue", { reason: "rejected_execution_exception" }, { cause: "queue_full", at_node: null, via: ["n3"] }],
  ["a dead node", { reason: "upstream_unreachable", ...SERVER }, { summary: "n3 is down" }],
  ["an unknown error", { reason: "odd_exception" }, { summary: "Requests to orders fail with odd_exception" }],
])("released sidecars, which send no causes, show %s", async (_, failure, shown) => {
  const scene = new Scene({ released: true });
  await scene.run(15, () => {
    scene.write("n1", "orders", 100);
    scene.write("n1", "orders", 20, { reason: "version_conflict_engine_exception" });
    scene.write("n3", "orders", 10, failure);
  });
  expect(await scene.answer()).toMatchObject({
    incidents: [{ ...shown, count: 30 }],
    usual: [{ cause: "version_conflict", per_second: 4 }],
  });
});
