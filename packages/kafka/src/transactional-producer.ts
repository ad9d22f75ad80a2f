import type { BrokerClient } from "./broker-client.ts";
import {
  type Connection,
  errorTypeOf,
  type ProducerEpoch,
  type ProducerMessage,
  type TopicPartition,
} from "./protocol.ts";

/** How long one transaction may take before the broker aborts it. */
const TRANSACTION_TIMEOUT_MS = 120_000;

type ConfirmOwnership = () => Promise<void>;

async function takeEpoch(client: BrokerClient, id: string, confirmOwnership: ConfirmOwnership): Promise<ProducerEpoch> {
  const epoch = await client.request(async (connection) => {
    await connection.findCoordinator("transaction", id);
    await confirmOwnership();
    return connection.initProducerId(id, TRANSACTION_TIMEOUT_MS);
  });
  await confirmOwnership();
  return epoch;
}

/** The one writer of a partition. Discard it after any failure, since its last write may or may not have happened. */
export class TransactionalProducer {
  readonly #client: BrokerClient;
  readonly #target: TopicPartition;
  readonly #confirmOwnership: ConfirmOwnership;
  #epoch: ProducerEpoch;
  #sequence = 0;
  /** Whether a request of this epoch got no answer, so that it may still reach the broker. */
  #hasStrayRequest = false;

  /**
   * Fences every earlier producer with this transactional id, and ends the transaction that it left open.
   * `confirmOwnership` must reject unless the partition is the caller's just now. It is called before each attempt,
   * and once more after the one that worked, so a caller that was paused in between writes nothing.
   */
  static async fence(
    client: BrokerClient,
    { transactionalId, topic, partition }: TopicPartition & { readonly transactionalId: string },
    confirmOwnership: ConfirmOwnership,
  ): Promise<TransactionalProducer> {
    const epoch = await takeEpoch(client, transactionalId, confirmOwnership);
    return new TransactionalProducer(client, { topic, partition }, confirmOwnership, epoch);
  }

  private constructor(client: BrokerClient, target: TopicPartition, confirm: ConfirmOwnership, epoch: ProducerEpoch) {
    this.#client = client;
    this.#target = target;
    this.#confirmOwnership = confirm;
    this.#epoch = epoch;
  }

  /** Writes all of the batches or none, and gives the offset after the last message. One call at a time. */
  async commit(batches: Iterable<readonly ProducerMessage[]>): Promise<number> {
    // A request names its epoch and not its transaction, so a stray EndTxn would commit half of this one (KIP-890).
    if (this.#hasStrayRequest) await this.#renewEpoch();
    const { topic, partition } = this.#target;
    const epoch = this.#epoch;
    await this.#request((connection) => connection.addPartitionToTxn(epoch, this.#target));
    let next = 0;
    for (const batch of batches) {
      // A retry has the same sequence number, by which the broker drops a duplicate.
      const transaction = { ...epoch, firstSequence: this.#sequence };
      const request = { topic, batches: new Map([[partition, batch]]), transaction };
      const baseOffsets = await this.#request((connection) => connection.produce(request));
      this.#sequence = (this.#sequence + batch.length) % 2 ** 31;
      next = Number(baseOffsets.get(partition)) + batch.length;
    }
    await this.#request((connection) => connection.endTxn(epoch, "commit"));
    return next;
  }

  async #renewEpoch(): Promise<void> {
    const last = this.#epoch;
    const next = await takeEpoch(this.#client, last.transactionalId, this.#confirmOwnership);
    if (next.producerId !== last.producerId || next.producerEpoch !== last.producerEpoch + 1) {
      throw new Error("Another producer may have written to the partition since this one's last transaction.");
    }
    this.#epoch = next;
    this.#sequence = 0;
    this.#hasStrayRequest = false;
  }

  async #request<T>(send: (connection: Connection) => Promise<T>): Promise<T> {
    let unanswered = 0;
    const result = await this.#client.request(async (connection) => {
      unanswered++;
      try {
        const response = await send(connection);
        unanswered--;
        return response;
      } catch (error) {
        // A broker that reports a time-out may still be working on the request.
        const type = errorTypeOf(error);
        if (type !== undefined && type !== "REQUEST_TIMED_OUT") unanswered--;
        throw error;
      }
    });
    if (unanswered > 0) this.#hasStrayRequest = true;
    return result;
  }
}
