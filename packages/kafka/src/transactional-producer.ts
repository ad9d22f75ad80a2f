import type { BrokerClient } from "./broker-client.ts";
import type { ProducerEpoch, ProducerMessage, TopicPartition } from "./protocol.ts";

/** How long one transaction may take before the broker aborts it. */
const TRANSACTION_TIMEOUT_MS = 120_000;

/** The one writer of a partition. Discard it after any failure, since its last write may or may not have happened. */
export class TransactionalProducer {
  readonly #client: BrokerClient;
  readonly #target: TopicPartition;
  readonly #epoch: ProducerEpoch;
  #sequence = 0;

  /**
   * Fences every earlier producer with this transactional id, and ends the transaction that it left open.
   * `confirmOwnership` must reject unless the partition is the caller's just now. It is called before each attempt,
   * and once more after the one that worked, so a caller that was paused in between writes nothing.
   */
  static async fence(
    client: BrokerClient,
    { transactionalId, topic, partition }: TopicPartition & { readonly transactionalId: string },
    confirmOwnership: () => Promise<void>,
  ): Promise<TransactionalProducer> {
    const epoch = await client.request(async (connection) => {
      await connection.findCoordinator("transaction", transactionalId);
      await confirmOwnership();
      return connection.initProducerId(transactionalId, TRANSACTION_TIMEOUT_MS);
    });
    await confirmOwnership();
    return new TransactionalProducer(client, { topic, partition }, epoch);
  }

  private constructor(client: BrokerClient, target: TopicPartition, epoch: ProducerEpoch) {
    this.#client = client;
    this.#target = target;
    this.#epoch = epoch;
  }

  /** Writes all of the batches or none, and gives the offset after the last message. One call at a time. */
  async commit(batches: Iterable<readonly ProducerMessage[]>): Promise<number> {
    const { topic, partition } = this.#target;
    await this.#client.request((connection) => connection.addPartitionToTxn(this.#epoch, this.#target));
    let next = 0;
    for (const batch of batches) {
      // A retry has the same sequence number, by which the broker drops a duplicate.
      const transaction = { ...this.#epoch, firstSequence: this.#sequence };
      const request = { topic, batches: new Map([[partition, batch]]), transaction };
      const baseOffsets = await this.#client.request((connection) => connection.produce(request));
      this.#sequence = (this.#sequence + batch.length) % 2 ** 31;
      next = Number(baseOffsets.get(partition)) + batch.length;
    }
    await this.#client.request((connection) => connection.endTxn(this.#epoch, "commit"));
    return next;
  }
}
