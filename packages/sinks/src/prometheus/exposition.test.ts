import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { asNewest } from "../../../../test/support/sinks.ts";
import { Batches, counter, OTHER_TYPES } from "../contract/batches.ts";
import { exposition } from "./exposition.ts";

test("the lines of a name stand together, under one type, with text escaped", async () => {
  const batches = new Batches();
  const { cluster } = batches;
  const batch = batches.next([
    counter({ index: 'a"\\\n' }, 3),
    { ...OTHER_TYPES[0], value: Number.NEGATIVE_INFINITY },
    { ...OTHER_TYPES[1], attributes: { le: "x" } },
    OTHER_TYPES[2],
    { ...counter({}, 4), node: "n2" },
    { ...OTHER_TYPES[0], metric: "outturn.items.total" },
  ]);
  const others = [{ type: "counter", metric: "outturn.items", cluster, attributes: {}, value: 7 }];
  const { current } = asNewest(batch, { others, resource: { "host.name": "h" } });
  expect((await text(exposition([{ snapshot: current, partition: "2" }]))).replaceAll(cluster, "c")).toBe(
    String.raw`# HELP outturn_items_total Items, by outcome
# TYPE outturn_items_total counter
outturn_items_total{index="a\"\\\n",instance="n1",job="c"} 3
outturn_items_total{instance="n2",job="c"} 4
# HELP queue_depth queue.depth
# TYPE queue_depth gauge
queue_depth{instance="n1",job="c"} -Inf
# HELP outturn_request_duration_seconds How long requests took
# TYPE outturn_request_duration_seconds histogram
outturn_request_duration_seconds_bucket{exported_le="x",le="0.1",instance="n1",job="c"} 3
outturn_request_duration_seconds_bucket{exported_le="x",le="1",instance="n1",job="c"} 5
outturn_request_duration_seconds_bucket{exported_le="x",le="+Inf",instance="n1",job="c"} 6
outturn_request_duration_seconds_sum{exported_le="x",instance="n1",job="c"} 2.5
outturn_request_duration_seconds_count{exported_le="x",instance="n1",job="c"} 6
# HELP payload_size payload.size
# TYPE payload_size histogram
payload_size_bucket{le="+Inf",instance="n1",job="c"} 7
payload_size_sum{instance="n1",job="c"} 20.5
payload_size_count{instance="n1",job="c"} 7
# HELP outturn_cluster_items_total Items, by outcome (sum over nodes)
# TYPE outturn_cluster_items_total counter
outturn_cluster_items_total{partition="2",job="c"} 7
# HELP target_info The resource attributes of a node
# TYPE target_info gauge
target_info{host_name="h",instance="n1",job="c"} 1
target_info{host_name="h",instance="n2",job="c"} 1
`,
  );
});
