// One interval of a large cluster, from the checkpoint's changed series to the incidents' stored state.
import assert from "node:assert/strict";
import { Collector } from "../../dist/gateway/incidents/collect/collector.js";
import { Evaluator } from "../../dist/gateway/incidents/evaluator.js";
import { healthSettings, incidentsSettings } from "../../dist/gateway/settings/index.js";
import { openStore } from "../../dist/gateway/store/lmdb-store.js";
import { OwnMetrics } from "../../dist/gateway/telemetry/own-metrics.js";
import { count, median, report, scratch, sized } from "../measure.js";

const NODES = Array.from({ length: sized(1000, 10) }, (_, i) => `node-${i}`);
const INDICES = 200;
const INDICES_OF_A_NODE = 15;
const [WARM_UP, ROUNDS] = [sized(15, 2), sized(40, 2)];
const action = "bulk_action";

/** The series that rise for one index. As in the ledger, the nodes share the attribute objects. */
function seriesOf(index, cause) {
  const failure = { level: "item", action, index, outcome: "rejected", cause, client: "Filebeat" };
  return [
    ["outturn.items", { action, operation: "index", index, outcome: "success" }, 90],
    ["outturn.index.requests", { index, category: "indexing", outcome: "success" }, 9],
    ["outturn.index.time", { index, category: "indexing" }, 0.2],
    ...(cause ? [["outturn.items", { action, operation: "index", index, outcome: "rejected" }, 5]] : []),
    ...(cause ? [["outturn.failures", failure, 5]] : []),
  ];
}

function changesOf(causeOf) {
  const ofIndex = Array.from({ length: INDICES }, (_, i) => seriesOf(`index-${i}`, causeOf(i)));
  const requests = ["outturn.requests", { action, category: "indexing", outcome: "success" }, 135];
  const sums = new Map();
  const changes = NODES.flatMap((node, n) =>
    Array.from({ length: INDICES_OF_A_NODE }, (_, i) => ofIndex[(n + i) % INDICES])
      .flat()
      .concat([requests])
      .map(([metric, attributes, increase]) => {
        const series = { type: "counter", metric, cluster: "prod", node, attributes, value: 0 };
        sums.set(attributes, [{ ...series, node: undefined }, (sums.get(attributes)?.[1] ?? 0) + increase]);
        return [series, increase];
      }),
  );
  return changes.concat([...sums.values()]);
}

async function measure(work, changes, causes, overTheWire = (value) => value) {
  let now = Date.now();
  const store = await openStore(scratch());
  const options = { settings: incidentsSettings.parse({}), health: healthSettings.parse({}), interval: 5000 };
  const timeline = { now: () => now, dateOf: (time) => time };
  const evaluator = new Evaluator({ store, timeline }, { ...options, ownMetrics: new OwnMetrics("bench") });
  const collector = new Collector();
  const listed = NODES.map((node) => ({ cluster: "prod", node, state: "live", firstSeen: now, lastSeen: now }));
  const times = [];
  for (let round = -WARM_UP; round < ROUNDS; round++) {
    now += 5000;
    const before = process.cpuUsage();
    for (const [{ cluster, node, metric, attributes }, increase] of changes)
      collector.count(cluster, node, metric, attributes, increase);
    evaluator.evaluate({ ...overTheWire(collector.finish(listed, () => false, now)), sinks: [], missing: [] });
    const saved = evaluator.save();
    const { user, system } = process.cpuUsage(before);
    if (round >= 0) times.push((user + system) / 1000);
    await store.commit(saved.changes);
    saved.committed();
  }
  const { incidents } = await evaluator.incidents({ state: "open" });
  assert.deepEqual(incidents.map(({ cause }) => cause).sort(), causes);
  await store.close();
  report(`${count(changes.length)} changed series, ${work}`, "ms", {
    median: median(times),
    slowest: Math.max(...times),
  });
}

const calm = changesOf((i) => (i % 5 === 0 ? "version_conflict" : undefined));
const storm = changesOf((i) => ["version_conflict", "queue_full", "other"][i % 3]);
await measure("with version conflicts", calm, []);
await measure("when every index fails on every node", storm, ["other", "queue_full"]);
await measure("the same through a fleet's JSON", storm, ["other", "queue_full"], (value) =>
  JSON.parse(JSON.stringify(value)),
);
