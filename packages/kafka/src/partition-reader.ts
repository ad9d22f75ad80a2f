import { setTimeout as sleep } from "node:timers/promises";
import { typeOf } from "./kafkajs/client.ts";
import { SNAPPY } from "./kafkajs/codecs.ts";
import { ANSWER_WITHIN_MS, type Fetched, type Link, type Requests } from "./broker-client.ts";

/** Before decompression. A broker sends a larger batch all the same, alone. */
const FETCH_BYTES = 512 * 1024;
const [EARLIEST, LATEST] = [-2, -1];
const ABORT_MARKER = Buffer.alloc(4);

export interface Written {
  readonly key: Buffer;
  readonly value: Buffer | null;
}

export interface LogMessage {
  readonly offset: number;
  readonly timestamp: number;
  readonly key: Buffer | null;
  readonly value: Buffer | null;
}

export interface Page {
  readonly messages: readonly LogMessage[];
  /** Where to read on. Markers, aborted and compacted messages take up offsets too. */
  readonly next: number;
  /** The offset that the next message written will get. */
  readonly end: number;
}

/** The messages from an offset on, without the markers of transactions and what they aborted. */
function committedIn({ messages, abortedTransactions }: Fetched, from: number): LogMessage[] {
  const coming = abortedTransactions.toSorted((a, b) => Number(b.firstOffset) - Number(a.firstOffset));
  const aborting = new Set<string | undefined>();
  const committed: LogMessage[] = [];
  for (const { key, value, timestamp, isControlRecord, batchContext, ...message } of messages) {
    const offset = Number(message.offset);
    while (Number(coming.at(-1)?.firstOffset) <= offset) aborting.add(coming.pop()?.producerId);
    if (isControlRecord) {
      if (key?.equals(ABORT_MARKER)) aborting.delete(batchContext?.producerId);
    } else if (offset >= from && !(batchContext?.inTransaction && aborting.has(batchContext.producerId))) {
      committed.push({ offset, timestamp: Number(timestamp), key, value });
    }
  }
  return committed;
}

/** Reads one partition of a topic, outside any group. */
export class PartitionLog {
  readonly #link: Link;
  readonly #topic: string;
  readonly #partition: number;
  readonly #compacted: boolean;

  constructor(link: Link, topic: string, partition: number, { compacted = false } = {}) {
    this.#compacted = compacted;
    this.#link = link;
    this.#topic = topic;
    this.#partition = partition;
  }

  start(): Promise<number> {
    return this.#offsetAt(EARLIEST);
  }

  /** Past the transactions that are still open. */
  end(): Promise<number> {
    return this.#offsetAt(LATEST);
  }

  /** Waits up to `wait` milliseconds for committed messages. Undefined if the log does not hold the offset. */
  read(from: number, wait = 0): Promise<Page | undefined> {
    const [topic, partition] = [this.#topic, this.#partition];
    const topics = [{ topic, partitions: [{ partition, fetchOffset: String(from), maxBytes: FETCH_BYTES }] }];
    return this.#link.ask(
      async (brokers) => {
        const leader = await brokers.leaderOf(topic, partition);
        const answer = await leader.fetch({ topics, isolationLevel: 1, maxWaitTime: wait }).catch((error: unknown) => {
          if (typeOf(error) !== "OFFSET_OUT_OF_RANGE" && (error as Error).name !== "KafkaJSOffsetOutOfRange")
            throw error;
        });
        if (!answer) return undefined;
        const fetched = answer.responses[0]?.partitions[0];
        // A broker that throttles answers with no partition.
        if (!fetched) return { messages: [], next: from, end: from + 1 };
        // kafkajs does not show a batch that compaction has emptied, so that is passed one offset at a time.
        const least = this.#compacted && from < Number(fetched.lastStableOffset) ? from + 1 : from;
        const next = Math.max(least, Number(fetched.messages.at(-1)?.offset ?? -1) + 1);
        return { messages: committedIn(fetched, from), next, end: Number(fetched.highWatermark) };
      },
      { within: wait + ANSWER_WITHIN_MS },
    );
  }

  /** The first committed message from an offset on, if there is one. A broker that throttles is asked until it tells. */
  async messageAt(offset: number): Promise<LogMessage | undefined> {
    for (let from = offset; ; await sleep(100)) {
      const page = await this.read(from);
      if (!page || page.messages.length > 0 || page.next >= page.end) return page?.messages[0];
      from = page.next;
    }
  }

  #offsetAt(timestamp: number): Promise<number> {
    const [topic, partition] = [this.#topic, this.#partition];
    return this.#link.ask(async (brokers) => {
      const leader = await brokers.leaderOf(topic, partition);
      const topics = [{ topic, partitions: [{ partition, timestamp }] }];
      return Number((await leader.listOffsets({ topics, isolationLevel: 0 })).responses[0]?.partitions[0]?.offset);
    });
  }
}

/** Resolves once all in-sync replicas have the messages, which may then be there twice. Each list is one batch. */
export function produce(
  link: Link,
  topic: string,
  batches: ReadonlyMap<number, readonly Written[]>,
  patience?: number,
): Promise<void> {
  return link.ask(
    async (brokers) => {
      const byLeader = new Map<Requests, { partition: number; messages: Written[] }[]>();
      for (const [partition, messages] of batches) {
        const leader = await brokers.leaderOf(topic, partition);
        byLeader.set(leader, [...(byLeader.get(leader) ?? []), { partition, messages: [...messages] }]);
      }
      await Promise.all(
        Array.from(byLeader, ([leader, partitions]) =>
          leader.produce({ topicData: [{ topic, partitions }], compression: SNAPPY }),
        ),
      );
    },
    { patience },
  );
}
