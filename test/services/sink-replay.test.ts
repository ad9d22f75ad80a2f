// Two partitions count the same exports on one clock, which the test moves, so their batches have the same times and
// their graphs can be compared point for point. Each writes to a real Prometheus of its own.
import { systemClock } from "@outturn/runtime";
import { expect, onTestFinished, test } from "vitest";
import { openStore } from "../../packages/gateway/src/store/lmdb-store.ts";
import { startPrometheus } from "../servers/index.js";
import { scratchFolder } from "../support/command.ts";
import { dashboards } from "../support/deployment.ts";
import { buckets, delta, gauge, histogramDelta, point } from "../support/exports.ts";
import { testPartition } from "../support/partition.ts";
import { openSink, startReceiver } from "../support/sinks.ts";

const INTERVAL_S = 5;
const PATIENTLY = { timeout: 60_000, interval: 5 };
const VARIABLES = { cluster: "prod", node: ".*", index: ".*", gateway: ".*", __rate_interval: "20s" };

/** Every query on the dashboards about a cluster. The gateway's own graphs show its troubles, as they should. */
const QUERIES = [...new Set(JSON.stringify(dashboards).match(/"expr":"(?:[^"\\]|\\.)*"/g))]
  .map((pair) => JSON.parse(`{${pair}}`).expr.replace(/\$(\w+)/g, (_, name) => VARIABLES[name]))
  .filter((query) => query.includes('job="prod"'));

/** A gateway's partition and its Prometheus, with a front between them that checks a token. */
async function startSite(start) {
  const prometheus = await startPrometheus();
  onTestFinished(() => prometheus.close());
  const site = { prometheus, isTokenGood: true, now: start };
  const front = await startReceiver(async ({ headers, body }) => {
    if (!site.isTokenGood) return { status: 401, body: "The token has expired." };
    const own = { "content-type": headers["content-type"], "content-encoding": "snappy" };
    const answer = await fetch(prometheus.writeUrl, { method: "POST", headers: own, body }).catch(() => undefined);
    return answer ? { status: answer.status, body: await answer.text() } : { status: 502 };
  });
  const clock = {
    now: () => site.now,
    elapsed: systemClock.elapsed,
    // Back-offs are cut short. The checkpoint timer and the deadlines, which are whole seconds, never fire.
    after: (ms, callback) => (ms > 0 && ms % 1000 === 0 ? () => {} : systemClock.after(Math.min(ms, 20), callback)),
  };
  const sinks = [await openSink({ type: "prometheus", url: front.url })];
  const folder = scratchFolder();
  const rig = await testPartition({ sinks, clock, random: () => 0.123, openStore: () => openStore(folder) });
  const status = () => rig.partition.sinks()[0];
  return Object.assign(site, {
    rig,
    status,
    caughtUp: () => expect.poll(() => status().lag.batches, PATIENTLY).toBe(0),
    failsWith: (text) => expect.poll(() => status().last_error?.message, PATIENTLY).toContain(text),
    /** The next run shares no memory with this one. */
    async restart() {
      await rig.partition.abandon();
      sinks[0] = await openSink({ type: "prometheus", url: front.url });
      await rig.start();
    },
  });
}

/** Steady successes, with a pause now and then, and the errors that the round is given. */
function metricsOf(round, node, errors) {
  const at = (value, attributes) => point(round, round + 1, value, attributes);
  const action = "bulk_action";
  const both = (value, labels) => [
    delta("outturn.items", at(value, { action, operation: "index", index: "logs", ...labels })),
    delta("outturn.requests", at(value, { action, ...labels })),
  ];
  const duration = histogramDelta(
    "outturn.request.duration",
    at(buckets([0.1, 1], [9, round % 3, 0], 1.5), { action }),
  );
  return [
    gauge("outturn.sidecar.connections", at(round >> 3)),
    ...(round % 9 < 6 ? [...both(40 + round, { outcome: "success", status: 201 }), { ...duration, unit: "s" }] : []),
    ...(node === "n1" ? errors.flatMap(([count, outcome, status]) => both(count, { outcome, status })) : []),
  ];
}

test("an outage, an expired token and a restart leave the graphs as they would have been", async () => {
  // After the stores are made, and so that the run ends within the ten minutes that a sample may be ahead.
  const start = Math.ceil(Date.now() / 1000) * 1000 + 180_000;
  const sites = await Promise.all([startSite(start), startSite(start)]);
  const [control, troubled] = sites;
  let round = 0;
  let errorCount = 0;
  async function rounds(count, errors = []) {
    for (const end = round + count; round < end; round++) {
      for (const [added] of errors) errorCount += added;
      for (const site of sites) {
        for (const node of ["n1", "n2"]) await site.rig.send(node, ...metricsOf(round, node, errors));
        site.now += INTERVAL_S * 1000;
        await site.rig.partition.checkpoint();
      }
      await control.caughtUp();
    }
  }

  await rounds(2, [[3, "server_error", 500]]);
  await rounds(6);
  await troubled.caughtUp();

  await troubled.prometheus.stop();
  await rounds(1, [[7, "rejected", 429]]);
  await troubled.failsWith("502");
  await rounds(6);
  await rounds(1, [[500, "server_error", 500]]);
  const burstTime = control.now;
  await rounds(5);
  await troubled.prometheus.start();
  await troubled.caughtUp();

  troubled.isTokenGood = false;
  await rounds(1, [[100, "client_error", 400]]);
  await troubled.failsWith("401");
  await rounds(6);
  await rounds(1, [[60, "server_error", 500]]);
  await rounds(6);
  troubled.isTokenGood = true;
  await troubled.caughtUp();
  await rounds(2);
  await troubled.caughtUp();
  expect(troubled.status().dropped_records).toBe(0);

  // The restart comes with a backlog, which the next run has to replay from the outbox alone.
  const backlogTime = control.now;
  troubled.isTokenGood = false;
  await rounds(6);
  await rounds(1, [
    [30, "rejected", 429],
    [9, "server_error", 503],
  ]);
  await rounds(5);
  await troubled.restart();
  await rounds(5);
  await rounds(1, [[11, "client_error", 400]]);
  troubled.isTokenGood = true;
  await rounds(5);
  await troubled.caughtUp();
  expect(troubled.status().dropped_records).toBe(0);

  const graph = async ({ prometheus }, query, end) => {
    const lines = await prometheus.queryRange(query, { start, end, step: "2.5" });
    const pointsOf = ({ metric, values }) =>
      values.map(([time, value]) => [`${JSON.stringify(metric)} ${time}`, value]);
    return new Map(lines.flatMap(pointsOf));
  };
  // Prometheus adds series up in no fixed order, which can change the last digits, or leave 1e-16 of a difference.
  const isSame = (a, b) => a === b || Math.abs(a - b) <= 1e-12 * Math.max(1, Math.abs(a));
  let drawn = 0;
  for (const query of QUERIES) {
    // What a gauge was before its first change in a backlog is known only to the run that made the backlog.
    const end = /\b(?:rate|increase)\(/.test(query) ? control.now : backlogTime;
    const expected = await graph(control, query, end);
    const actual = await graph(troubled, query, end);
    const points = [...new Set([...expected.keys(), ...actual.keys()])].map((at) => [
      at,
      expected.get(at),
      actual.get(at),
    ]);
    expect(
      points.filter(([, a, b]) => !isSame(a, b)),
      query,
    ).toEqual([]);
    if (expected.size > 0) drawn++;
  }
  expect(drawn).toBeGreaterThan(25);

  const valueAt = async (query, time) => Number((await troubled.prometheus.query(query, { time }))[0].value[1]);
  const burst = 'sum(increase(outturn_items_total{status="500"}[20s]))';
  expect(await valueAt(burst, burstTime + 1000)).toBeGreaterThanOrEqual(500);
  for (const metric of ["outturn_items_total", "outturn_cluster_items_total"]) {
    const errors = `${metric}{outcome!="success"}`;
    const risen = `sum(max_over_time(${errors}[1h]) - min_over_time(${errors}[1h]))`;
    expect(await valueAt(risen, control.now)).toBe(errorCount);
    const whole = `sum(increase(${metric}[1h]))`;
    const [{ value }] = await control.prometheus.query(whole, { time: control.now });
    expect(await valueAt(whole, control.now)).toBeCloseTo(Number(value[1]), 6);
  }
}, 180_000);
