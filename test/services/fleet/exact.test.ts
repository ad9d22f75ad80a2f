// The totals stay exact through every way in which a gateway or the broker can come and go.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { startKafka, startPrometheus } from "../../servers/index.js";
import { cumulative, delta, exportOf, point } from "../../support/exports.ts";
import { seeded } from "../../support/seeded.ts";
import { createTopic } from "../../support/topic.ts";
import { fleetOn, SLOWLY, whole } from "./fleet.ts";

const SOURCES = 200;
const STATUSES = [201, 400, 429];

// Each wait has a limit of its own, which catches a hang. On a busy machine their sum exceeds the usual one for a test.
vi.setConfig({ testTimeout: 1_200_000 });

/** Even sources send cumulative values, and restart now and then. Odd ones send deltas. */
function source(number, counted) {
  const random = seeded(number + 1);
  const node = `n${number}`;
  let [start, time, values] = [0, 0, STATUSES.map(() => 0)];
  return () => {
    if (number % 2 === 1 || (random() < 0.05 && start < time - 2)) [start, values] = [time, STATUSES.map(() => 0)];
    time += 1;
    for (const series of STATUSES.keys()) {
      const added = Math.ceil(random() * 5);
      values[series] += added;
      counted[node] = (counted[node] ?? 0) + added;
    }
    const points = STATUSES.map((status, series) => point(start, time, values[series], { status }));
    return exportOf(node, (number % 2 === 0 ? cumulative : delta)("outturn.items", ...points));
  };
}

const sumOf = (values) => values.reduce((sum, value) => sum + Number(value), 0);

