import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { Batches, counter, OTHER_TYPES } from "../../packages/sinks/src/contract/batches.ts";
import { checkSink, PermanentError, sinkContract } from "../../packages/sinks/src/index.ts";
import { startPrometheus, startVictoriaMetrics } from "../servers/index.js";
import { asNewest, keptLog, openSink, troublesOf } from "../support/sinks.ts";

const servers = {};

beforeAll(async () => {
  servers.prometheus2 = await startPrometheus();
  servers.prometheus3 = await startPrometheus({ version: 3 });
  servers.victoria = await startVictoriaMetrics();
});
afterAll(() => Promise.all(Object.values(servers).map((server) => server.close())));

const open = (server, settings = {}, log = undefined) =>
  openSink({ type: "prometheus", url: server.writeUrl, ...settings }, { log });

async function valuesOf(server, query) {
  const result = await server.query(query);
  return result.map(({ value }) => Number(value[1]));
}

async function samplesOf(server, selector) {
  const [series] = await server.query(`${selector}[5m]`);
  return series?.values.map(([, value]) => Number(value));
}

describe.each([
  ["prometheus2", 1, false],
  ["prometheus2", 2, true],
  ["prometheus3", 1, false],
  ["prometheus3", 2, false],
  ["victoria", 1, false],
  ["victoria", 2, true],
])("%s, asked for remote write %i", (name, version, fallsBack) => {
  const server = () => servers[name];

  test.each(
    sinkContract({
      open: async () => (await open(server(), { version })).sink,
      async totalOf({ cluster, node, attributes }) {
        const labels = Object.entries({ job: cluster, instance: node, ...attributes });
        const matchers = labels.map(([label, value]) => `${label}=${JSON.stringify(String(value))}`);
        return (await valuesOf(server(), `outturn_items_total{${matchers}}`))[0];
      },
      ...(name === "prometheus2" && version === 1 && troublesOf(server)),
    }),
  )("$name", ({ run }) => run());

  test("holds totals, sums, histograms and target_info under their translated names", async () => {
    const log = keptLog();
    const sink = await open(server(), { version, externalLabels: { replica: "a" } }, log);
    const batches = new Batches();
    const { cluster } = batches;
    const attributes = { status: 429, "http.route": "/x", job: "mine", Zone: "b" };
    const sums = [{ type: "counter", metric: "outturn.items", cluster, attributes, value: 5, increase: 5 }];
    const batch = { ...batches.next([counter(attributes, 5), ...OTHER_TYPES]), sums, partition: "3" };
    await sink.send(asNewest(batch, { resource: { "host.name": "h1", "service.name": cluster } }));

    const stored = async () => {
      const result = await server().query(`{job="${cluster}",replica="a",__name__!~"payload.*"}`);
      const text = ({ __name__, job, replica, ...labels }) => `${__name__} ${Object.entries(labels).sort().join(" ")}`;
      return Object.fromEntries(result.map(({ metric, value }) => [text(metric), Number(value[1])]));
    };
    await expect.poll(stored).toEqual({
      "outturn_items_total Zone,b exported_job,mine http_route,/x instance,n1 status,429": 5,
      "outturn_cluster_items_total Zone,b exported_job,mine http_route,/x partition,3 status,429": 5,
      "queue_depth instance,n1": -1.5,
      "outturn_request_duration_seconds_bucket action,bulk_action instance,n1 le,0.1": 3,
      "outturn_request_duration_seconds_bucket action,bulk_action instance,n1 le,1": 5,
      "outturn_request_duration_seconds_bucket action,bulk_action instance,n1 le,+Inf": 6,
      "outturn_request_duration_seconds_sum action,bulk_action instance,n1": 2.5,
      "outturn_request_duration_seconds_count action,bulk_action instance,n1": 6,
      "target_info host_name,h1 instance,n1": 1,
    });
    for (const metric of ["outturn_items_total", "outturn_cluster_items_total"]) {
      await expect.poll(() => samplesOf(server(), `${metric}{job="${cluster}"}`)).toEqual([0, 5]);
    }
    expect(log.lines.length).toBe(fallsBack ? 1 : 0);
    expect(await checkSink(sink)).toEqual({ ok: true, message: "answers" });
  });

  test("ends a series and its node's target_info", async () => {
    const sink = await open(server(), { version });
    const batches = new Batches();
    const first = asNewest(batches.next([counter({}, 1), { ...counter({}, 2), node: "n2" }, OTHER_TYPES[1]]));
    await sink.send(first);
    const instances = async () => (await server().query(`{job="${batches.cluster}"}`)).map((s) => s.metric.instance);
    await expect.poll(instances).toContain("n1");

    const ended = first.records.filter(({ node }) => node === "n1").map((gone) => ({ ...gone, value: gone.total }));
    await sink.send(asNewest({ ...batches.next([{ ...counter({}, 1, 3), node: "n2" }]), ended }));
    await expect.poll(instances).toEqual(["n2", "n2"]);
  });
});

