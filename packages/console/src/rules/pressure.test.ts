import { expect, test } from "vitest";
import { loadsOf, SHARD } from "./pressure.ts";

const row = (shard, key, value) => ({ key: { cluster: "prod", node: "n1", shard, ...key }, value });

test("a shard shows its fuller pool, and one that refuses comes before one that is only busy", () => {
  const limit = ["busy", "sick"].flatMap((shard) => [
    row(shard, { pool: "coordinating_and_primary" }, 1000),
    row(shard, { pool: "replica" }, 100),
  ]);
  const memory = [
    row("busy", { role: "coordinating" }, 500),
    row("busy", { role: "primary" }, 300),
    row("sick", { role: "primary" }, 200),
    row("sick", { role: "replica" }, 90),
  ];
  const rejections = [
    row("sick", { mode: "enforce", reason: "node_limits" }, 2),
    row("sick", { mode: "shadow", reason: "no_successful_request_limits" }, 5),
  ];
  expect(loadsOf({ memory, limit, rejections }, SHARD)).toMatchObject([
    {
      key: { shard: "sick" },
      bytes: 90,
      limit: 100,
      refused: 2,
      wouldRefuse: 5,
      reason: "no_successful_request_limits",
    },
    { key: { shard: "busy" }, bytes: 800, limit: 1000, refused: 0, wouldRefuse: 0 },
  ]);
});
