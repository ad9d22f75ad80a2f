// Random histories of restarts, overlaps, repeats, disorder and absences, counted by the ledger and by the plainest
// possible reading of its rules. All times here are in seconds.
import { expect, test } from "vitest";
import { buckets, cumulative, delta, histogram, point } from "../../../../test/support/exports.ts";
import { allSeries, testPartition } from "../../../../test/support/partition.ts";
import { seeded } from "../../../../test/support/seeded.ts";

const DAY = 86_400;
const METRICS = ["outturn.items", "cumulative", "startless", "delta", "histogram"];

/** Remembers every start time and every interval. */
class Reference {
  totals = {};
  sources = new Map();

  constructor(created) {
    this.created = created;
  }

  count({ node, pid, points }, arrival) {
    let source = this.sources.get(`${node}/${pid}`);
    if (!source || arrival - source.seen > 7 * DAY) source = { first: points[0].time, streams: new Map() };
    this.sources.set(`${node}/${pid}`, Object.assign(source, { seen: arrival }));
    for (const sent of points) {
      const increase = this.increaseOf(source, sent, arrival);
      const key = `${sent.metric}/${sent.series}`;
      if (increase > 0) this.totals[key] = (this.totals[key] ?? 0) + increase;
    }
  }

  increaseOf({ first, streams }, { metric, series, start, time, value }, arrival) {
    const key = `${metric}/${series}/${metric === "delta" ? "" : start}`;
    const known = streams.get(key);
    if (metric === "delta") {
      const seen = known ?? streams.set(key, []).get(key);
      if (seen.some(([from, to]) => (from === start && to === time) || to - time > 3600)) return 0;
      seen.push([start, time]);
      return value;
    }
    if (known && (start === undefined ? time <= known.time : value <= known.value)) return 0;
    streams.set(key, { time, value });
    if (known) return value >= known.value ? value - known.value : value;
    const began = arrival - (time - start);
    const unplaced = start === undefined || began < this.created - 300 || began < arrival - 7 * DAY;
    return time <= first + 1 && unplaced ? 0 : value;
  }
}

/** A process that counts at random. It has been running for `age` seconds, on a clock that is `skew` seconds off. */
function sender(random, node, pid, skew, now, age) {
  const start = now + skew - age;
  const values = new Map();
  let last = now + skew;
  return (at) => {
    const time = at + skew;
    const points = METRICS.flatMap((metric) =>
      [0, 1, 2].flatMap((series) => {
        const key = `${metric}/${series}`;
        const added = random() < 0.5 ? Math.ceil(random() * 9) : 0;
        values.set(key, (values.get(key) ?? 0) + added);
        if (metric === "delta") return added > 0 ? { metric, series, start: last, time, value: added } : [];
        const value = values.get(key);
        return value > 0 || series === 0
          ? { metric, series, start: metric === "startless" ? undefined : start, time, value }
          : [];
      }),
    );
    last = time;
    return { node, pid, points };
  };
}

function metricOf({ metric, series, start, time, value }) {
  if (metric === "histogram")
    return histogram(metric, point(start, time, buckets([1], [value >> 1, (value + 1) >> 1]), { series }));
  return (metric === "delta" ? delta : cumulative)(metric, point(start, time, value, { series }));
}

async function totalsOf(rig) {
  const totals = {};
  for (const metric of METRICS) {
    for (const [series, value] of Object.entries(await rig.by(metric, "series"))) totals[`${metric}/${series}`] = value;
  }
  return totals;
}

function addUp(entries, amountOf) {
  const totals = {};
  for (const entry of entries) {
    const key = `${entry.metric}/${entry.attributes.series}`;
    const amount = amountOf(entry).count ?? amountOf(entry);
    if (amount > 0) totals[key] = (totals[key] ?? 0) + amount;
  }
  return totals;
}

test.each([1, 2, 3, 4, 5, 6, 7, 8])("the ledger agrees with the reference on history %i", async (seed) => {
  const random = seeded(seed);
  const pick = (list) => list[Math.floor(random() * list.length)];
  const rig = await testPartition();
  const origin = rig.now;
  const now = () => (rig.now - origin) / 1000;
  const reference = new Reference(0);
  const skews = { a: 0, b: 3600, c: -3600, d: 0 };
  const begin = (node, age) => sender(random, node, pick([1, 1, 2]), skews[node], now(), age);
  const running = Object.keys(skews).map((node) => ({ node, report: begin(node, pick([0, 100, 1000])) }));
  const network = [];

  for (let step = 0; step < 500; step++) {
    rig.now += 125 * Math.ceil(random() * 16);
    const chance = random();
    if (chance < 0.3) {
      // An export, which something on the way may cut in two.
      const sent = pick(running).report(now());
      const cut = random() < 0.2 ? Math.floor(random() * sent.points.length) : 0;
      for (const points of [sent.points.slice(0, cut), sent.points.slice(cut)])
        if (points.length > 0) network.push({ ...sent, points });
    } else if (chance < 0.8 && network.length > 0) {
      // Mostly in order, and some stay in the network to come again.
      const i = random() < 0.6 ? 0 : Math.floor(random() * network.length);
      const sent = random() < 0.25 ? network[i] : network.splice(i, 1)[0];
      await rig.send(
        { "service.name": "prod", "service.instance.id": sent.node, "process.pid": sent.pid },
        ...sent.points.map(metricOf),
      );
      reference.count(sent, now());
    } else if (chance < 0.86) await rig.pass(0);
    else if (chance < 0.92) {
      const old = pick(running);
      running.push({ node: old.node, report: begin(old.node, 0) });
      if (random() < 0.6) running.splice(running.indexOf(old), 1);
    } else if (chance < 0.95) await rig.crash();
    else if (chance < 0.97) await rig.restart();
    else if (chance < 0.985) {
      await rig.pass(pick([1800, 4000, 4000, 3 * DAY, 8 * DAY]));
      await rig.pass(0);
    }
    if (step % 5 === 0) expect(await totalsOf(rig), `step ${step}`).toEqual(reference.totals);
  }

  expect(Object.keys(reference.totals)).toHaveLength(15);
  expect(addUp(await rig.records(), ({ increase }) => increase)).toEqual(reference.totals);
  const sums = (await allSeries(rig.partition.snapshot())).filter(({ node }) => node === undefined);
  expect(addUp(sums, ({ value }) => value)).toEqual(reference.totals);
});
