// A Kafka cluster as one broker that never loses what it has acknowledged. It has a method for each request of
// packages/kafka/src/protocol.ts. contract.ts holds it to a real one.
import { Group } from "./group.js";
import { PartitionLog } from "./partition-log.js";
import { refusal } from "./refusal.js";
import { TransactionCoordinator } from "./transaction-coordinator.js";

const DEFAULT_CONFIG = {
  "cleanup.policy": "delete",
  "max.message.bytes": "1048588",
  "delete.retention.ms": "86400000",
};

export class SimulatedBroker {
  topics = new Map();
  groups = new Map();
  #scheduler;
  #random;
  #transactions;

  constructor(world) {
    this.#scheduler = world.scheduler;
    this.#random = world.random;
    this.#transactions = new TransactionCoordinator(world);
  }

  produce({ topic, batches, transaction }, timestamp) {
    const append = (log, batch) =>
      transaction
        ? log.appendInTransaction(batch, timestamp, transaction, () => this.#transactions.verify(transaction, log))
        : log.append(batch, timestamp);
    return new Map(
      Array.from(batches, ([partition, batch]) => [partition, append(this.#log({ topic, partition }), batch)]),
    );
  }

  fetch(request) {
    const log = this.#log(request);
    // Short pages end anywhere in a transaction, as real ones do in a large one.
    const read = () => log.read(request.offset, this.#random.chance(0.2) ? this.#random.integer(1, 10) : 500);
    const response = read();
    if (response.messages.length > 0 || request.maxWaitMs === 0) return response;
    return new Promise((resolve) => {
      const answer = () => {
        for (const cancel of cancels) cancel();
        resolve(read());
      };
      const cancels = [log.onGrowth(answer), this.#scheduler.after(request.maxWaitMs, answer)];
    });
  }

  listOffset(partition, which) {
    return which === "earliest" ? 0 : this.#log(partition).end;
  }

  findCoordinator() {}

  initProducerId(transactionalId, timeoutMs) {
    return this.#transactions.initProducerId(transactionalId, timeoutMs);
  }

  addPartitionToTxn(producer, partition) {
    this.#transactions.addPartition(producer, this.#log(partition));
  }

  endTxn(producer, result) {
    this.#transactions.end(producer, result);
  }

  joinGroup(request) {
    return this.#group(request).join(request);
  }

  syncGroup(generation, assignments) {
    return this.#group(generation).sync(generation, assignments);
  }

  heartbeat(generation) {
    this.#group(generation).heartbeat(generation);
  }

  leaveGroup(generation) {
    this.#group(generation).leave(generation);
  }

  offsetCommit(generation, offsets) {
    this.#group(generation).commit(generation, offsets);
  }

  offsetFetch(groupId, { topic, partition }) {
    return this.#group({ groupId }).offsets.get(`${topic}/${partition}`);
  }

  countBrokers() {
    return { up: 1, known: 1 };
  }

  listTopics() {
    return [...this.topics.keys()];
  }

  describeTopic(topic) {
    const { logs, config } = this.#topic(topic);
    return { partitions: logs.length, replicas: 1, config };
  }

  createTopic(topic, description, { validateOnly = false } = {}) {
    if (this.topics.has(topic) || validateOnly) return;
    const logs = Array.from({ length: description.partitions }, () => new PartitionLog());
    this.topics.set(topic, { logs, config: { ...DEFAULT_CONFIG, ...description.config } });
  }

  /** Runs the log cleaner. It never reaches the last message, which is in the active segment. */
  compact() {
    for (const { logs, config } of this.topics.values()) {
      if (config["cleanup.policy"] !== "compact") continue;
      for (const log of logs) log.compact(log.end - this.#random.integer(1, 200));
    }
  }

  #topic(name) {
    if (!this.topics.has(name)) throw refusal("UNKNOWN_TOPIC_OR_PARTITION");
    return this.topics.get(name);
  }

  #log({ topic, partition }) {
    return this.#topic(topic).logs[partition];
  }

  #group({ groupId }) {
    if (!this.groups.has(groupId)) this.groups.set(groupId, new Group(this.#scheduler));
    return this.groups.get(groupId);
  }
}
