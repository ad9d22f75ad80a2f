// The causes that take several nodes. Every request goes through n1, which must never be blamed.
import { expect, onTestFinished, test } from "vitest";
import { startOpenSearchCluster } from "../../servers/index.js";
import { send } from "../engine/watch.ts";
import { bulkOf, floodOf, INDEX_FAULTS, MARKER, NODE_FAULTS, QUEUE_INDEX, stageOn, TIGHT_NODE } from "./faults.ts";
import { watchCauses } from "./watch.ts";

const on = (names) => ({ "routing.allocation.include._name": names });

test("the node at fault is named, and the coordinator is not", { timeout: 900_000 }, async () => {
  // Only n2 can be the manager, so that n3's freeze holds up no election, and n2's end leaves the cluster with none.
  const cluster = await startOpenSearchCluster({
    quickFailover: true,
    nodeSettings: { n1: { "node.roles": ["data"] }, n3: { "node.roles": ["data"], ...TIGHT_NODE } },
  });
  onTestFinished(() => cluster.close());
  const [n1, n2, n3] = cluster.nodes;
  const watched = await watchCauses(n1.url);
  const faults = Object.fromEntries([...INDEX_FAULTS, ...NODE_FAULTS].map((fault) => [fault.name, fault]));

  async function stageQueue({ index, create }) {
    await create({ settings: { ...QUEUE_INDEX, ...on("n3") } });
    return floodOf(index);
  }
  await watched.play({ ...faults.queue, stage: stageQueue }, { url: n1.url, name: "n3" });
  for (const name of ["shard-limit", "sort-text", "mapping"]) await watched.play(faults[name], n1);

  const copied = stageOn(n1.url, "copied");
  await copied.create({ settings: on("n1") });
  await copied.direct("PUT /copied/_settings", { number_of_replicas: 1, ...on("n1,n3") });
  await stageOn(n1.url, "spread-far").create({ settings: on("n3") });
  await stageOn(n1.url, "spread-near").create({ settings: on("n1") });
  await copied.direct("GET /_cluster/health?wait_for_status=green&wait_for_no_relocating_shards&timeout=2m");

  await n3.freeze();
  await Promise.all([
    watched.send("writer", ...bulkOf("copied", { note: MARKER })),
    watched.send("reader", "POST /spread-*/_search", { query: { match: { note: MARKER } } }),
  ]);
  const lost = { level: "request", cause: "node_unreachable", at_node: "n3" };
  watched.expect("writer", { ...lost, index: "copied" });
  watched.expect("reader", { ...lost, index: "spread-far" });

  await n2.stop("SIGKILL");
  const health = "GET /_cluster/health?cluster_manager_timeout=100ms";
  const managerOf = async () => (await send(n1.url, "GET /_cluster/state/cluster_manager_node?local")).json();
  await expect.poll(async () => (await managerOf()).cluster_manager_node ?? null, { timeout: 60_000 }).toBeNull();
  await watched.send("monitor", health);
  watched.expect("monitor", { level: "request", cause: "no_cluster_manager" });
  await watched.check();
});
