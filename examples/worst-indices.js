// Reads Outturn's records from Kafka, and prints for each minute the indices with the most failed items.
// A minute is printed again whenever more of it has arrived.
//
//   node examples/worst-indices.js localhost:9092 outturn
import { randomUUID } from "node:crypto";
import kafkajs from "kafkajs";

const MINUTES_KEPT = 120;
const INDICES_SHOWN = 5;
const FAILURES = new Set(["rejected", "client_error", "server_error"]);

const [brokers, topic] = process.argv.slice(2);
if (!topic) {
  console.error("Usage: node examples/worst-indices.js BROKERS TOPIC");
  process.exit(2);
}

/** By the minute of the records' own time, in the order in which the minutes were last heard of. */
const minutes = new Map();

/** Returns the record's minute if it changed anything. */
function count({ id, type, metric, time, cluster, attributes, increase }) {
  if (type !== "counter" || metric !== "outturn.items" || !FAILURES.has(attributes.outcome)) return undefined;
  const name = time.slice(0, 16);
  const minute = minutes.get(name) ?? { name, ids: new Set(), failures: new Map() };
  minutes.delete(name);
  minutes.set(name, minute);
  if (minutes.size > MINUTES_KEPT) minutes.delete(minutes.keys().next().value);

  // Delivery is at least once. A repeat has the same id and the same time, so it falls in the same minute.
  if (minute.ids.has(id)) return undefined;
  minute.ids.add(id);
  const index = `${cluster}/${attributes.index ?? "(none)"}`;
  minute.failures.set(index, (minute.failures.get(index) ?? 0) + increase);
  return minute;
}

function print({ name, failures }) {
  const worst = [...failures].sort((a, b) => b[1] - a[1]).slice(0, INDICES_SHOWN);
  console.log(JSON.stringify({ minute: name, worst: worst.map(([index, failed]) => ({ index, failed })) }));
}

// The counts live in memory, so each run takes a new group and reads the topic from its start.
const kafka = new kafkajs.Kafka({ brokers: brokers.split(","), logLevel: kafkajs.logLevel.ERROR });
const consumer = kafka.consumer({ groupId: `worst-indices-${randomUUID()}` });
await consumer.connect();
await consumer.subscribe({ topic, fromBeginning: true });
await consumer.run({
  async eachBatch({ batch }) {
    const changed = new Set(batch.messages.map(({ value }) => count(JSON.parse(value))));
    for (const minute of changed) if (minute) print(minute);
  },
});
