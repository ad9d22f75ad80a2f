import { SNAPPY } from "./kafkajs/codecs.ts";
import type { Link } from "./broker-client.ts";
import type { Written } from "./partition-reader.ts";

/** How long one transaction may take before the broker aborts it. */
const TRANSACTION_MS = 120_000;

interface Target {
  readonly transactionalId: string;
  readonly topic: string;
  readonly partition: number;
}

interface Producer {
  readonly transactionalId: string;
  readonly producerId: number;
  readonly producerEpoch: number;
}

/** The one writer of a partition. After any failure it is spent, since what it wrote last may or may not be there. */
export class Transactions {
  readonly #link: Link;
  readonly #target: Target;
  readonly #producer: Producer;
  #sequence = 0;

  /**
   * Fences every earlier writer, and ends the transaction that it left open. `confirm` must reject unless the
   * partition is the caller's just now. It is asked before each try, and once more after the one that worked.
   */
  static async takeOver(link: Link, target: Target, confirm: () => Promise<void>): Promise<Transactions> {
    const { transactionalId } = target;
    const { producerId, producerEpoch } = await link.ask(async (brokers) => {
      const coordinator = await brokers.coordinatorOf("transaction", transactionalId);
      await confirm();
      return coordinator.initProducerId({ transactionalId, transactionTimeout: TRANSACTION_MS });
    });
    await confirm();
    return new Transactions(link, target, { transactionalId, producerId, producerEpoch });
  }

  private constructor(link: Link, target: Target, producer: Producer) {
    this.#link = link;
    this.#target = target;
    this.#producer = producer;
  }

  /** Writes all of the batches or none, and gives the offset after the last message. One call at a time. */
  async commit(batches: Iterable<readonly Written[]>): Promise<number> {
    const { transactionalId, topic, partition } = this.#target;
    const [link, producer] = [this.#link, this.#producer];
    await link.ask(async (brokers) => {
      const coordinator = await brokers.coordinatorOf("transaction", transactionalId);
      await coordinator.addPartitionsToTxn({ ...producer, topics: [{ topic, partitions: [partition] }] });
    });
    let next = 0;
    for (const batch of batches) {
      // A batch that is sent again has the same sequence number, by which the broker knows it.
      const partitions = [{ partition, firstSequence: this.#sequence, messages: [...batch] }];
      const { topics } = await link.ask(async (brokers) => {
        const leader = await brokers.leaderOf(topic, partition);
        return leader.produce({ ...producer, topicData: [{ topic, partitions }], compression: SNAPPY });
      });
      this.#sequence = (this.#sequence + batch.length) % 2 ** 31;
      next = Number(topics[0]?.partitions[0]?.baseOffset) + batch.length;
    }
    await link.ask(async (brokers) => {
      const coordinator = await brokers.coordinatorOf("transaction", transactionalId);
      await coordinator.endTxn({ ...producer, transactionResult: true });
    });
    return next;
  }
}
