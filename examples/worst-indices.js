// Reads Outturn's records from Kafka, and prints for each minute the indices with the most failures, and their causes.
// A minute is printed again whenever more of it has arrived.
//
//   node examples/worst-indices.js localhost:9092 outturn
import { randomUUID } from "node:crypto";
import kafkajs from "kafkajs";
import "./kafka-codecs.js";

const MINUTES_KEPT = 120;
const INDICES_SHOWN = 5;
const CAUSES_SHOWN = 3;
const FAILED_ITEMS = new Set(["rejected", "client_error", "server_error"]);

const [brokers, topic] = process.argv.slice(2);
if (!topic) {
  console.error("Usage: node examples/worst-indices.js BROKERS TOPIC");
  process.exit(2);
}

/** By the minute of the records' own time, in the order in which the minutes were last heard of. */
const minutes = new Map();
let toldOfOthers = false;

function recordOf({ value, offset }) {
  try {
    const record = JSON.parse(value);
    if (typeof record.time === "string" && typeof record.id === "string") return record;
  } catch {}
  if (!toldOfOthers) console.error(`Skipping messages that are not JSON records, from offset ${offset} on.`);
  toldOfOthers = true;
  return undefined;
}

function isFailure({ type, metric, attributes }) {
  if (type !== "counter" || !attributes) return false;
  return metric === "outturn.failures" || (metric === "outturn.items" && FAILED_ITEMS.has(attributes.outcome));
}

/** Returns the record's minute if it changed anything. */
function keep(record) {
  if (!record || !isFailure(record)) return undefined;
  const name = record.time.slice(0, 16);
  const minute = minutes.get(name) ?? { name, records: new Map() };
  minutes.delete(name);
  minutes.set(name, minute);
  if (minutes.size > MINUTES_KEPT) minutes.delete(minutes.keys().next().value);

  // Delivery is at least once. A repeat has the same id and the same time, so it falls in the same minute.
  if (minute.records.has(record.id)) return undefined;
  minute.records.set(record.id, record);
  return minute;
}

/** The groups of records with the most failures, as `{ key, failed, records }`. */
function worstBy(keyOf, records, limit) {
  const groups = new Map();
  for (const record of records) {
    const key = keyOf(record);
    const group = groups.get(key) ?? { key, failed: 0, records: [] };
    groups.set(key, group);
    group.failed += record.increase;
    group.records.push(record);
  }
  return [...groups.values()].sort((a, b) => b.failed - a.failed).slice(0, limit);
}

const nodeOf = ({ cluster, node }) => JSON.stringify([cluster, node]);
const indexOf = ({ cluster, attributes }) => `${cluster}/${attributes.index ?? "(none)"}`;
const causeOf = ({ attributes: { cause, subject, at_node } }) => JSON.stringify({ cause, subject, at_node });
const hasCause = ({ metric }) => metric === "outturn.failures";

function print(minute) {
  // A failed item is on both counters. outturn.items stands in only for a node that reports no causes.
  const all = [...minute.records.values()];
  const explained = new Set(all.filter((one) => hasCause(one) && one.attributes.level === "item").map(nodeOf));
  const counted = all.filter((one) => hasCause(one) || !explained.has(nodeOf(one)));
  const worst = worstBy(indexOf, counted, INDICES_SHOWN).map(({ key, failed, records }) => {
    const causes = worstBy(causeOf, records.filter(hasCause), CAUSES_SHOWN);
    return { index: key, failed, causes: causes.map((one) => ({ ...JSON.parse(one.key), failed: one.failed })) };
  });
  console.log(JSON.stringify({ minute: minute.name, worst }));
}

function fail(error) {
  const isMissing = (error.cause ?? error).type === "UNKNOWN_TOPIC_OR_PARTITION";
  console.error(`Cannot read ${topic} at ${brokers}: ${isMissing ? "the topic does not exist." : error.message}`);
  process.exit(1);
}

// The counts live in memory, so each run takes a new group and reads the topic from its start.
const retry = { initialRetryTime: 50 };
const kafka = new kafkajs.Kafka({ brokers: brokers.split(","), logLevel: kafkajs.logLevel.NOTHING, retry });
const consumer = kafka.consumer({ groupId: `worst-indices-${randomUUID()}`, allowAutoTopicCreation: false });
consumer.on(consumer.events.CRASH, ({ payload: { error, restart } }) => {
  if (restart) console.error(`Reconnecting: ${error.message}`);
  else fail(error);
});
try {
  await consumer.connect();
  await consumer.subscribe({ topic, fromBeginning: true });
  await consumer.run({
    async eachBatch({ batch }) {
      const changed = new Set(batch.messages.map(recordOf).map(keep));
      for (const minute of changed) if (minute) print(minute);
    },
  });
} catch (error) {
  fail(error);
}
