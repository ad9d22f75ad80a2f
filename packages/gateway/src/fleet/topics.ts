// A fleet's topics: their names, how they are made, and what must be true of them.
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { type Log, OutturnError } from "@outturn/model";
import { Link, PartitionLog, produce, type TopicFacts, Topics } from "@outturn/sinks/kafka-client";
import type { FleetSettings } from "../settings/fleet.ts";
import { parseJson } from "../store/checkpoint.ts";
import { DAY, HOUR, MINUTE } from "../time/units.ts";
import { STATE_BATCH_BYTES } from "../store/changelog-store.ts";

const FORMAT = 1;
const USUAL_PARTITIONS = 12;
const PIN = "fleet\0";
const MEGABYTE = 1024 * 1024;

export interface Names {
  readonly group: string;
  readonly input: string;
  /** The exports, keyed by cluster and node. */
  readonly exports: string;
  readonly state: string;
}

/** The first message of the state topic. Its key is never written again, so compaction leaves it first. */
interface Pin {
  readonly format: number;
  readonly id: string;
  readonly partitions: number;
}

export interface Layout extends Pin {
  readonly inputPartitions: number;
  readonly inputCompacted: boolean;
  /** What a batch of the exports topic may hold before compression, with room for its framing. */
  readonly batchBytes: number;
  /** How long a cache stays good. After twice this, the deletions that it missed may be compacted away. */
  readonly cacheLife: number;
  /** The address from which this machine reaches Kafka. */
  readonly localAddress: string | undefined;
}

export function namesOf({ topic, group = `outturn-${topic.slice(0, 190)}` }: FleetSettings): Names {
  return { group, input: topic, exports: `${group}-exports`, state: `${group}-state` };
}

function mismatch(message: string): OutturnError {
  return new OutturnError("OUTTURN_FLEET_MISMATCH", message);
}

async function makeMissing(
  topics: Topics,
  settings: FleetSettings,
  partitions: number,
  wanted: string[],
): Promise<void> {
  const names = namesOf(settings);
  const there = await topics.names();
  const missing = wanted.filter((one) => !there.includes(one));
  if (missing.length === 0) return;
  const { up, known } = await topics.brokers();
  const replicas = settings.replicas ?? Math.min(3, known);
  if (replicas > up) {
    throw new Error(
      `The topic ${missing[0]} is to have ${replicas} replicas, and ${up} brokers are up. Start the rest, or lower gateway.from.replicas.`,
    );
  }
  const safe = { "min.insync.replicas": replicas > 2 ? "2" : "1", "unclean.leader.election.enable": "false" };
  const configs = {
    [names.input]: {},
    [names.exports]: { ...safe, "cleanup.policy": "delete", "retention.ms": String(DAY) },
    // Only closed segments are compacted, so small ones keep a restore short.
    [names.state]: {
      ...safe,
      "cleanup.policy": "compact",
      "max.message.bytes": String(2 * MEGABYTE),
      "segment.bytes": String(32 * MEGABYTE),
      "segment.ms": String(10 * MINUTE),
      "delete.retention.ms": String(2 * HOUR),
    },
  };
  for (const name of missing) {
    await topics.create(name, partitions, replicas, configs[name] ?? {});
    while (!(await topics.names()).includes(name)) await sleep(50);
  }
}

async function readPin(link: Link, topic: string): Promise<Pin | undefined> {
  const log = new PartitionLog(link, topic, 0);
  if ((await log.end()) === 0) return undefined;
  const first = await log.messageAt(0);
  if (!first?.value || !String(first.key).startsWith(PIN)) {
    throw mismatch(`The topic ${topic} does not begin as a fleet's state does. Give this fleet another --group.`);
  }
  const pin = parseJson<Pin>(first.value);
  if (pin.format <= FORMAT) return pin;
  const message = `The topic ${topic} has format ${pin.format}, and this release reads up to ${FORMAT}. Run the newer release.`;
  throw new OutturnError("OUTTURN_STORE_TOO_NEW", message);
}

