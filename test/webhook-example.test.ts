import { isPermanent } from "outturn/sinks";
import { expect, test } from "vitest";
import webhook from "../examples/webhook-sink.js";
import { startReceiver } from "./support/sinks.ts";

const RECORDS = [1, 2, 3, 4, 5, 6, 7];

/** `answer` is given the records of each request. */
async function sendTo(answer) {
  const receiver = await startReceiver(({ body }) => answer(JSON.parse(body)));
  const sent = webhook(receiver).send({ id: "b", records: RECORDS }, new AbortController().signal);
  const error = await sent.catch((thrown) => thrown);
  const taken = receiver.requests.filter(({ status }) => status === 200).flatMap(({ body }) => JSON.parse(body));
  return { error, taken, keys: receiver.requests.map(({ headers }) => headers["idempotency-key"]) };
}

test("a batch that is too large arrives in parts, each with a key of its own", async () => {
  const { error, taken, keys } = await sendTo((records) => ({ status: records.length > 2 ? 413 : 200 }));
  expect([error, taken, new Set(keys).size]).toEqual([undefined, RECORDS, keys.length]);
});

test("a record that is too large by itself is the only loss", async () => {
  const { error, taken } = await sendTo((records) => ({ status: records.includes(3) ? 413 : 200 }));
  expect([isPermanent(error), error.dropped, taken]).toEqual([true, 1, [1, 2, 4, 5, 6, 7]]);
});

test.each([302, 401, 403, 404, 408, 429, 503])("the batch is kept on %i", async (status) => {
  const { error, keys } = await sendTo(() => ({ status, headers: { "retry-after": "2", location: "/login" } }));
  expect([isPermanent(error), error.retryAfter, keys]).toEqual([false, 2000, ["b"]]);
});

test.each([400, 422])("the batch is dropped on %i", async (status) => {
  const { error } = await sendTo(() => ({ status }));
  expect([isPermanent(error), error.dropped]).toEqual([true, RECORDS.length]);
});
