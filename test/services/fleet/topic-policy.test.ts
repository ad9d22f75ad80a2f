import { expect, onTestFinished, test } from "vitest";
import { startKafka } from "../../servers/index.js";
import { cumulative, exportOf, point } from "../../support/exports.ts";
import { fleetOn, post, SLOWLY, whole } from "./fleet.ts";

test("under a provider's policy, a fleet does without a tuning key, and gives the broker's words for a refusal", async () => {
  const kafka = await startKafka({ properties: { "create.topic.policy.class.name": "HostedPolicy" } });
  onTestFinished(() => kafka.close());
  const fleet = fleetOn(kafka.brokers[0]);
  const admin = await fleet.admin();

  const tooMany = { from: { partitions: 101 } };
  const refusal = `the topic ${fleet.state} (POLICY_VIOLATION): This plan allows 100 partitions.`;
  expect(await fleet.run("validate", tooMany)).toEqual({ code: 1, output: expect.stringContaining(refusal) });
  const refused = await fleet.start(tooMany);
  await expect.poll(() => refused.stderr, SLOWLY).toContain(refusal);
  expect(await refused.stop()).toBe(0);

  const words = "segment.bytes must be at least 52428800.";
  const output = expect.stringContaining(`${fleet.state} will lack segment.bytes (${words})`);
  expect(await fleet.run("validate")).toEqual({ code: 0, output });
  expect(await admin.listTopics()).toEqual([]);

  const gateway = await fleet.start();
  await whole(gateway);
  await post(gateway, exportOf("a", cumulative("outturn.items", point(0, 1, 7))));
  await expect.poll(() => gateway.by("outturn.items", "node"), SLOWLY).toEqual({ a: 7 });
  expect(gateway.stderr).toContain(words);
  const configNames = ["cleanup.policy", "segment.ms", "segment.bytes"];
  const { resources } = await admin.describeConfigs({ resources: [{ type: 2, name: fleet.state, configNames }] });
  expect(Object.fromEntries(resources[0].configEntries.map((one) => [one.configName, one.configValue]))).toEqual({
    "cleanup.policy": "compact",
    "segment.ms": "600000",
    "segment.bytes": String(2 ** 30),
  });
});
