// How the fleet's topics are made, on a cluster whose policy may refuse some of their settings.
import { type AdminConnection, errorTypeOf, type TopicDescription } from "@outturn/kafka";
import { messageOf } from "@outturn/model";
import { DAY, HOUR, MINUTE } from "../time/units.ts";

export const MEGABYTE = 1024 * 1024;
/** The fleet is not exact without it. Every other key only tunes a topic. */
const REQUIRED_KEY = "cleanup.policy";
const REFUSALS_OF_CONFIG = new Set<string | undefined>(["POLICY_VIOLATION", "INVALID_CONFIG", "INVALID_REQUEST"]);

export type TopicRole = "input" | "repartition" | "changelog";
type TopicConfig = TopicDescription["config"];

/** A topic as the cluster would take it. */
export interface TopicPlan {
  readonly topic: string;
  readonly description: TopicDescription;
  /** The keys that were left out, and the broker's words for the first refusal. */
  readonly refused?: { readonly keys: readonly string[]; readonly reason: string };
}

function configOf(role: TopicRole, replicas: number): TopicConfig {
  if (role === "input") return {};
  const safe = { "min.insync.replicas": replicas > 2 ? "2" : "1", "unclean.leader.election.enable": "false" };
  if (role === "repartition") return { ...safe, [REQUIRED_KEY]: "delete", "retention.ms": String(DAY) };
  // Only closed segments are compacted, so small ones keep a restore short.
  return {
    ...safe,
    [REQUIRED_KEY]: "compact",
    "max.message.bytes": String(2 * MEGABYTE),
    "segment.bytes": String(32 * MEGABYTE),
    "segment.ms": String(10 * MINUTE),
    "delete.retention.ms": String(2 * HOUR),
  };
}

/** Names the topic in a broker's refusal. Any other error is left as it is. */
function explained(topic: string, error: unknown): unknown {
  const type = errorTypeOf(error);
  if (type === undefined) return error;
  return new Error(`The broker refuses to make the topic ${topic} (${type}): ${messageOf(error)}`, { cause: error });
}

/** The most of `wanted` that `refusalOf` lets pass. It throws the refusal if no tuning key is the cause. */
async function acceptedKeys(
  wanted: readonly string[],
  first: unknown,
  refusalOf: (keys: readonly string[]) => Promise<unknown>,
): Promise<readonly string[]> {
  // A policy may demand one key as it refuses another, so begin by dropping only those that it names.
  let keys = wanted;
  for (let refusal = first; ; ) {
    const words = messageOf(refusal);
    const rest = keys.filter((key) => key === REQUIRED_KEY || !words.includes(key));
    if (rest.length === keys.length) break;
    keys = rest;
    refusal = await refusalOf(keys);
    if (!refusal) return keys;
  }
  keys = wanted.filter((key) => key === REQUIRED_KEY);
  const refusal = await refusalOf(keys);
  if (refusal) throw refusal;
  for (const key of wanted) {
    if (!keys.includes(key) && !(await refusalOf([...keys, key]))) keys = [...keys, key];
  }
  return keys;
}

/** Finds out how the cluster would take a topic, and makes nothing. Rejects if it would not take it at all. */
export async function planTopic(
  admin: AdminConnection,
  topic: string,
  role: TopicRole,
  size: Omit<TopicDescription, "config">,
): Promise<TopicPlan> {
  const config = configOf(role, size.replicas);
  const wanted = Object.keys(config);
  const withOnly = (keys: readonly string[]): TopicDescription => ({
    ...size,
    config: Object.fromEntries(keys.map((key) => [key, config[key]])),
  });
  const refusalOf = (keys: readonly string[]): Promise<unknown> =>
    admin.createTopic(topic, withOnly(keys), { validateOnly: true }).catch((error: unknown) => {
      if (REFUSALS_OF_CONFIG.has(errorTypeOf(error))) return error;
      throw error;
    });
  try {
    const refusal = await refusalOf(wanted);
    if (!refusal) return { topic, description: withOnly(wanted) };
    const keys = await acceptedKeys(wanted, refusal, refusalOf);
    const refused = { keys: wanted.filter((key) => !keys.includes(key)), reason: messageOf(refusal) };
    return { topic, description: withOnly(keys), refused };
  } catch (error) {
    throw explained(topic, error);
  }
}

export async function createTopic(admin: AdminConnection, { topic, description }: TopicPlan): Promise<void> {
  await admin.createTopic(topic, description).catch((error: unknown) => {
    throw explained(topic, error);
  });
}
