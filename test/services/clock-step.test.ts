// Each test starts its own Prometheus, because one sample from the future would spoil a shared one for all others.
import { expect, inject, onTestFinished, test } from "vitest";
import { buildRelease, freePort, startPrometheus } from "../servers/index.js";
import { scratchFolder, startOutturn } from "../support/command.ts";
import { CountingNode } from "../support/counting-node.ts";
import { consume } from "../support/kafka.ts";
import { createTopic } from "../support/topic.ts";

const isAhead = (date) => date > Date.now() + 1000;

/** One data folder, one node that counts, and a Prometheus. SIGUSR2 steps a gateway's clock and puts it right. */
async function scene() {
  const prometheus = await startPrometheus();
  onTestFinished(() => prometheus.close());
  const env = { NODE_OPTIONS: `--import=${new URL("../support/stepped-clock.js", import.meta.url)}` };
  const cwd = scratchFolder();
  const node = new CountingNode("prod", "n1");
  const push = async (gateway, amount) => expect(await node.count("orders", amount).push(gateway.urls.http)).toBe(true);
  const stored = async (options) => Number((await prometheus.query("outturn_items_total", options))[0]?.value[1]);
  return {
    push,
    start({ url = prometheus.writeUrl, sink = "stdout", main = undefined } = {}) {
      const flags = `--http 0 --grpc off --interval 200ms --sink ${sink} --sink prometheus=${url}`;
      return startOutturn(["gateway", ...flags.split(" ")], { env, cwd, main });
    },
    async deliver(gateway, amount) {
      await push(gateway, amount);
      await expect.poll(stored).toBe(node.totals.orders);
    },
    async expectExact({ urls }) {
      const { rows } = await (await fetch(`${urls.http}/api/query?metric=outturn.items`)).json();
      expect(rows[0].value).toBe(130);
      // Prometheus would refuse the present once it had taken a sample from two hours ahead.
      const future = await prometheus.query('{__name__=~"outturn.*"}[100m]', { time: Date.now() + 125 * 60_000 });
      expect(future).toEqual([]);
    },
  };
}

test("a gateway whose host is briefly two hours ahead dates nothing in the future, and loses no count", async () => {
  const { kafka } = inject("servers");
  const { topic } = await createTopic([kafka], { partitions: 1 });
  const messages = await consume(kafka, topic);
  const { start, deliver, expectExact } = await scene();
  const sink = `kafka=${kafka}/${topic}`;
  const counts = () => messages.filter(({ value }) => JSON.parse(value).metric === "outturn.items");
  async function count(gateway, amount, total) {
    await deliver(gateway, amount);
    await expect.poll(() => counts().map(({ value }) => JSON.parse(value).total)).toContain(total);
  }

  const first = await start({ sink });
  await count(first, 100, 100);
  for (const [logged, total] of [
    ["has stepped", 110],
    ["back in step", 120],
  ]) {
    first.child.kill("SIGUSR2");
    await expect.poll(() => first.stderr).toContain(logged);
    await count(first, 10, total);
  }
  await first.stop();
  const second = await start({ sink });
  await count(second, 10, 130);
  await expectExact(second);
  const dates = messages.flatMap(({ value, timestamp }) => [Date.parse(JSON.parse(value).time), Number(timestamp)]);
  expect(dates.filter(isAhead)).toEqual([]);
});

test("a store that the release left with batches in the future recovers, and Prometheus gets none of them", async () => {
  const { start, push, deliver, expectExact } = await scene();
  const url = `http://127.0.0.1:${await freePort()}/api/v1/write`;
  const released = await start({ url, main: (await buildRelease()).main });
  for (const [amount, total] of [
    [100, 100],
    [10, 110],
    [10, 120],
  ]) {
    if (total > 100) released.child.kill("SIGUSR2");
    await push(released, amount);
    await expect.poll(() => released.records().map((record) => record.total)).toContain(total);
  }
  await released.stop();
  expect(isAhead(Date.parse(released.records().at(-1).time))).toBe(true);

  const gateway = await start();
  await deliver(gateway, 10);
  await expectExact(gateway);
  await expect.poll(() => gateway.records().map(({ total }) => total)).toContain(130);
  expect(gateway.records().filter(({ time }) => isAhead(Date.parse(time)))).toEqual([]);
});
