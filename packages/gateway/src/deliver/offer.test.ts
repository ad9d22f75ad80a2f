// A built-in sink reads its batches from the store and the ledger's columns. A copy of it gets plain batches, as a
// plug-in does. Their receivers must not be able to tell the two apart.
import { gunzipSync } from "node:zlib";
import { systemClock } from "@outturn/runtime";
import { expect, onTestFinished, test, vi } from "vitest";
import { buckets, delta, exponential, gauge, histogramDelta, point } from "../../../../test/support/exports.ts";
import { noticeOf } from "../../../../test/support/notices.ts";
import { testPartition } from "../../../../test/support/partition.ts";
import { decode } from "../../../../test/support/remote-write.ts";
import { keptLog, startReceiver } from "../../../../test/support/sinks.ts";
import { closeSinks, openSinks } from "../../../sinks/src/index.ts";
import { OTLP_TYPES } from "../../../sinks/src/otlp/encode.ts";
import { sinksSettings } from "../../../sinks/src/settings.ts";

const START = 1_800_000_000_000;
const FILTER = { include: [{ metric: ["c", "a*", "h"] }, { node: "n2" }], exclude: [{ k: 1, node: "n1" }] };

async function startTwins(paged, plain) {
  const log = keptLog();
  const opened = await openSinks(sinksSettings.parse({ paged, plain }), { log, baseDir: "." });
  onTestFinished(() => closeSinks(opened, log));
  const plainSends = opened.map(({ sink }) => vi.spyOn(sink, "send"));
  let rig = null;
  const clock = {
    now: () => rig?.now ?? START,
    elapsed: () => 0,
    // Back-offs are cut short, and the checkpoint timer and deadlines never fire.
    after: (ms, callback) => (ms % 1000 === 0 && ms > 0 ? () => {} : systemClock.after(Math.min(ms, 5), callback)),
  };
  rig = await testPartition({ sinks: [opened[0], { ...opened[1] }], clock, now: START, random: () => 0.123 });
  let round = 0;
  return {
    partition: rig.partition,
    gotPlainBatches: () => plainSends.map(({ mock }) => mock.calls.length > 0),
    caughtUp: () =>
      vi.waitFor(() => expect(rig.partition.sinks().map(({ lag }) => lag.batches)).toEqual([0, 0]), {
        interval: 1,
        timeout: 20_000,
      }),
    async round(nodes, seconds = 5) {
      const at = (value, attributes) => point(round, round + 1, value, attributes);
      const native = { count: round + 1, sum: 2, scale: 1, positive: { offset: 2, bucketCounts: [round + 1] } };
      for (const node of nodes) {
        await rig.send(
          node,
          delta("c", at(round + 0.5, { k: round % 3 }), at(1, { k: `new${round >> 1}`, le: "é" })),
          ...["a.b", "a_b"].map((name) => delta(name, at(1 + name.indexOf(".")))),
          gauge("g", at(round, { of: round >> 1 })),
          histogramDelta("h", at(buckets([1], [1, round], 0.3))),
          exponential("e", point(0, round + 1, native)),
        );
      }
      round++;
      await rig.pass(seconds);
    },
  };
}

function samplesV1(request) {
  return decode(request).series.map((series) => JSON.stringify(series));
}

function samplesV2(request) {
  const { symbols, series } = decode(request, "V2");
  return series.map(({ labels, samples }) => JSON.stringify([labels.map((label) => symbols[label]), samples]));
}

function points({ body }) {
  const request = OTLP_TYPES.lookupType("ExportMetricsServiceRequest").decode(gunzipSync(body));
  return request.resourceMetrics.map((resource) => JSON.stringify(resource));
}

test.each([
  [{ type: "prometheus", maxAge: "20d", nativeHistograms: true }, samplesV1],
  [{ type: "prometheus", maxAge: "20d", version: 2, filter: FILTER }, samplesV2],
  [{ type: "otlp", filter: FILTER }, points],
  [{ type: "otlp", temporality: "delta" }, points],
])("the sink %j sends the same from pages, through an outage and while nodes come and go", async (settings, read) => {
  let status = 200;
  const answer = () => ({ status, headers: { "x-prometheus-remote-write-samples-written": "1" } });
  const receivers = [await startReceiver(answer), await startReceiver(answer)];
  const twins = await startTwins(...receivers.map(({ url }) => ({ ...settings, url })));
  for (const nodes of [["n1"], ["n1", "n2"]]) {
    await twins.round(nodes);
    await twins.caughtUp();
  }
  status = 503;
  await twins.round(["n1", "n2", "n3"]);
  for (let round = 0; round < 5; round++) await twins.round(["n1"], 7 * 3600);
  status = 200;
  await twins.caughtUp();
  await twins.round(["n1", "n2"]);
  await twins.caughtUp();

  const [paged, plain] = receivers.map(({ requests }) =>
    requests
      .filter((request) => request.status === 200)
      .flatMap(read)
      .sort(),
  );
  expect(twins.gotPlainBatches()).toEqual([false, true]);
  expect(paged.length).toBeGreaterThan(10);
  expect(paged).toEqual(plain);
});

test("a sink of records gets the same from pages, with the incidents that its filter keeps at the end", async () => {
  const lines = [];
  const write = vi.spyOn(process.stdout, "write").mockImplementation((text, done) => {
    lines.push(text);
    done();
    return true;
  });
  onTestFinished(() => write.mockRestore());
  const settings = { type: "stdout", format: "json", incidents: true, filter: FILTER };
  const twins = await startTwins(settings, settings);
  const incidents = ["n2", "n3"].map((at_node) => noticeOf("opened", { at_node }));
  twins.partition.watch(() => ({ changes: { addRow() {}, add() {}, end() {} }, conclude: () => ({ incidents }) }));
  await twins.round(["n1", "n2"]);
  await twins.caughtUp();

  const all = lines.join("").trim().split("\n");
  const records = [...new Set(all)].map((line) => JSON.parse(line));
  expect(twins.gotPlainBatches()).toEqual([false, true]);
  expect(all.length).toBe(2 * records.length);
  expect(records.filter(({ type }) => type === "incident")).toEqual([{ ...records.at(-1), node: "n2" }]);
  expect(records.filter(({ metric }) => metric === "g").map(({ node }) => node)).toEqual(["n2"]);
});
