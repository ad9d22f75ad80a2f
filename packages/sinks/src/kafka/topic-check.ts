import type { TopicFacts } from "@outturn/kafka/driver";
import type { CheckWarning } from "../sink.ts";

/** Throws for a topic that no send can reach. */
export function warningOf(topic: string, { exists, autoCreated, cleanupPolicy }: TopicFacts): CheckWarning | undefined {
  if (!exists && autoCreated === false) {
    throw new Error("The topic does not exist, and the brokers make none (auto.create.topics.enable). Create it.");
  }
  if (cleanupPolicy?.includes("compact")) {
    const loss = "so Kafka keeps only each node's last message and the other counts are lost";
    return {
      warning: `The topic ${topic} ${exists ? "is" : "will be"} compacted, ${loss}. Set cleanup.policy=delete.`,
    };
  }
  if (exists || autoCreated) return undefined;
  return { warning: `The topic ${topic} does not exist, and the brokers do not say whether they will make it.` };
}