describe.each([
  ["prometheus2", 1],
  ["prometheus3", 2],
])("%s, by remote write %i", (name, version) => {
  test.each([
    ["as it is", {}, 2 ** 1, 2 ** 2.5],
    [
      "at the finest scale that Prometheus has",
      { scale: 10, positive: { offset: 1024, counts: [2, 0, 3] } },
      2,
      2.0055,
    ],
  ])("holds an exponential histogram %s", async (_, change, lower, upper) => {
    const batches = new Batches();
    const total = { ...OTHER_TYPES[2].total, ...change };
    await (await open(servers[name], { version })).send(batches.next([{ ...OTHER_TYPES[2], total, increase: total }]));
    const [{ histogram }] = await servers[name].query(`payload_size{job="${batches.cluster}"}`);
    const buckets = histogram[1].buckets.map((bucket) => bucket.slice(1).map(Number));
    const positive = buckets.filter(([from]) => from > 0);
    expect(histogram[1]).toMatchObject({ count: "7", sum: "20.5" });
    expect(buckets[0][1]).toBeLessThan(0);
    expect(positive[0][0]).toBeCloseTo(lower, 3);
    expect(positive.at(-1)[1]).toBeCloseTo(upper, 3);
    expect(positive.reduce((sum, [, , count]) => sum + count, 0)).toBe(5);
  });

  test("a backlog that is too old is dropped, and the next batch arrives after its zero", async () => {
    const sink = await open(servers[name], { version });
    const batches = new Batches();
    await sink.send(batches.next([counter({ index: "other" }, 1)]));
    const [since, time] = [10_805_000, 10_800_000].map((age) => new Date(Date.now() - age).toISOString());
    const old = sink.send({ ...batches.next([counter({ index: "a" }, 2)]), since, time });
    await expect(old).rejects.toMatchObject({ name: "PermanentError", dropped: 1 });
    await sink.send(asNewest(batches.next([counter({ index: "a" }, 1, 3)])));
    expect(await samplesOf(servers[name], `outturn_items_total{job="${batches.cluster}",index="a"}`)).toEqual([0, 3]);
  });

  test("one series that is out of order takes no other down with it", async () => {
    const sink = await open(servers[name], { version });
    const batches = new Batches();
    const entries = Array.from({ length: 300 }, (_, n) => counter({ index: `i${n}` }, 1));
    const [earlier, later] = [batches.next(entries), batches.next([counter({ index: "i170" }, 1)])];
    await sink.send(later);

    const error = await sink.send(asNewest(earlier)).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(PermanentError);
    expect(error).toMatchObject({ dropped: 1, message: expect.stringContaining("out of order") });
    const all = `outturn_items_total{job="${batches.cluster}"}`;
    expect(await valuesOf(servers[name], `sum(${all})`)).toEqual([300]);
    expect(await valuesOf(servers[name], `sum(count_over_time(${all}[5m]))`)).toEqual([600]);
  });
});

test("without native histograms, VictoriaMetrics gets the count and sum", async () => {
  const batches = new Batches();
  await (await open(servers.victoria, { nativeHistograms: false })).send(batches.next([OTHER_TYPES[2]]));
  const of = (part) => `payload_size_${part}{job="${batches.cluster}"}`;
  await expect.poll(() => valuesOf(servers.victoria, `${of("sum")} * ${of("count")}`)).toEqual([20.5 * 7]);
});

test("a check fails on a path that takes no writes", async () => {
  const sink = await open(servers.prometheus2, { url: `${servers.prometheus2.url}/api/v1/wrong` });
  expect(await checkSink(sink)).toEqual({ ok: false, message: expect.stringMatching(/answered 40[45]/) });
});
