// A fleet's topics: their names, and what must be true of them.
import {
  type AdminConnection,
  BrokerClient,
  type KafkaAccess,
  PartitionReader,
  type TopicDescription,
  withAdmin,
} from "@outturn/kafka";
import { OutturnError } from "@outturn/model";
import { pause } from "@outturn/runtime";
import type { FleetSettings } from "../settings/fleet.ts";
import { CHANGELOG_BATCH_BYTES } from "../store/changelog-store.ts";
import { parseJson } from "../store/checkpoint.ts";
import type { FleetContext } from "./context.ts";
import { createTopic, MEGABYTE, planTopic, type TopicPlan, type TopicRole } from "./topic-creation.ts";

const FORMAT = 1;
const DEFAULT_PARTITIONS = 12;
const PIN_KEY_PREFIX = "fleet\0";

export interface TopicNames {
  readonly group: string;
  readonly input: string;
  /** The exports, keyed by cluster and node. */
  readonly repartition: string;
  /** The tasks' state, compacted. */
  readonly changelog: string;
}

/** Fixes a fleet's format, id and partition count. It is the changelog's first message, and compaction keeps it. */
interface Pin {
  readonly format: number;
  readonly id: string;
  readonly partitions: number;
}

export interface TopicLayout extends Pin {
  readonly inputPartitions: number;
  readonly inputCompacted: boolean;
  /** What a batch of the repartition topic may hold before compression, with room for its framing. */
  readonly batchBytes: number;
  /** Half the time for which the changelog keeps tombstones. An older cache might miss a deletion. */
  readonly maxCacheAgeMs: number;
  /** The address from which this machine reaches Kafka. */
  readonly localAddress: string | undefined;
}

export function topicNamesOf({ topic, group = `outturn-${topic.slice(0, 190)}` }: FleetSettings): TopicNames {
  return { group, input: topic, repartition: `${group}-exports`, changelog: `${group}-state` };
}

function mismatch(message: string): OutturnError {
  return new OutturnError("OUTTURN_FLEET_MISMATCH", message);
}

/** How the cluster would take each of these topics that is missing. */
async function planMissing(
  settings: FleetSettings,
  admin: AdminConnection,
  partitions: number,
  roles: readonly TopicRole[],
): Promise<TopicPlan[]> {
  const names = topicNamesOf(settings);
  const there = await admin.listTopics();
  const missing = roles.filter((role) => !there.includes(names[role]));
  if (!missing[0]) return [];
  const { up, known } = await admin.countBrokers();
  const replicas = settings.replicas ?? Math.min(3, known);
  if (replicas > up) {
    throw new Error(
      `The topic ${names[missing[0]]} is to have ${replicas} replicas, and ${up} brokers are up. Start the rest, or lower gateway.from.replicas.`,
    );
  }
  const plans: TopicPlan[] = [];
  for (const role of missing) plans.push(await planTopic(admin, names[role], role, { partitions, replicas }));
  return plans;
}

async function createMissing(
  { settings, clock, log }: FleetContext,
  admin: AdminConnection,
  partitions: number,
  roles: readonly TopicRole[],
  signal: AbortSignal,
): Promise<void> {
  for (const plan of await planMissing(settings, admin, partitions, roles)) {
    const { topic, refused } = plan;
    await createTopic(admin, plan);
    if (refused) log.warn({ topic, ...refused }, "made a topic without the settings that the broker refuses");
    while (!(await admin.listTopics()).includes(topic)) {
      await pause(clock, 50, signal);
      signal.throwIfAborted();
    }
  }
}

async function readPin(client: BrokerClient, topic: string): Promise<Pin | undefined> {
  const reader = new PartitionReader(client, topic, 0);
  if ((await reader.end()) === 0) return undefined;
  const first = await reader.messageAt(0);
  if (!first?.value || !String(first.key).startsWith(PIN_KEY_PREFIX)) {
    throw mismatch(`The topic ${topic} does not begin as a fleet's state does. Give this fleet another --group.`);
  }
  const pin = parseJson<Pin>(first.value);
  if (pin.format <= FORMAT) return pin;
  const message = `The topic ${topic} has format ${pin.format}, and this release reads up to ${FORMAT}. Run the newer release.`;
  throw new OutturnError("OUTTURN_STORE_TOO_NEW", message);
}

/** Of several gateways that start at once, the first to write wins. */
async function ensurePin(context: FleetContext, client: BrokerClient, topic: string, partitions: number): Promise<Pin> {
  const known = await readPin(client, topic);
  if (known) return known;
  const pin: Pin = { format: FORMAT, id: context.randomBytes(6).toString("hex"), partitions };
  const message = { key: Buffer.from(PIN_KEY_PREFIX + pin.id), value: Buffer.from(JSON.stringify(pin)) };
  await client.request((connection) => connection.produce({ topic, batches: new Map([[0, [message]]]) }));
  return ensurePin(context, client, topic, partitions);
}

