import { pause } from "@outturn/runtime";
import { type BrokerClient, REQUEST_TIMEOUT_MS, RETRY_FOR_MS } from "./broker-client.ts";
import { type ConsumerMessage, errorTypeOf, type FetchResponse, type TopicPartition } from "./protocol.ts";

/** Before decompression. A broker sends a larger batch all the same, alone. */
const FETCH_BYTES = 512 * 1024;
const THROTTLED_WAIT_MS = 100;

export interface ReadResult {
  readonly messages: readonly ConsumerMessage[];
  /** The offsets at which transactions were committed. Each lies after the last message of its transaction. */
  readonly commits: readonly number[];
  /** The offset to read next. Markers, aborted messages and compacted ones take up offsets too. */
  readonly next: number;
  /** The high watermark: the offset that the next message written will get. */
  readonly end: number;
}

/** The client's half of read_committed: drops the markers of transactions, and the messages of aborted ones. */
function committedIn({ messages, abortedTransactions }: FetchResponse, from: number): ConsumerMessage[] {
  const upcoming = abortedTransactions.toSorted((a, b) => a.firstOffset - b.firstOffset).values();
  let nextAborted = upcoming.next().value;
  const abortedProducers = new Set<string | undefined>();
  const committed: ConsumerMessage[] = [];
  for (const { offset, timestamp, key, value, producerId, marker } of messages) {
    while (nextAborted && nextAborted.firstOffset <= offset) {
      abortedProducers.add(nextAborted.producerId);
      nextAborted = upcoming.next().value;
    }
    if (marker === "abort") abortedProducers.delete(producerId);
    if (marker || offset < from || abortedProducers.has(producerId)) continue;
    committed.push({ offset, timestamp, key, value });
  }
  return committed;
}

/** Reads one partition of a topic with read_committed, outside any group. */
export class PartitionReader {
  readonly #client: BrokerClient;
  readonly #source: TopicPartition;
  readonly #compacted: boolean;

  constructor(client: BrokerClient, topic: string, partition: number, { compacted = false } = {}) {
    this.#client = client;
    this.#source = { topic, partition };
    this.#compacted = compacted;
  }

  /** The first offset that the partition still holds. */
  start(): Promise<number> {
    return this.#client.request((connection) => connection.listOffset(this.#source, "earliest"));
  }

  /** The high watermark, which lies past any transaction that is still open. */
  end(): Promise<number> {
    return this.#client.request((connection) => connection.listOffset(this.#source, "latest"));
  }

  /** Waits up to `maxWaitMs` for committed messages. Undefined if the offset is out of the partition's range. */
  async read(from: number, maxWaitMs = 0): Promise<ReadResult | undefined> {
    const request = { ...this.#source, offset: from, maxBytes: FETCH_BYTES, maxWaitMs };
    const limits = { timeoutMs: maxWaitMs + REQUEST_TIMEOUT_MS, retryForMs: maxWaitMs + RETRY_FOR_MS };
    let fetched: FetchResponse | undefined;
    try {
      fetched = await this.#client.request((connection) => connection.fetch(request), limits);
    } catch (error) {
      if (errorTypeOf(error) === "OFFSET_OUT_OF_RANGE") return undefined;
      throw error;
    }
    // A throttled fetch says nothing about the end, so the caller must not think that it has caught up.
    if (!fetched) return { messages: [], commits: [], next: from, end: from + 1 };
    // kafkajs does not show a batch that compaction has emptied, so such a batch is passed one offset at a time.
    const least = this.#compacted && from < fetched.lastStableOffset ? from + 1 : from;
    const next = Math.max(least, (fetched.messages.at(-1)?.offset ?? -1) + 1);
    const commits = fetched.messages.flatMap(({ offset, marker }) =>
      marker === "commit" && offset >= from ? offset : [],
    );
    return { messages: committedIn(fetched, from), commits, next, end: fetched.highWatermark };
  }

  /** The first committed message at or after an offset, if there is one. */
  async messageAt(offset: number): Promise<ConsumerMessage | undefined> {
    let from = offset;
    for (;;) {
      const result = await this.read(from);
      if (!result || result.messages.length > 0 || result.next >= result.end) return result?.messages[0];
      from = result.next;
      await pause(this.#client.clock, THROTTLED_WAIT_MS);
    }
  }
}
