// It starts its own Prometheus, because one sample from the future would spoil a shared one for every other test.
import { expect, onTestFinished, test } from "vitest";
import { startPrometheus } from "../servers/index.js";
import { scratchFolder, startOutturn } from "../support/command.ts";
import { CountingNode } from "../support/counting-node.ts";

const PATIENCE = { timeout: 20_000 };

test("a gateway whose host is briefly two hours ahead dates nothing in the future, and loses no count", async () => {
  const prometheus = await startPrometheus();
  onTestFinished(() => prometheus.close());
  const flags = `--http 0 --grpc off --interval 200ms --sink stdout --sink prometheus=${prometheus.writeUrl}`;
  const env = { NODE_OPTIONS: `--import=${new URL("../support/stepped-clock.js", import.meta.url)}` };
  const cwd = scratchFolder();
  const start = () => startOutturn(["gateway", ...flags.split(" ")], { env, cwd });
  const node = new CountingNode("prod", "n1");
  async function count(gateway, amount) {
    expect(await node.count("orders", amount).push(gateway.urls.http)).toBe(true);
    const stored = async () => Number((await prometheus.query("outturn_items_total"))[0]?.value[1]);
    await expect.poll(stored, PATIENCE).toBe(node.totals.orders);
  }

  const first = await start();
  await count(first, 100);
  for (const logged of ["has stepped", "back in step"]) {
    first.child.kill("SIGUSR2");
    await expect.poll(() => first.stderr, PATIENCE).toContain(logged);
    await count(first, 10);
  }
  await first.stop();
  const second = await start();
  await count(second, 10);

  const { rows } = await (await fetch(`${second.urls.http}/api/query?metric=outturn.items&duration=10m`)).json();
  expect(rows[0].value).toBe(130);
  const records = [...first.records(), ...second.records()];
  expect(records.length).toBeGreaterThan(2);
  expect(records.filter(({ time }) => Date.parse(time) > Date.now() + 1000)).toEqual([]);
  expect(await prometheus.query("outturn_items_total", { time: Date.now() + 2 * 3_600_000 })).toEqual([]);
});
