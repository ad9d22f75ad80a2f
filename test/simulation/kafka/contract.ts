// What the fleet relies on from Kafka. The simulated broker and a real one both run these cases.
import { BrokerClient, PartitionReader, TransactionalProducer, withAdmin } from "@outturn/kafka";
import { pause } from "@outturn/runtime";
import { expect, onTestFinished, test } from "vitest";

const PATIENCE_MS = 120_000;
const COMPACTED = {
  "cleanup.policy": "compact",
  "segment.ms": "100",
  "min.cleanable.dirty.ratio": "0.01",
};

/** From words such as `key=value`. A bare key is a tombstone. */
const batchOf = (words) =>
  words.split(" ").map((word) => {
    const [key, value] = word.split("=");
    return { key: Buffer.from(key), value: value ? Buffer.from(value) : null };
  });
const wordOf = ({ key, value }) => (value ? `${key}=${value}` : String(key));
const refusalOf = (promise) =>
  promise.then(
    () => "none",
    (error) => error.type ?? error,
  );

/** A new topic of one partition. Its name is also that of a group and of a transactional id. */
async function toolsFor(access, topic, config) {
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const admin = (work) => withAdmin(access, work);
  const connect = (brokers = access.brokers) => new BrokerClient({ ...access, brokers }, [topic], stop.signal);
  const senderOn =
    (client) =>
    (name, ...args) =>
      client.request((connection) => connection[name](...args), { retryForMs: PATIENCE_MS, timeoutMs: PATIENCE_MS });
  async function until(probe, expected) {
    const deadline = access.clock.elapsed() + PATIENCE_MS;
    while ((await probe()) !== expected && access.clock.elapsed() < deadline) await pause(access.clock, 100);
    expect(await probe()).toBe(expected);
  }

  await admin((one) => one.createTopic(topic, { partitions: 1, replicas: 1, config }));
  await until(async () => (await admin((one) => one.listTopics())).includes(topic), true);
  const target = { topic, partition: 0 };
  const send = senderOn(connect());
  const fetch = (offset, maxWaitMs = 0) => send("fetch", { ...target, offset, maxBytes: 100_000, maxWaitMs });
  const produce = async (words, transaction = undefined) =>
    (await send("produce", { topic, batches: new Map([[0, batchOf(words)]]), transaction })).get(0);

  /** All that read_committed shows, once no transaction is open. */
  async function committed() {
    const reader = new PartitionReader(connect(), topic, 0, { compacted: true });
    const words = [];
    for (let [offset, end] = [0, await reader.end()]; offset < end; ) {
      const { messages, next } = await reader.read(offset, 100);
      words.push(...messages.map(wordOf));
      offset = next;
    }
    return words.join(" ");
  }

  async function producer(timeoutMs = PATIENCE_MS) {
    const epoch = await send("initProducerId", topic, timeoutMs);
    return {
      ...epoch,
      begin: () => send("addPartitionToTxn", epoch, target),
      write: (firstSequence, words) => produce(words, { ...epoch, firstSequence }),
      end: (result) => send("endTxn", epoch, result),
    };
  }

  function member(name, { sessionTimeoutMs = PATIENCE_MS, rebalanceTimeoutMs = PATIENCE_MS } = {}) {
    const ask = senderOn(connect());
    const self = { groupId: topic, memberId: "", generationId: 0 };
    const request = { groupId: topic, sessionTimeoutMs, rebalanceTimeoutMs, protocol: "test", topics: [topic] };
    let members = [];
    return {
      self,
      ask: (what, ...args) => ask(what, { ...self }, ...args),
      heartbeat: (changed = {}) => refusalOf(ask("heartbeat", { ...self, ...changed })),
      /** Gives the generation, and the user data of the members that it is shown. */
      async join(text = name) {
        const joined = await ask("joinGroup", { ...request, memberId: self.memberId, userData: Buffer.from(text) });
        Object.assign(self, { memberId: joined.memberId, generationId: joined.generationId });
        members = joined.members;
        return [joined.generationId, ...members.map(({ userData }) => String(userData)).sort()];
      },
      /** The leader assigns each member its own user data. */
      async sync() {
        const assignments = members.map(({ memberId, userData }) => [memberId, { partitions: {}, userData }]);
        return String((await ask("syncGroup", { ...self }, new Map(assignments))).userData);
      },
    };
  }

  /** Two members in the second generation. */
  async function pair(followerOptions = {}, leaderOptions = {}) {
    const [leader, follower] = [member("leader", leaderOptions), member("follower", followerOptions)];
    expect([await leader.join(), await leader.sync()]).toEqual([[1, "leader"], "leader"]);
    const joining = follower.join();
    await until(leader.heartbeat, "REBALANCE_IN_PROGRESS");
    expect([await leader.join(), await joining]).toEqual([[2, "follower", "leader"], [2]]);
    expect(await Promise.all([follower.sync(), leader.sync()])).toEqual(["follower", "leader"]);
    return [leader, follower];
  }

  return { ...access, topic, target, admin, connect, until, send, fetch, produce, committed, producer, pair };
}