test("200 sources, while a gateway is killed and loses its disk, one is paused, one joins and the broker restarts", async () => {
  const [kafka, prometheus] = await Promise.all([startKafka(), startPrometheus()]);
  onTestFinished(() => Promise.all([kafka.close(), prometheus.close()]));
  const records = await createTopic(kafka.brokers);
  const fleet = fleetOn(kafka.brokers[0], {
    from: { partitions: 8, sessionTimeout: "6s" },
    gateway: { interval: "1s" },
    sinks: {
      prometheus: { type: "prometheus", url: prometheus.writeUrl },
      kafka: { type: "kafka", brokers: kafka.brokers, topic: records.topic },
    },
  });
  const [killed, paused, steady] = await Promise.all([fleet.start(), fleet.start(), fleet.start()]);
  await whole(killed, paused, steady);
  const balanced = [killed, paused, steady];
  let producer = await fleet.producer();

  const random = seeded(7);
  const anyGateway = () => balanced[Math.floor(random() * balanced.length)].urls.http;
  const [counted, faults, statuses] = [{}, [], new Set()];
  let state = "sending";
  let highest = 0;
  onTestFinished(() => {
    state = "over";
  });

  /** A fifth of the sources go by the input topic, with no key. The others reach any gateway, dead ones included. */
  async function deliver(number, body) {
    if (number % 5 === 0) return producer.send({ topic: fleet.topic, messages: [{ value: Buffer.from(body) }] });
    const response = await fetch(`${anyGateway()}/v1/metrics`, {
      method: "POST",
      headers: { "content-type": "application/x-protobuf" },
      body,
      signal: AbortSignal.timeout(3000),
    });
    statuses.add(response.status);
    if (!response.ok) throw new Error(await response.text());
  }

  async function keepSending(number) {
    const next = source(number, counted);
    while (state === "sending") {
      const body = next();
      while (
        state !== "over" &&
        !(await deliver(number, body).then(
          () => true,
          () => false,
        ))
      )
        await sleep(500);
      await sleep(500 + random() * 1000);
    }
  }

  /** An answer that does not say that it is incomplete is never lower than one that was given before it was asked. */
  async function read(url) {
    const floor = highest;
    const response = await fetch(`${url}/api/query?metric=outturn.items`).catch(() => undefined);
    const answer = await response?.json().catch(() => undefined);
    if (!answer) return;
    if (!response.ok) return answer.error.type === "incomplete_exception" || faults.push(answer);
    const total = answer.rows[0]?.value ?? 0;
    if (total < floor) faults.push(`${url} gave ${total} after ${floor}`);
    highest = Math.max(highest, total);
  }

  async function keepReading() {
    const readings = [];
    for (; state === "sending"; await sleep(100)) readings.push(read(anyGateway()));
    await Promise.all(readings);
  }

  const rises = () => expect.poll(() => highest, SLOWLY).toBeGreaterThan(highest + 3000);
  const workers = [...Array.from({ length: SOURCES }, (_, number) => keepSending(number)), keepReading()];
  await rises();

  await killed.stop("SIGKILL");
  rmSync(join(killed.cwd, "data"), { recursive: true });
  const [refusal, partial] = await Promise.all([
    steady.ask("/_nodes/stats/indices/indexing"),
    steady.ask("/_nodes/stats/indices/indexing?allow_incomplete"),
  ]);
  expect([refusal.status, (await refusal.json()).error.reason]).toEqual([503, expect.stringMatching(/partition \d/)]);
  expect([partial.status, partial.headers.get("outturn-incomplete")]).toEqual([
    200,
    expect.stringMatching(/partition \d/),
  ]);
  expect((await partial.json()).incomplete).toContainEqual(expect.stringMatching(/^partition \d$/));
  await whole(paused, steady);
  await rises();

  paused.child.kill("SIGSTOP");
  await whole(steady);
  await rises();
  // These wait in its socket, and are the first thing that it sees when it wakes.
  const waiting = [1, 2, 3].map(() => read(paused.urls.http));
  paused.child.kill("SIGCONT");
  await Promise.all(waiting);
  await whole(paused, steady);
  expect(paused.stderr).toContain("the group has put this gateway out");
  await rises();

  const fourth = await fleet.start();
  balanced.push(fourth);
  await whole(paused, steady, fourth);
  await rises();

  await kafka.stop("SIGKILL");
  await expect.poll(async () => (await steady.ask("/readyz")).status, SLOWLY).toBe(503);
  await expect.poll(() => steady.stderr, SLOWLY).toContain("a partition is not served");
  await kafka.start();
  producer = await fleet.producer();
  await whole(paused, steady, fourth);
  await rises();

  state = "finishing";
  await Promise.all(workers);
  expect(faults).toEqual([]);
  expect([...statuses].sort()).toEqual([200, 503]);
  expect(Object.keys(counted)).toHaveLength(SOURCES);
  for (const gateway of [paused, steady, fourth]) {
    await expect.poll(() => gateway.by("outturn.items", "node"), SLOWLY).toEqual(counted);
    expect(await gateway.by("outturn.items", "node", "&duration=1h")).toEqual(counted);
  }

  const inPrometheus = async (query, label) =>
    Object.fromEntries((await prometheus.query(query)).map(({ metric, value }) => [metric[label], Number(value[1])]));
  await expect.poll(() => inPrometheus("sum by (instance) (outturn_items_total)", "instance"), SLOWLY).toEqual(counted);
  const sums = await inPrometheus("sum by (partition) (outturn_cluster_items_total)", "partition");
  expect(Object.keys(sums).sort()).toEqual(["0", "1", "2", "3", "4", "5", "6", "7"]);
  expect(sumOf(Object.values(sums))).toBe(sumOf(Object.values(counted)));
  // With one writer for each series, none ever falls.
  expect(await prometheus.query('resets({__name__="outturn_items_total"}[1h]) > 0')).toEqual([]);
  expect(await prometheus.query("resets(outturn_cluster_items_total[1h]) > 0")).toEqual([]);

  const stores = new Set();
  async function delivered() {
    const [seen, increases] = [new Map(), {}];
    for (const { value } of await records.read()) {
      const record = JSON.parse(value);
      if (seen.has(record.id) && seen.get(record.id) !== String(value)) faults.push(`${record.id} has two contents`);
      if (!seen.has(record.id) && record.metric === "outturn.items") {
        increases[record.node] = (increases[record.node] ?? 0) + record.increase;
        stores.add(record.id.split(":")[0]);
      }
      seen.set(record.id, String(value));
    }
    return increases;
  }
  await expect.poll(delivered, { ...SLOWLY, interval: 2000 }).toEqual(counted);
  expect([faults, stores.size]).toEqual([[], 8]);
  expect(await Promise.all([paused, steady, fourth].map((gateway) => gateway.stop()))).toEqual([0, 0, 0]);
});
