// Policies of other shapes than that of test/services/fleet/topic-policy.test.ts, which runs on a real broker.
import { KafkaError } from "@outturn/kafka";
import { expect, test } from "vitest";
import { planTopic } from "./topic-creation.ts";

function planUnder(policy, type = "POLICY_VIOLATION") {
  async function createTopic(_, { config }, { validateOnly }) {
    expect(validateOnly).toBe(true);
    const words = policy(config);
    if (words) throw new KafkaError(words, { type, retriable: false });
  }
  return planTopic({ createTopic }, "state", "changelog", { partitions: 3, replicas: 3 });
}

const naming = (config) => ["segment.ms", "unclean.leader.election.enable"].find((key) => key in config);

test.each([
  ["refuses nothing", () => undefined, undefined],
  ["names one key at a time", naming, ["unclean.leader.election.enable", "segment.ms"]],
  ["does not name the key", (config) => config["segment.bytes"] && "Not on this plan.", ["segment.bytes"]],
  [
    "demands one key and refuses another",
    (config) => (config["min.insync.replicas"] ? config["segment.ms"] && "No segment.ms." : "Two in sync."),
    ["segment.ms"],
  ],
])("under a policy that %s, a topic lacks only what is refused", async (_, policy, lacks) => {
  const { description, refused } = await planUnder(policy);
  expect(refused?.keys).toEqual(lacks);
  expect(Object.keys(description.config)).toHaveLength(7 - (lacks?.length ?? 0));
  expect(policy(description.config)).toBeUndefined();
});

test.each([
  ["POLICY_VIOLATION", (config) => config["cleanup.policy"] && "No cleanup.policy=compact."],
  ["TOPIC_AUTHORIZATION_FAILED", () => "Authorization failed."],
])("a refusal with %s that no tuning key causes names the topic, in the broker's words", async (type, policy) => {
  const words = policy({ "cleanup.policy": "compact" });
  await expect(planUnder(policy, type)).rejects.toThrow(`the topic state (${type}): ${words}`);
});
