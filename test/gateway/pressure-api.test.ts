import { createOutturn, IndexingPressure } from "@outturn/instrumentation";
import { expect, onTestFinished, test } from "vitest";
import { openGateway } from "./support.ts";

const STATS = "/_nodes/stats/shard_indexing_pressure";

/** Two nodes, each with a busy shard, an idle one and one refusal: n1 enforces, and n2 only records. */
async function twoNodes() {
  const gateway = await openGateway();
  const nodes = {};
  for (const [node, mode] of Object.entries({ n1: "enforce", n2: "shadow" })) {
    const pressure = new IndexingPressure({ mode, limit: 1000 });
    const outturn = createOutturn({ cluster: "prod", node, gateway: gateway.http });
    onTestFinished(() => outturn.shutdown());
    outturn.observe(...pressure.instruments);
    pressure.start({ shard: "__proto__", bytes: 50 })();
    pressure.start({ shard: "[logs][0]", bytes: 600 });
    await Promise.allSettled([(async () => pressure.start({ shard: "[logs][0]", bytes: 500 })("failed"))()]);
    expect(await outturn.flush()).toBe(true);
    nodes[node] = pressure;
  }
  await expect.poll(async () => Object.keys((await gateway.get(STATS)).nodes)).toEqual(["n1", "n2"]);
  return { gateway, nodes };
}

test("each node's stats are those that the node itself has, in every view", async () => {
  const { gateway, nodes } = await twoNodes();
  for (const [query, view, shards] of [
    ["", {}, 1],
    ["?include_all", { includeAll: true }, 2],
    ["?top&include_all=true", { top: true }, 0],
  ]) {
    const answer = await gateway.get(STATS + query);
    for (const [node, pressure] of Object.entries(nodes)) {
      expect(answer.nodes[node].shard_indexing_pressure).toEqual(pressure.stats(view));
    }
    expect(Object.keys(answer.nodes.n1.shard_indexing_pressure.stats)).toHaveLength(shards);
  }
});

test("totals add bytes up, but not times or modes", async () => {
  const { gateway, nodes } = await twoNodes();
  const totals = (await gateway.get(`${STATS}?include_all`)).totals.shard_indexing_pressure;
  const idleShard = ({ stats }) => new Map(Object.entries(stats)).get("__proto__");
  expect(totals).toMatchObject({
    enabled: true,
    enforced: true,
    total_rejections_breakup: { node_limits: 1 },
    total_rejections_breakup_shadow_mode: { node_limits: 1 },
    stats: { "[logs][0]": { memory: { current: { coordinating_in_bytes: 1200 } } } },
  });
  expect(idleShard(totals).last_successful_timestamp).toEqual(
    idleShard(nodes.n2.stats({ includeAll: true })).last_successful_timestamp,
  );
  const pruned = await gateway.get("/_nodes/n2/stats/shard_indexing_pressure?path=shard_indexing_pressure/enforced");
  expect(pruned.nodes).toEqual({ n2: { state: "live", shard_indexing_pressure: { enforced: false } } });
});
