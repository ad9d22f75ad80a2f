import { expect, test } from "vitest";
import { gatewaySettings } from "../../packages/gateway/src/settings/index.ts";
import { refusal } from "./kafka/refusal.js";
import { Machine } from "./machine.js";
import { World } from "./world.js";

const noticeOf = (partition) => `The gateway has not served partition ${partition} for over a minute.`;

test("the owner of a partition that cannot be restored says so, and is unready while another gateway is sound", async () => {
  const world = new World(1);
  const { scheduler, broker } = world;
  const settings = gatewaySettings.parse({ from: { brokers: ["kafka:9092"], topic: "otlp", partitions: 2 } });
  const machines = [1, 2].map(() => new Machine(world, { settings }));
  const told = (what) => machines.flatMap(({ gateway }) => gateway?.backend[what]() ?? []).sort();
  const ruined = new Set();
  const fetch = broker.fetch.bind(broker);
  broker.fetch = (request) => {
    // The fleet's pin is read from the same topic, with no wait.
    const isRestore = request.topic.endsWith("-state") && request.maxWaitMs > 0;
    if (isRestore && ruined.has(request.partition)) throw refusal("OFFSET_OUT_OF_RANGE");
    return fetch(request);
  };
  async function ruin(partition) {
    ruined.add(partition);
    for (const machine of machines) {
      machine.losePower(0);
      machine.disk.wipe();
    }
    await scheduler.run(50_000);
    expect([told("unready"), told("caveat")]).toEqual([[], []]);
    await scheduler.run(40_000);
  }

  await scheduler.run(15_000);
  await ruin(1);
  expect([told("unready"), told("trouble")]).toEqual([[noticeOf(1)], []]);
  const owner = machines.find(({ gateway }) => gateway.backend.unready());
  expect(await scheduler.finish(owner.gateway.respond({ kind: "checkSelf", detail: null, partitions: [] }))).toSatisfy(
    ({ items }) => /RED.*partition 1.*has lost its first messages/.test(JSON.stringify(items)),
  );

  machines.find((machine) => machine !== owner).kill(30_000);
  await scheduler.run(25_000);
  expect([told("unready"), told("caveat")]).toEqual([[], [noticeOf(1)]]);
  await scheduler.run(10_000);

  await ruin(0);
  expect([told("unready"), told("caveat")]).toEqual([[], [noticeOf(0), noticeOf(1)]]);

  ruined.clear();
  await scheduler.run(5000);
  expect([told("unready"), told("caveat")]).toEqual([[], []]);
});
