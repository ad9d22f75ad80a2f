import { PassThrough } from "node:stream";
import { expect, test } from "vitest";
import { begin, openListeners, send } from "./support.ts";

test("a gateway with no store of its own says where a fleet's state is", async () => {
  const answer = await send(`${(await openListeners()).http}/api/backup`);
  expect([answer.status, answer.json().error.reason]).toEqual([400, expect.stringContaining("Kafka")]);
});

test.each([
  ["its reader leaves", (_stream, request) => request.destroy()],
  ["the store fails", (stream) => stream.destroy(new Error("A checksum does not match."))],
])("one backup runs at a time, and the next may begin when %s", async (_, end) => {
  const streams = [new PassThrough(), new PassThrough().end("whole")];
  const [first] = streams;
  const { http } = await openListeners({ backend: { backup: () => streams.shift() } });
  const { request, answer } = begin(`${http}/api/backup`);
  answer.catch(() => {});
  request.end();
  await expect.poll(() => streams.length).toBe(1);
  expect((await send(`${http}/api/backup`)).status).toBe(503);
  end(first, request);
  await expect.poll(async () => (await send(`${http}/api/backup`)).text()).toBe("whole");
  expect(first.destroyed).toBe(true);
});
