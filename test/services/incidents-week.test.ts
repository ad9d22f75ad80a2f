// A week of a cluster's life, in intervals of five seconds, at the default settings.
import { expect, test } from "vitest";
import { Scene } from "../support/scene.ts";

const [MINUTE, HOUR, DAY] = [60, 3600, 86_400];

/** Much faster than fast-check's stream, which matters for the millions of draws of a week. */
function lehmer(seed) {
  let state = seed;
  return () => {
    state = (state * 48_271) % 2_147_483_647;
    return state / 2_147_483_647;
  };
}

/** `faults` may take the place of an interval's writes to `audit`, by returning true. */
async function week(seed, faults = () => false) {
  const scene = new Scene();
  const random = lehmer(seed);
  const about = (mean) => Math.floor(mean * (0.5 + random()) + random());
  const latency = (seconds) => seconds * (0.5 + random()) * (random() < 0.002 ? 300 : 1);
  const seen = { bursts: 0, deploys: 0, restarts: 0 };
  let burstUntil = 0;

  function deploy(ofDay) {
    // One sidecar after another. The first says goodbye, and the others are killed.
    for (const [i, node] of [...scene.nodes.values()].entries()) {
      const at = ofDay - 14 * HOUR - i * MINUTE;
      if (at === 0) node.state = i === 0 ? "left" : "silent";
      if (at === 0 && i > 0) scene.plugin(node.node, "opensearch", 2);
      if (at === 25) node.state = "live";
      if (at === 50) scene.plugin(node.node, "opensearch", 0);
      if (at === 50) seen.deploys++;
    }
  }

  function live() {
    const now = scene.seconds;
    const [day, ofDay, ofHour] = [Math.floor(now / DAY), now % DAY, now % HOUR];
    deploy(ofDay);
    const nodes = [...scene.nodes.values()].filter(({ state }) => state === "live");
    const via = () => nodes[Math.floor(random() * nodes.length)].node;
    const load = 0.02 + Math.max(0, Math.sin(((ofDay - 6 * HOUR) / (16 * HOUR)) * Math.PI)) * (day > 4 ? 0.3 : 1);
    const inBatch = ofHour < 10 * MINUTE;

    // Two clients write orders until one leaves, and replies are slower by day and during the batch job.
    const slower = (1 + load) * (inBatch ? 2 : 1);
    scene.write(via(), "orders", 1 + about(200 * load), { bulks: 5, seconds: latency(0.02 * slower) });
    if (day < 3) scene.write(via(), "orders", 1 + about(400 * load), { bulks: 5, seconds: latency(0.02 * slower) });
    if (now > burstUntil && random() < 1 / 2000) {
      burstUntil = now + 30 + random() * 8 * MINUTE;
      seen.bursts++;
    }
    scene.write(via(), "orders", now < burstUntil ? 2000 : about(20 * load), { cause: "version_conflict" });
    scene.search(via(), "catalog", about(40 * load), { seconds: latency(0.01 * slower) });
    if (inBatch) {
      scene.write(via(), "orders", 20_000, { bulks: 4, seconds: latency(1.5) });
      scene.write(via(), "reports", 5000, { seconds: latency(1) });
      scene.search(via(), "reports", 2, { seconds: latency(2) });
    }
    // Daily rollovers: of a name that is folded, with a slow first bulk, and of one that is not.
    scene.write(via(), "logs-*", 1 + about(500 * load), { seconds: ofDay < 10 ? 3 : latency(0.05) });
    scene.write(via(), `graylog_${day}`, 50);
    if (now > 2.4 * DAY) scene.write(via(), "newcomer", 1 + about(10));
    // A writer that comes by chance, about six times a minute.
    if (random() < 0.4) scene.write(via(), "signups", 1);
    if (random() < 1 / 3000) scene.search(via(), "catalog", 1, { cause: "bad_query" });
    if (random() < 1 / 1000) scene.search(via(), "catalog", 1, { cause: "client_left" });
    if (!faults(scene)) scene.write(via(), "audit", 2);
  }

  for (let half = 0; half < 14; half++) {
    await scene.run((half + 1) * (DAY / 2) - scene.seconds, live);
    if (half % 4 !== 2) continue;
    scene.restart(20 * MINUTE);
    seen.restarts++;
  }
  expect(seen).toMatchObject({ deploys: 21, restarts: 3 });
  expect(seen.bursts).toBeGreaterThan(20);
  return scene;
}

test("a week of ordinary life opens no incident", async () => {
  expect((await week(1)).notices).toEqual([]);
});

test("faults in the same week each open one in time, and close", async () => {
  const rejected = { cause: "queue_full", subject: "write", at_node: "n3", outcome: "rejected" };
  const FAULTS = [
    ["mapping_conflict", 0.4, 10, (scene) => void scene.write("n1", "orders", 1, { cause: "mapping_conflict" })],
    ["queue_full", 1.4, 10, (scene) => void scene.write("n1", "orders", 30, rejected)],
    ["slow", 2.4, 60, (scene) => void scene.search("n1", "catalog", 5, { seconds: 3 })],
    ["traffic_stopped", 3.1, 120, () => true],
    ["engine_hung", 4.4, 20, (scene) => void scene.says("n2", { "engine.hung": 1 })],
    [
      "version_conflict",
      5.4,
      16 * MINUTE,
      (scene) => void scene.write("n1", "logs-*", 900, { cause: "version_conflict" }),
    ],
  ];
  const startOf = (day) => Math.round(day * DAY);
  const scene = await week(1, (acted) => {
    acted.says("n2", { "engine.hung": 0 });
    const fault = FAULTS.find(([, day]) => acted.seconds > startOf(day) && acted.seconds <= startOf(day) + 20 * MINUTE);
    return fault?.[3](acted);
  });
  expect(scene.notices.map(({ notice, incident }) => `${notice} ${incident.cause}`)).toEqual(
    FAULTS.flatMap(([cause]) => [`opened ${cause}`, `closed ${cause}`]),
  );
  const secondsOf = ({ time }) => scene.seconds - (scene.now - Date.parse(time)) / 1000;
  for (const [i, [, day, within]] of FAULTS.entries()) {
    expect(secondsOf(scene.notices[2 * i]) - startOf(day)).toBeLessThanOrEqual(within);
    expect(secondsOf(scene.notices[2 * i + 1]) - startOf(day) - 20 * MINUTE).toBeLessThanOrEqual(120);
  }
});

test("a writer that keeps office hours opens one on its first evening, and none once it has a yesterday", async () => {
  const scene = new Scene();
  await scene.run(8 * DAY, () => {
    const [day, ofDay] = [Math.floor(scene.seconds / DAY), scene.seconds % DAY];
    if (day % 7 < 5 && ofDay > 9 * HOUR && ofDay < 17 * HOUR + (day % 3) * 20 * MINUTE) scene.write("n1", "crm", 1);
  });
  expect(scene.told()).toEqual(["opened traffic_stopped", "closed traffic_stopped"]);
});
