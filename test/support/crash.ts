// Kills a real gateway again and again while sources send and retry, and holds its totals to theirs.
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished } from "vitest";
import { freePort } from "../servers/free-port.js";
import { scratchFolder, spawnOutturn, startOutturn } from "./command.ts";
import { buckets, cumulative, delta, exportOf, histogram, histogramDelta, point } from "./exports.ts";
import { seeded } from "./seeded.ts";

const SOURCES = 20;
const SERIES = [0, 1, 2, 3, 4];

/** Even sources send cumulative values and odd ones deltas, of a counter and a histogram that count the same. */
function source(number, random, counted) {
  const node = `n${number}`;
  const [counter, spread] = number % 2 === 0 ? [cumulative, histogram] : [delta, histogramDelta];
  let [start, time] = [0, 0];
  let values = SERIES.map(() => 0);
  return () => {
    // A delta begins anew each time, and a cumulative source when its process restarts.
    if (number % 2 === 1 || (random() < 0.01 && start < time - 1)) [start, values] = [time, SERIES.map(() => 0)];
    time += 1 / 64;
    for (const series of SERIES) {
      const added = Math.ceil(random() * 5);
      values[series] += added;
      counted[`${node}/${series}`] = (counted[`${node}/${series}`] ?? 0) + added;
    }
    return exportOf(
      node,
      counter("work", ...values.map((value, series) => point(start, time, value, { series }))),
      spread("time", ...values.map((value, series) => point(start, time, buckets([1], [value, 0]), { series }))),
    );
  };
}

export async function survivesKills(kills, seed) {
  const random = seeded(seed);
  const port = await freePort();
  const args = ["gateway", "--http", `${port}`, "--grpc", "off", "--data", scratchFolder(), "--interval", "100ms"];
  const counted = {};
  const acknowledged = {};
  const faults = [];
  let state = "sending";
  let up = Promise.resolve();
  let broken = 0;
  onTestFinished(() => {
    state = "over";
  });

  /** The answer, after as many tries as it takes. */
  async function ask(path, options = {}) {
    while (state !== "over") {
      try {
        const response = await fetch(`http://127.0.0.1:${port}${path}`, options);
        const text = await response.text();
        if (!response.ok) faults.push(`${response.status} ${text}`);
        return text;
      } catch {
        broken++;
        await sleep(5);
        await up;
      }
    }
  }

  async function read(metric, more = "") {
    const { rows } = JSON.parse((await ask(`/api/query?metric=${metric}&by=node,series${more}`)) ?? '{"rows":[]}');
    return Object.fromEntries(rows.map(({ key, value }) => [`${key.node}/${key.series}`, value]));
  }

  async function keepSending(number) {
    const own = {};
    const next = source(number, seeded(seed + number + 1), own);
    while (state === "sending") {
      await ask("/v1/metrics", { method: "POST", headers: { "content-type": "application/x-protobuf" }, body: next() });
      Object.assign(acknowledged, own);
      await sleep(10);
    }
    Object.assign(counted, own);
  }

  async function keepReading() {
    let last = {};
    while (state === "sending") {
      const floors = [last, { ...acknowledged }];
      last = await read("work");
      for (const [key, floor] of floors.flatMap(Object.entries)) {
        if (!(last[key] >= floor)) faults.push(`${key} was read as ${last[key]} after ${floor}`);
      }
      await sleep(5);
    }
  }

  const gateways = [];
  const start = async () => gateways.push(await startOutturn(args));
  up = start();
  const workers = [...Array.from({ length: SOURCES }, (_, number) => keepSending(number)), keepReading()];
  for (let kill = 0; kill < kills; kill++) {
    await up;
    const before = JSON.stringify(acknowledged);
    await expect.poll(() => JSON.stringify(acknowledged), { interval: 2 }).not.toBe(before);
    await sleep(random() * 200);
    up = (async () => {
      await gateways.at(-1).stop("SIGKILL");
      // Now and then once more, while it opens the store or replays the journal.
      if (kill % 5 === 1) {
        gateways.push(spawnOutturn(args));
        await sleep(200 + random() * 500);
        await gateways.at(-1).stop("SIGKILL");
      }
      await start();
    })();
  }
  await up;
  state = "finishing";
  await Promise.all(workers);

  expect(faults).toEqual([]);
  expect(broken).toBeGreaterThanOrEqual(kills);
  expect(Object.keys(counted)).toHaveLength(SOURCES * SERIES.length);
  expect(await read("work")).toEqual(counted);
  expect(await read("time")).toEqual(counted);
  expect(await read("work", "&duration=1h")).toEqual(counted);

  expect(await gateways.at(-1).stop()).toBe(0);
  const records = new Map();
  const delivered = {};
  for (const record of gateways.flatMap((gateway) => gateway.records())) {
    const key = `${record.node}/${record.attributes.series}`;
    if (records.has(record.id)) expect(record).toEqual(records.get(record.id));
    else if (record.metric === "work") delivered[key] = (delivered[key] ?? 0) + record.increase;
    records.set(record.id, record);
  }
  expect(delivered).toEqual(counted);
}
