import { refusal } from "./refusal.js";

/** How many of a producer's last batches a broker recognises when they come again. */
const REMEMBERED_BATCHES = 5;

/** One partition: its messages, and what it knows of the transactional producers that write to it. */
export class PartitionLog {
  end = 0;
  #messages = [];
  #aborted = [];
  #producers = new Map();
  #waiters = new Set();

  get lastStableOffset() {
    let stable = this.end;
    for (const { transaction } of this.#producers.values())
      stable = Math.min(stable, transaction?.firstOffset ?? stable);
    return stable;
  }

  /** Gives the batch's base offset. */
  append(batch, timestamp) {
    const baseOffset = this.end;
    for (const { key, value } of batch) this.#messages.push({ offset: this.end++, timestamp, key, value });
    this.#wake();
    return baseOffset;
  }

  /** `verify` asks the coordinator whether the producer has added this partition to an open transaction. */
  appendInTransaction(batch, timestamp, { producerId, producerEpoch, firstSequence }, verify) {
    const known = this.#producers.get(producerId);
    if (!known?.transaction || known.epoch !== producerEpoch) verify();
    const producer = this.#producerAt(producerId, producerEpoch);
    const repeated = producer.batches.find((earlier) => earlier.firstSequence === firstSequence);
    if (repeated) return repeated.baseOffset;
    if (firstSequence !== producer.sequence) throw refusal("OUT_OF_ORDER_SEQUENCE_NUMBER");
    const baseOffset = this.end;
    producer.transaction ??= { firstOffset: baseOffset, aborted: false };
    const { transaction } = producer;
    for (const { key, value } of batch) {
      this.#messages.push({ offset: this.end++, timestamp, key, value, producerId, transaction });
    }
    producer.sequence += batch.length;
    producer.batches = [...producer.batches.slice(1 - REMEMBERED_BATCHES), { firstSequence, baseOffset }];
    return baseOffset;
  }

  appendMarker({ producerId, producerEpoch }, marker, timestamp) {
    const producer = this.#producerAt(producerId, producerEpoch);
    const { transaction } = producer;
    producer.transaction = undefined;
    if (transaction && marker === "abort") {
      transaction.aborted = true;
      this.#aborted.push({ producerId, firstOffset: transaction.firstOffset, lastOffset: this.end });
    }
    this.#messages.push({ offset: this.end++, timestamp, key: null, value: null, producerId, marker, transaction });
    this.#wake();
  }

  /** As with read_committed, which stops at the first open transaction. */
  read(from, mostMessages) {
    if (from > this.end) throw refusal("OFFSET_OUT_OF_RANGE");
    const { lastStableOffset } = this;
    const first = this.#messages.findLastIndex(({ offset }) => offset < from) + 1;
    const messages = this.#messages
      .slice(first, first + mostMessages)
      .filter(({ offset }) => offset < lastStableOffset);
    const last = messages.at(-1)?.offset ?? -1;
    const abortedTransactions = this.#aborted.filter((one) => one.lastOffset >= from && one.firstOffset <= last);
    return { highWatermark: this.end, lastStableOffset, abortedTransactions, messages };
  }

  /** Calls back once, when more may be readable. Gives the function that cancels it. */
  onGrowth(callback) {
    this.#waiters.add(callback);
    return () => this.#waiters.delete(callback);
  }

  /** Below an offset, keeps only each key's last committed message, and the markers that are still needed. */
  compact(below) {
    const isClean = ({ offset }) => offset < Math.min(below, stable);
    const stable = this.lastStableOffset;
    const latest = new Map();
    for (const message of this.#messages) {
      if (isClean(message) && !message.marker && !message.transaction?.aborted)
        latest.set(String(message.key), message);
    }
    const kept = new Set(latest.values());
    const inUse = new Set(Array.from(kept, ({ transaction }) => transaction));
    this.#messages = this.#messages.filter(
      (one) => !isClean(one) || kept.has(one) || one.marker === "abort" || (one.marker && inUse.has(one.transaction)),
    );
  }

  #producerAt(producerId, epoch) {
    const known = this.#producers.get(producerId);
    if (known?.epoch > epoch) throw refusal("INVALID_PRODUCER_EPOCH");
    if (known?.epoch === epoch) return known;
    const producer = { epoch, sequence: 0, batches: [], transaction: known?.transaction };
    this.#producers.set(producerId, producer);
    return producer;
  }

  #wake() {
    const waiters = [...this.#waiters];
    this.#waiters.clear();
    for (const waiter of waiters) waiter();
  }
}