const CASES = {
  async "a topic is made once, and not by a trial"({ admin, topic }) {
    const description = { partitions: 2, replicas: 1, config: {} };
    await admin((one) => one.createTopic(`${topic}-trial`, description, { validateOnly: true }));
    await admin((one) => one.createTopic(topic, description));
    expect(await admin((one) => one.listTopics())).not.toContain(`${topic}-trial`);
    expect(await admin((one) => one.describeTopic(topic))).toMatchObject({
      partitions: 1,
      config: { "cleanup.policy": "delete", "max.message.bytes": "1048588", "delete.retention.ms": "86400000" },
    });
  },

  async "plain messages get the next offsets, and a repeat is written again"(tools) {
    const { produce, committed, send, fetch, target } = tools;
    expect([await produce("a=1 b"), await produce("a=1 b")]).toEqual([0, 2]);
    expect(await committed()).toBe("a=1 b a=1 b");
    expect([await send("listOffset", target, "earliest"), await send("listOffset", target, "latest")]).toEqual([0, 4]);
    expect(await fetch(4, 100)).toMatchObject({ messages: [], highWatermark: 4, lastStableOffset: 4 });
    expect(await refusalOf(fetch(5))).toBe("OFFSET_OUT_OF_RANGE");
  },

  async "a fetch that waits is answered by the next message"({ connect, topic, produce, clock }) {
    const waiting = new PartitionReader(connect(), topic, 0).read(0, PATIENCE_MS);
    await pause(clock, 200);
    await produce("a=1");
    expect((await waiting).messages.map(wordOf)).toEqual(["a=1"]);
  },

  async "an open transaction hides all that follows, and its marker takes an offset"(tools) {
    const { producer, produce, fetch, committed } = tools;
    const one = await producer();
    await one.begin();
    await one.write(0, "a=1");
    await produce("plain=1");
    expect(await fetch(0)).toMatchObject({ messages: [], highWatermark: 2, lastStableOffset: 0 });
    await one.end("commit");
    await one.begin();
    expect(await one.write(1, "b=1")).toBe(3);
    await one.end("abort");
    expect(await committed()).toBe("a=1 plain=1");
    expect(await fetch(3)).toMatchObject({ abortedTransactions: [{ producerId: one.producerId, firstOffset: 3 }] });
    expect([(await fetch(2)).messages[0].marker, (await fetch(4)).messages[0].marker]).toEqual(["commit", "abort"]);
  },

  async "a repeated batch is dropped, and one out of sequence is refused"({ producer, committed }) {
    const one = await producer();
    await one.begin();
    expect([await one.write(0, "a=1 b=1"), await one.write(2, "c=1"), await one.write(0, "a=1 b=1")]).toEqual([
      0, 2, 0,
    ]);
    expect(await refusalOf(one.write(4, "d=1"))).toBe("OUT_OF_ORDER_SEQUENCE_NUMBER");
    await one.end("commit");
    await one.begin();
    expect(await one.write(2, "c=1")).toBe(2);
    await one.end("commit");
    expect(await committed()).toBe("a=1 b=1 c=1");
  },

  async "a transaction may be ended again, but only as it was"({ producer }) {
    const one = await producer();
    expect(await refusalOf(one.end("commit"))).toBe("INVALID_TXN_STATE");
    await one.begin();
    await one.end("commit");
    expect([await refusalOf(one.end("commit")), await refusalOf(one.end("abort"))]).toEqual([
      "none",
      "INVALID_TXN_STATE",
    ]);
  },

  async "a new epoch aborts the open transaction, and fences the old one"({ producer, committed }) {
    const [first, old] = [await producer(), await producer()];
    await old.begin();
    await old.write(0, "a=1");
    const next = await producer();
    expect([first, old, next].map((one) => [one.producerId, one.producerEpoch])).toEqual(
      [0, 1, 3].map((epoch) => [first.producerId, epoch]),
    );
    for (const request of [() => old.write(1, "b=1"), old.begin, () => old.end("commit")]) {
      expect(await refusalOf(request())).toBe("INVALID_PRODUCER_EPOCH");
    }
    await next.begin();
    await next.write(0, "c=1");
    await next.end("commit");
    expect(await committed()).toBe("c=1");
  },

  async "a transaction that takes too long is aborted"({ producer, committed }) {
    const one = await producer(3000);
    await one.begin();
    await one.write(0, "a=1");
    expect(await committed()).toBe("");
    expect(await refusalOf(one.end("commit"))).toBe("INVALID_PRODUCER_EPOCH");
  },

  async "a late EndTxn commits half of the epoch's next transaction"({ producer, committed }) {
    const one = await producer();
    await one.begin();
    await one.write(0, "a=1 b=1");
    await one.end("commit");
    await one.begin();
    await one.write(2, "a=2");
    await one.end("commit");
    expect(await committed()).toBe("a=1 b=1 a=2");
    expect(await refusalOf(one.write(3, "b=2"))).toBe("INVALID_TXN_STATE");
  },

  async "the fleet's producer is not harmed by that EndTxn"({ brokers, connect, send, topic, target, committed }) {
    const late = {};
    function connectBadly(topics) {
      const connection = brokers.connect(topics);
      const [endTxn, produce] = [connection.endTxn.bind(connection), connection.produce.bind(connection)];
      return Object.assign(connection, {
        endTxn(...args) {
          if (late.args) return endTxn(...args);
          late.args = args;
          return new Promise(() => {});
        },
        async produce(request) {
          if (wordOf(request.batches.get(0)[0]) === "b=2") late.refusal = await refusalOf(send("endTxn", ...late.args));
          return produce(request);
        },
      });
    }
    const identity = { ...target, transactionalId: topic };
    await send("findCoordinator", "transaction", topic);
    const one = await TransactionalProducer.fence(connect({ connect: connectBadly }), identity, async () => {});
    await one.commit([batchOf("a=1 b=1")]);
    await one.commit([batchOf("a=2"), batchOf("b=2")]);
    expect([late.refusal, await committed()]).toEqual(["INVALID_PRODUCER_EPOCH", "a=1 b=1 a=2 b=2"]);
  },

  async "compaction keeps each key's last committed value"({ producer, produce, committed, until, compact }) {
    const one = await producer();
    const transactions = [
      ["a=1 b=1", "commit"],
      ["a=2 c", "commit"],
      ["b=2 d=1", "abort"],
    ];
    for (const [i, [words, result]] of transactions.entries()) {
      await one.begin();
      await one.write(2 * i, words);
      await one.end(result);
    }
    await until(async () => {
      await produce("filler");
      compact();
      return (await committed()).replaceAll(" filler", "");
    }, "b=1 a=2 c");
  },

  async "a group refuses an old generation and a stranger, and keeps offsets"({ pair, send, topic, target }) {
    const [leader] = await pair();
    expect(await leader.heartbeat()).toBe("none");
    expect(await leader.heartbeat({ generationId: 1 })).toBe("ILLEGAL_GENERATION");
    expect(await leader.heartbeat({ memberId: "stranger" })).toBe("UNKNOWN_MEMBER_ID");
    expect(await send("offsetFetch", topic, target)).toBeUndefined();
    await leader.ask("offsetCommit", [{ ...target, offset: 7 }]);
    leader.self.generationId = 1;
    expect(await refusalOf(leader.ask("offsetCommit", [{ ...target, offset: 3 }]))).toBe("ILLEGAL_GENERATION");
    expect(await send("offsetFetch", topic, target)).toBe(7);
  },

  async "a follower that joins again starts a rebalance only if it has news"({ pair, until }) {
    const [leader, follower] = await pair();
    expect([await follower.join(), await follower.sync(), await leader.heartbeat()]).toEqual([[2], "follower", "none"]);
    const joining = follower.join("news");
    await until(leader.heartbeat, "REBALANCE_IN_PROGRESS");
    expect(await refusalOf(leader.sync())).toBe("REBALANCE_IN_PROGRESS");
    expect([await leader.join(), await joining]).toEqual([[3, "leader", "news"], [3]]);
  },

  async "when the leader leaves, the other leads"({ pair }) {
    const [leader, follower] = await pair();
    await leader.ask("leaveGroup");
    expect([await leader.heartbeat(), await follower.heartbeat()]).toEqual([
      "UNKNOWN_MEMBER_ID",
      "REBALANCE_IN_PROGRESS",
    ]);
    expect(await follower.join()).toEqual([3, "follower"]);
  },

  async "a member that falls silent is put out"({ pair, until }) {
    const [leader, follower] = await pair({ sessionTimeoutMs: 3000 });
    await until(leader.heartbeat, "REBALANCE_IN_PROGRESS");
    expect([await leader.join(), await follower.heartbeat()]).toEqual([[3, "leader"], "UNKNOWN_MEMBER_ID"]);
  },

  async "a member that misses a rebalance is put out"({ pair }) {
    const [leader, follower] = await pair({ rebalanceTimeoutMs: 3000 }, { rebalanceTimeoutMs: 3000 });
    expect([await leader.join(), await follower.heartbeat()]).toEqual([[3, "leader"], "UNKNOWN_MEMBER_ID"]);
  },
};

/**
 * `open` gives `brokers` and a `clock`, `compact`, which prompts the log cleaner, and `finish`, which lets time pass
 * until a promise has settled.
 */
export function testBrokerContract(open) {
  test.each(Object.keys(CASES).map((name, i) => [name, `contract-${i}`]))("%s", async (name, topic) => {
    const { finish, ...access } = open();
    await finish(toolsFor(access, topic, name.startsWith("compaction") ? COMPACTED : {}).then(CASES[name]));
  });
}
