import { refusal } from "./refusal.js";

/** Transactions as kafkajs's versions of the requests have them: one epoch serves any number of transactions. */
export class TransactionCoordinator {
  #scheduler;
  #random;
  #producers = new Map();

  constructor({ scheduler, random }) {
    this.#scheduler = scheduler;
    this.#random = random;
  }

  initProducerId(transactionalId, timeoutMs) {
    const fresh = { producerId: String(this.#producers.size), producerEpoch: -1, logs: new Set(), ending: false };
    const producer = this.#producers.get(transactionalId) ?? fresh;
    this.#producers.set(transactionalId, producer);
    if (!producer.ending && producer.logs.size > 0) this.#fenceAndAbort(producer);
    if (producer.ending) throw refusal("CONCURRENT_TRANSACTIONS");
    Object.assign(producer, { producerEpoch: producer.producerEpoch + 1, timeoutMs, lastResult: undefined });
    return { transactionalId, producerId: producer.producerId, producerEpoch: producer.producerEpoch };
  }

  addPartition(epoch, log) {
    const producer = this.#current(epoch);
    if (producer.logs.size === 0) {
      producer.cancelTimeout = this.#scheduler.after(producer.timeoutMs, () => this.#fenceAndAbort(producer));
    }
    producer.logs.add(log);
  }

  verify(epoch, log) {
    if (!this.#current(epoch).logs.has(log)) throw refusal("INVALID_TXN_STATE");
  }

  end(epoch, result) {
    const producer = this.#current(epoch);
    if (producer.logs.size > 0) this.#end(producer, result);
    else if (producer.lastResult !== result) throw refusal("INVALID_TXN_STATE");
  }

  #current({ transactionalId, producerEpoch }) {
    const producer = this.#producers.get(transactionalId);
    if (producer.producerEpoch !== producerEpoch) throw refusal("INVALID_PRODUCER_EPOCH");
    if (producer.ending) throw refusal("CONCURRENT_TRANSACTIONS");
    return producer;
  }

  #fenceAndAbort(producer) {
    producer.producerEpoch++;
    this.#end(producer, "abort");
  }

  /** The coordinator answers first, and writes the markers afterwards. */
  #end(producer, result) {
    producer.cancelTimeout();
    producer.ending = true;
    this.#scheduler.after(this.#random.between(0, this.#random.chance(0.02) ? 200 : 2), () => {
      for (const log of producer.logs) log.appendMarker(producer, result, this.#scheduler.date);
      Object.assign(producer, { logs: new Set(), ending: false, lastResult: result });
    });
  }
}
