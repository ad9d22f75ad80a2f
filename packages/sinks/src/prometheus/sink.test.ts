// What a real receiver would not show: the bytes on the wire, and faults on demand.
import fc from "fast-check";
import { expect, test } from "vitest";
import { decode, hexOf, numberOf } from "../../../../test/support/remote-write.ts";
import { asNewest, openSink, startReceiver } from "../../../../test/support/sinks.ts";
import { Batches, counter, OTHER_TYPES } from "../contract/batches.ts";
import { labelsOf } from "./names.ts";

const seriesIn = (requests) => requests.flatMap((request) => decode(request).series);
const many = (size) => Array.from({ length: size }, (_, n) => counter({ n }, 1, 2));

async function start(settings = {}, answer = undefined) {
  const receiver = await startReceiver(answer);
  return { ...(await openSink({ type: "prometheus", url: receiver.url, ...settings })), requests: receiver.requests };
}

test("the hand-written bytes decode to each series' labels, in byte order, and its value", async () => {
  const { send, requests } = await start({ externalLabels: { replica: "a" } });
  const key = fc.oneof(fc.constantFrom("Zone", "ip", "job", "instance", "replica", "z"), fc.string({ unit: "binary" }));
  const text = fc.string({ unit: "grapheme", size: "medium" });
  const entry = fc.record({
    attributes: fc.dictionary(key, text, { maxKeys: 5 }),
    node: text,
    value: fc.double({ noNaN: true }),
  });
  await fc.assert(
    fc.asyncProperty(fc.array(entry, { minLength: 1 }), async (entries) => {
      const batches = new Batches();
      await send(batches.next(entries.map((own) => ({ type: "gauge", metric: "m", ...own }))));
      const expected = entries.map(({ attributes, node, value }) => {
        const own = labelsOf(attributes, (name) => ["job", "instance", "replica"].includes(name));
        const all = [...own, ["__name__", "m"], ["job", batches.cluster], ["instance", node], ["replica", "a"]];
        all.sort(([a], [b]) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
        return [all.filter(([, filled]) => filled), value];
      });
      const pairs = (labels) => labels.map(({ name, value }) => [name, value]);
      const sent = seriesIn(requests.splice(0));
      expect(sent.map(({ labels, samples }) => [pairs(labels), numberOf(samples[0])])).toEqual(expected);
    }),
    { seed: 2, numRuns: 40 },
  );
});

test.each([
  ["a second before it", 5000, 1000],
  ["a second before it after a long stop", 7_200_000, 1000],
  ["after the batch before", 100, 50],
])("a new counter's zero goes %s, in a request of its own", async (_, gap, lead) => {
  const { send, requests } = await start();
  const batch = new Batches().next([counter({ is: "new" }, 3), counter({ is: "old" }, 3, 4)]);
  const time = Date.parse(batch.time);
  await send({ ...batch, since: new Date(time - gap).toISOString() });
  const samples = requests.map((request) =>
    decode(request).series.map(({ samples: [one] }) => [time - one.time, numberOf(one)]),
  );
  expect(samples).toEqual([
    [[lead, 0]],
    [
      [0, 3],
      [0, 4],
    ],
  ]);
  expect(requests[0].headers["x-prometheus-remote-write-version"]).toBe("0.1.0");
});

const WRITTEN = () => ({ status: 204, headers: { "x-prometheus-remote-write-samples-written": "1" } });

test.each([1, 2])(
  "in version %i an ended series gets its last value, then the stale marker's exact bits",
  async (version) => {
    const { send, requests } = await start({ version }, WRITTEN);
    const batch = new Batches().next([]);
    const ended = [{ type: "counter", metric: "m", cluster: "c", node: "n", attributes: {}, value: 2 }];
    await send(asNewest({ ...batch, ended }));
    const samples = requests.map((request) => decode(request, `V${version}`).series[0].samples[0]);
    expect(samples.map((sample) => [sample.time - Date.parse(batch.time), hexOf(sample)])).toEqual([
      [0, "4000000000000000"],
      [1, "7ff0000000000002"],
    ]);
  },
);

test("a node whose resource changes has its old target_info ended", async () => {
  const { send, requests } = await start();
  const batches = new Batches();
  for (const pid of [1, 1, 2]) await send(asNewest(batches.next(many(1)), { resource: { pid } }));
  const infos = seriesIn(requests).filter(({ labels }) => labels[0].value === "target_info");
  expect(infos.map(({ labels, samples }) => `${labels.at(-1).value} ${numberOf(samples[0])}`)).toEqual([
    "1 1",
    "1 1",
    "2 1",
    "1 NaN",
  ]);
});

test("version 1 describes a metric once a minute", async () => {
  const { send, requests } = await start();
  const batches = new Batches();
  const entry = { ...OTHER_TYPES[1], total: { ...OTHER_TYPES[1].total, count: 9 } };
  await send(batches.next([entry]));
  await send(batches.next([entry]));
  await send({ ...batches.next([entry]), time: new Date(Date.now() + 60_000).toISOString() });
  const metadata = {
    type: 3,
    name: "outturn_request_duration_seconds",
    help: "How long requests took",
    unit: "seconds",
  };
  expect(requests.map((request) => decode(request).metadata)).toEqual([[metadata], [], [metadata]]);
});

test("version 2 describes each series, by symbols that start with the empty one", async () => {
  const { send, requests } = await start({ version: 2 }, WRITTEN);
  await send(new Batches().next(many(1)));
  const { symbols, series } = decode(requests[0], "V2");
  expect([symbols[0], symbols[series[0].metadata.help], series[0].metadata.type]).toEqual(["", "Items, by outcome", 1]);
});

test("a 415 turns version 2 into version 1 for good", async () => {
  const versionOf = ({ headers }) => headers["x-prometheus-remote-write-version"];
  const { send, requests } = await start({ version: 2 }, (request) => ({
    status: versionOf(request) === "2.0.0" ? 415 : 204,
  }));
  const batches = new Batches();
  for (let n = 0; n < 2; n++) await send(batches.next(many(1)));
  expect(requests.map(versionOf)).toEqual(["2.0.0", "0.1.0", "0.1.0"]);
});

test("requests are bounded, and a retry leaves out no series and does not start again", async () => {
  let isDown = true;
  const holds = (request, n) => decode(request).series.some(({ labels }) => labels.at(-1).value === n);
  const { send, requests } = await start({ maxSamples: 10 }, (request) => ({
    status: isDown && holds(request, "125") ? 503 : 204,
  }));
  const batch = new Batches().next(many(200));
  await expect(send(batch)).rejects.toThrow("503");
  const before = requests.length;
  isDown = false;
  await send(batch);
  const taken = seriesIn(requests.filter(({ status }) => status === 204));
  expect(new Set(taken.map(({ labels }) => labels.at(-1).value)).size).toBe(200);
  expect([taken.length, requests.length - before <= 8]).toEqual([200, true]);
  expect(Math.max(...requests.map((request) => decode(request).series.length))).toBe(10);
});

test("a receiver that refuses everything is not searched without end", async () => {
  const { send, requests } = await start({}, () => ({ status: 400 }));
  const entries = many(1000);
  await expect(send(asNewest(new Batches().next(entries)))).rejects.toMatchObject({ dropped: 1001 });
  expect(requests.length).toBe(1 + 2 * 64);
});

test("a receiver that fails on native histograms holds nothing else up", async () => {
  const hasNative = (request) => decode(request).series.some(({ histograms }) => histograms.length > 0);
  const { send, requests } = await start({}, (request) => ({ status: hasNative(request) ? 500 : 204 }));
  const batch = new Batches().next([OTHER_TYPES[2], ...many(2)]);
  await expect(send(batch)).rejects.toMatchObject({ name: "PermanentError", dropped: 1 });
  expect(seriesIn(requests.filter(({ status }) => status === 204)).length).toBe(2);
});
