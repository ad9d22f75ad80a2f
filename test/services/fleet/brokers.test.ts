// The totals stay exact while leaders and coordinators move between brokers.
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { startKafkaCluster } from "../../servers/index.js";
import { delta, exportOf, point } from "../../support/exports.ts";
import { fleetOn, post, SLOWLY, whole } from "./fleet.ts";

const SOURCES = 20;
const PARTITIONS = 3;

const sumOf = (values) => values.reduce((sum, value) => sum + value, 0);

test("three brokers hang, stop or are killed in turn under load, and then the totals are restored from them", async () => {
  const kafka = await startKafkaCluster();
  onTestFinished(kafka.close);
  const fleet = fleetOn(kafka.brokers.join(","), {
    from: { partitions: PARTITIONS, sessionTimeout: "6s" },
    gateway: { interval: "500ms" },
    sinks: { stdout: { type: "stdout" } },
  });
  const gateways = await Promise.all([fleet.start(), fleet.start()]);
  await whole(...gateways);

  const [counted, faults] = [{}, []];
  let state = "sending";
  let highest = 0;
  onTestFinished(() => {
    state = "over";
  });

  /** Deltas, since a later cumulative value would make up for one that was lost. */
  async function keepSending(number) {
    const node = `n${number}`;
    for (let time = 1; state === "sending"; time++) {
      const body = exportOf(node, delta("outturn.items", point(time - 1, time, time)));
      counted[node] = (counted[node] ?? 0) + time;
      for (let taken = false; !taken && state !== "over"; await sleep(250)) {
        const response = await post(gateways[(number + time) % 2], body).catch(() => undefined);
        await response?.arrayBuffer();
        taken = response?.ok;
      }
    }
  }

  async function keepReading() {
    for (let turn = 0; state === "sending"; await sleep(100)) {
      const { rows } = await gateways[turn++ % 2].get("/api/query?metric=outturn.items").catch(() => ({}));
      if (!rows) continue;
      const total = rows[0]?.value ?? 0;
      if (total < highest) faults.push(`${total} after ${highest}`);
      highest = Math.max(highest, total);
    }
  }

  /** Until a whole answer has more than had been sent. */
  const flows = () => expect.poll(() => highest, SLOWLY).toBeGreaterThan(sumOf(Object.values(counted)));

  /** Until every replica is in sync, and every partition is back with its first leader. */
  async function healed() {
    const admin = await fleet.admin();
    const standing = async () => {
      const partitions = (await admin.fetchTopicMetadata()).topics.flatMap((topic) => topic.partitions);
      return partitions.filter(({ isr, leader, replicas }) => isr.length < 3 || leader !== replicas[0]);
    };
    await expect.poll(standing, SLOWLY).toEqual([]);
    await admin.disconnect();
  }

  const workers = [...Array.from({ length: SOURCES }, (_, number) => keepSending(number)), keepReading()];
  await flows();
  // The one that hangs is the first that the gateways know.
  for (const [i, signal] of ["SIGSTOP", "SIGTERM", "SIGKILL"].entries()) {
    if (signal === "SIGSTOP") process.kill(kafka.nodes[i].pid, signal);
    else await kafka.nodes[i].stop(signal);
    await flows();
    await kafka.nodes[i].stop("SIGKILL");
    if (i === 2) break;
    await kafka.nodes[i].start();
    await healed();
  }
  state = "finishing";
  await Promise.all(workers);
  for (const gateway of gateways) await expect.poll(() => gateway.by("outturn.items", "node"), SLOWLY).toEqual(counted);
  expect(await Promise.all(gateways.map((gateway) => gateway.stop()))).toEqual([0, 0]);

  // It has no cache, and one broker is still away.
  const heir = await fleet.start();
  await expect.poll(() => heir.by("outturn.items", "node"), SLOWLY).toEqual(counted);
  expect(await heir.stop()).toBe(0);

  // A new fleet does not settle for the brokers that happen to be up.
  const early = await fleetOn(kafka.brokers.join(",")).start();
  await expect.poll(() => early.stderr, SLOWLY).toContain("is to have 3 replicas, and 2 brokers are up");

  const [seen, increases] = [new Map(), {}];
  for (const record of [...gateways, heir].flatMap((gateway) => gateway.records())) {
    if (record.metric !== "outturn.items") continue;
    if (seen.has(record.id)) expect(record).toEqual(seen.get(record.id));
    else increases[record.node] = (increases[record.node] ?? 0) + record.increase;
    seen.set(record.id, record);
  }
  expect([increases, faults]).toEqual([counted, []]);
});
