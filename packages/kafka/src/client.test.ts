// The logic above the requests, against scripted responses. test/services/fleet runs it against real brokers.
import { expect, test, vi } from "vitest";
import { BrokerClient, KafkaError, PartitionReader, TransactionalProducer } from "./index.ts";

/** Its clock jumps to the next timer whenever nothing else is left to run. */
function clientOf(requests) {
  let now = 0;
  const timers = new Set();
  function fireNext() {
    const [next] = [...timers].sort((a, b) => a.at - b.at);
    if (!timers.delete(next)) return;
    now = next.at;
    next.callback();
  }
  function after(delayMs, callback) {
    const timer = { at: now + delayMs, callback };
    timers.add(timer);
    setImmediate(fireNext);
    return () => timers.delete(timer);
  }
  const connect = vi.fn(() => ({ ready: Promise.resolve(), destroy() {}, ...requests }));
  const access = { brokers: { connect }, clock: { now: () => now, elapsed: () => now, after } };
  return { client: new BrokerClient(access, ["t"], new AbortController().signal), connect };
}

const refusal = (type, retriable) => () => Promise.reject(new KafkaError(type, { type, retriable }));
const noResponse = () => new Promise(() => {});

test.each([
  ["is never answered", noResponse, "done", 2],
  ["meets a new leader", refusal("NOT_LEADER_FOR_PARTITION", true), "done", 2],
  ["meets a transaction that is closing", refusal("CONCURRENT_TRANSACTIONS", true), "done", 1],
  ["is fenced", refusal("INVALID_PRODUCER_EPOCH", false), "INVALID_PRODUCER_EPOCH", 1],
])("a request that %s", async (_, first, result, connections) => {
  const { client, connect } = clientOf({});
  const send = vi.fn(async () => "done").mockImplementationOnce(first);
  expect(await client.request(send).catch(({ type }) => type)).toBe(result);
  expect(connect).toHaveBeenCalledTimes(connections);
});

test("a broker that hangs is given up after the time for retries", async () => {
  const { client } = clientOf({});
  await expect(client.request(noResponse)).rejects.toThrow("No answer within 5000 ms.");
  expect(client.clock.elapsed()).toBe(15_030);
});

test("a batch whose response is lost is sent again with the same sequence number", async () => {
  const produce = vi.fn(async () => new Map([[0, 40]])).mockImplementationOnce(noResponse);
  const done = async () => {};
  const initProducerId = async (transactionalId) => ({ transactionalId, producerId: "7", producerEpoch: 1 });
  const { client } = clientOf({
    produce,
    initProducerId,
    findCoordinator: done,
    addPartitionToTxn: done,
    endTxn: done,
  });
  const producer = await TransactionalProducer.fence(client, { transactionalId: "id", topic: "t", partition: 0 }, done);
  const message = { key: Buffer.from("k"), value: null };
  expect(await producer.commit([[message, message], [message]])).toBe(41);
  expect(produce.mock.calls.map(([{ transaction }]) => transaction.firstSequence)).toEqual([0, 0, 2]);
});

test("a reader drops markers, aborted messages and those before its offset", async () => {
  const log = [
    {},
    { producerId: "a" },
    { producerId: "b" },
    {},
    { producerId: "a", marker: "abort" },
    { producerId: "b", marker: "commit" },
    { producerId: "a" },
    { producerId: "a", marker: "commit" },
  ];
  const fetch = async () => ({
    highWatermark: 8,
    lastStableOffset: 8,
    abortedTransactions: [{ producerId: "a", firstOffset: 1 }],
    messages: log.map((message, offset) => ({ ...message, offset })),
  });
  const { messages, next } = await new PartitionReader(clientOf({ fetch }).client, "t", 0).read(1);
  expect([messages.map(({ offset }) => offset), next]).toEqual([[2, 3, 6], 8]);
});