function checkChangelog(topic: string, { config }: TopicDescription): void {
  if (config["cleanup.policy"] !== "compact") {
    throw mismatch(`The topic ${topic} would let the totals expire. Set its cleanup.policy to compact.`);
  }
  if (Number(config["max.message.bytes"]) < 1.25 * CHANGELOG_BATCH_BYTES) {
    throw mismatch(`The topic ${topic} takes only small messages. Set its max.message.bytes to ${MEGABYTE} or more.`);
  }
}

function checkPartitionCounts(settings: FleetSettings, pinned: number, found: number): void {
  const names = topicNamesOf(settings);
  const why = "A node's totals live in the partition that its name leads to, so another number would count them twice.";
  const anew = "or start a new fleet, with totals from zero, under another --group.";
  if (found !== pinned) {
    throw mismatch(
      `The topic ${names.repartition} has ${found} partitions, and this fleet is pinned to ${pinned}. ${why} Wait until the gateways that run refuse exports and have no lag, since what is unread is lost. Then stop them and delete that topic, which the next start makes again, ${anew}`,
    );
  }
  if ((settings.partitions ?? pinned) !== pinned) {
    throw mismatch(
      `gateway.from.partitions is ${settings.partitions}, and this fleet is pinned to ${pinned}. ${why} Take the setting out, ${anew}`,
    );
  }
}

/** Rejects if the topics are wrong. Unless a layout is `known` already, it first creates those that are missing. */
export async function ensureTopics(
  context: FleetContext,
  outer: AbortSignal,
  known?: TopicLayout,
): Promise<TopicLayout> {
  const { settings } = context;
  const names = topicNamesOf(settings);
  if ([names.repartition, names.changelog].includes(names.input)) {
    throw mismatch(`The topic ${names.input} is the fleet's own. Read another, or choose another --group.`);
  }
  const work = async (admin: AdminConnection, signal: AbortSignal): Promise<TopicLayout> => {
    if (!known) await createMissing(context, admin, settings.partitions ?? DEFAULT_PARTITIONS, ["changelog"], signal);
    const changelog = await admin.describeTopic(names.changelog);
    checkChangelog(names.changelog, changelog);
    const client = new BrokerClient(context, [names.changelog], signal);
    const pin = known ?? (await ensurePin(context, client, names.changelog, changelog.partitions));
    if (!known) await createMissing(context, admin, pin.partitions, ["repartition", "input"], signal);
    const repartition = await admin.describeTopic(names.repartition);
    const input = await admin.describeTopic(names.input);
    checkPartitionCounts(settings, pin.partitions, repartition.partitions);
    return {
      ...pin,
      inputPartitions: input.partitions,
      inputCompacted: input.config["cleanup.policy"]?.includes("compact") === true,
      batchBytes: Math.floor(0.8 * Math.min(Number(repartition.config["max.message.bytes"]), MEGABYTE)) - 128,
      maxCacheAgeMs: known?.maxCacheAgeMs ?? Number(changelog.config["delete.retention.ms"]) / 2,
      localAddress: admin.localAddress,
    };
  };
  return withAdmin(context, work, outer);
}

/** Makes the checks of `ensureTopics` without creating or writing anything, and says what it found. */
export function describeTopics(kafka: KafkaAccess, settings: FleetSettings): Promise<string> {
  const names = topicNamesOf(settings);
  return withAdmin(kafka, async (admin, signal) => {
    const existing = await admin.listTopics();
    const tryCreation = async (partitions: number): Promise<string> => {
      const plans = await planMissing(settings, admin, partitions, ["changelog", "repartition", "input"]);
      return plans
        .map(({ topic, refused }) =>
          refused ? `; ${topic} will lack ${refused.keys.join(", ")} (${refused.reason})` : "",
        )
        .join("");
    };
    if (!existing.includes(names.changelog)) {
      const lacks = await tryCreation(settings.partitions ?? DEFAULT_PARTITIONS);
      return `answers, and the first gateway will make the fleet's topics${lacks}`;
    }
    const changelog = await admin.describeTopic(names.changelog);
    checkChangelog(names.changelog, changelog);
    const pin = await readPin(new BrokerClient(kafka, [names.changelog], signal), names.changelog);
    const pinned = pin?.partitions ?? changelog.partitions;
    const repartition = existing.includes(names.repartition) ? await admin.describeTopic(names.repartition) : undefined;
    checkPartitionCounts(settings, pinned, repartition?.partitions ?? pinned);
    const lacks = await tryCreation(pinned);
    return `answers, and the fleet has ${pinned} partitions with a replication factor of ${changelog.replicas}${lacks}`;
  });
}