/** Of several gateways that start at once, the first to write wins. */
async function pinOf(link: Link, topic: string, partitions: number): Promise<Pin> {
  const known = await readPin(link, topic);
  if (known) return known;
  const pin: Pin = { format: FORMAT, id: randomBytes(6).toString("hex"), partitions };
  const message = { key: Buffer.from(PIN + pin.id), value: Buffer.from(JSON.stringify(pin)) };
  await produce(link, topic, new Map([[0, [message]]]));
  return pinOf(link, topic, partitions);
}

function checkState(topic: string, { config }: TopicFacts): void {
  if (config["cleanup.policy"] !== "compact") {
    throw mismatch(`The topic ${topic} would let the totals expire. Set its cleanup.policy to compact.`);
  }
  if (Number(config["max.message.bytes"]) < 1.25 * STATE_BATCH_BYTES) {
    throw mismatch(`The topic ${topic} takes only small messages. Set its max.message.bytes to ${MEGABYTE} or more.`);
  }
}

function checkCounts(settings: FleetSettings, pinned: number, found: number): void {
  const names = namesOf(settings);
  const why = "A node's totals live in the partition that its name leads to, so another number would count them twice.";
  const anew = "or start a new fleet, with totals from zero, under another --group.";
  if (found !== pinned) {
    throw mismatch(
      `The topic ${names.exports} has ${found} partitions, and this fleet is pinned to ${pinned}. ${why} Wait until the gateways that run refuse exports and have no lag, since what is unread is lost. Then stop them and delete that topic, which the next start makes again, ${anew}`,
    );
  }
  if ((settings.partitions ?? pinned) !== pinned) {
    throw mismatch(
      `gateway.from.partitions is ${settings.partitions}, and this fleet is pinned to ${pinned}. ${why} Take the setting out, ${anew}`,
    );
  }
}

/** Refuses topics that are wrong. Unless the pin is `known` already, it first makes those that are missing. */
export async function settleLayout(
  settings: FleetSettings,
  log: Log,
  outer: AbortSignal,
  known?: Pin,
): Promise<Layout> {
  const names = namesOf(settings);
  if ([names.exports, names.state].includes(names.input)) {
    throw mismatch(`The topic ${names.input} is the fleet's own. Read another, or choose another --group.`);
  }
  const done = new AbortController();
  const work = async (topics: Topics): Promise<Layout> => {
    if (!known) await makeMissing(topics, settings, settings.partitions ?? USUAL_PARTITIONS, [names.state]);
    const state = await topics.describe(names.state);
    checkState(names.state, state);
    const pin =
      known ?? (await pinOf(new Link(settings, [names.state], log, done.signal), names.state, state.partitions));
    if (!known) await makeMissing(topics, settings, pin.partitions, [names.exports, names.input]);
    const exports = await topics.describe(names.exports);
    const input = await topics.describe(names.input);
    checkCounts(settings, pin.partitions, exports.partitions);
    return {
      ...pin,
      inputPartitions: input.partitions,
      inputCompacted: input.config["cleanup.policy"]?.includes("compact") === true,
      batchBytes: Math.floor(0.8 * Math.min(Number(exports.config["max.message.bytes"]), MEGABYTE)) - 128,
      cacheLife: Number(state.config["delete.retention.ms"]) / 2,
      localAddress: topics.localAddress,
    };
  };
  return Topics.use(settings, log, work, outer).finally(() => done.abort());
}

/** Says how the fleet's topics stand, and rejects if a gateway would. It makes and writes nothing. */
export function checkFleet(settings: FleetSettings, log: Log): Promise<string> {
  const names = namesOf(settings);
  const done = new AbortController();
  return Topics.use(settings, log, async (topics) => {
    const there = await topics.names();
    if (!there.includes(names.state)) return "answers, and the first gateway will make the fleet's topics";
    const state = await topics.describe(names.state);
    checkState(names.state, state);
    const pin = await readPin(new Link(settings, [names.state], log, done.signal), names.state);
    const pinned = pin?.partitions ?? state.partitions;
    checkCounts(
      settings,
      pinned,
      there.includes(names.exports) ? (await topics.describe(names.exports)).partitions : pinned,
    );
    return `answers, and the fleet has ${pinned} partitions with a replication factor of ${state.replicas}`;
  }).finally(() => done.abort());
}
