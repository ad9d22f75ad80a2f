import { kafkaConnection, topicOfSpec } from "@outturn/kafka/settings";
import { duration, httpUrl, withoutSecrets } from "@outturn/runtime/settings";
import { z } from "zod";

export const fleetSettings = z.strictObject({
  ...kafkaConnection,
  topic: kafkaConnection.topic.describe("The topic of OTLP exports to read. It is made if it is missing."),
  group: z
    .string()
    .regex(/^[\w.-]{1,200}$/, "A group is made of up to 200 letters, digits, dots, dashes and underscores.")
    .optional()
    .describe("The consumer group, after which the fleet's own topics are named. By default `outturn-TOPIC`."),
  partitions: z
    .int()
    .min(1)
    .max(1024)
    .optional()
    .describe("The partitions of the fleet's own topics, which can never change. A new fleet has 12 unless given."),
  replicas: z
    .int()
    .min(1)
    .max(9)
    .optional()
    .describe("The replicas of the topics that the fleet makes. By default 3, or fewer in a smaller cluster."),
  sessionTimeout: duration("1s", "5m")
    .prefault("10s")
    .describe(
      "How long a gateway may be unheard before others take its partitions. Brokers usually demand 6s or more.",
    ),
  advertise: httpUrl
    .optional()
    .describe("Where the other gateways reach this one. By default, the address of its `http` listener."),
});
export type FleetSettings = z.output<typeof fleetSettings>;

/** Reads the value of `--from` into settings, which are yet to be checked. */
export function fleetOfSpec(spec: string): { brokers: string[]; topic: string } {
  const topic = topicOfSpec(spec);
  if (topic) return topic;
  throw new Error(`"${withoutSecrets(spec)}" is not a topic to read. Write kafka=BROKERS/TOPIC.`);
}
