import { Writable } from "node:stream";
import { isDeepStrictEqual } from "node:util";
import { describe, expect, test } from "vitest";
import { Batches, counter, OTHER_TYPES } from "../contract/batches.ts";
import { sinkContract } from "../contract/contract.ts";
import { StdoutSink } from "./sink.ts";

/** A pipe whose reader can stop reading. */
function pipe() {
  let held = null;
  const stream = new Writable({
    write(chunk, _, done) {
      stream.text += chunk;
      if (held) held.push(done);
      else done();
    },
  });
  const stall = () => {
    held = [];
    return () => {
      const [done] = held;
      held = null;
      done?.();
    };
  };
  const records = () => stream.text.split("\n").flatMap((line) => (line ? [JSON.parse(line)] : []));
  return Object.assign(stream, { text: "", stall, records });
}

describe("the contract", () => {
  let stream = pipe();
  test.each(
    sinkContract({
      open() {
        stream = pipe();
        return new StdoutSink({ format: "auto" }, stream);
      },
      totalOf: ({ attributes }) =>
        stream.records().findLast((record) => isDeepStrictEqual(record.attributes, attributes))?.total,
      stall: () => stream.stall(),
    }),
  )("$name", ({ run }) => run());
});

test("retries into a pipe that nobody reads queue nothing more, and repeat no line", async () => {
  const stream = pipe();
  const sink = new StdoutSink({ format: "json" }, stream);
  const batch = new Batches().next(Array.from({ length: 2000 }, (_, n) => counter({ n }, 1)));
  const resume = stream.stall();
  for (let n = 0; n < 5; n++) await expect(sink.send(batch, AbortSignal.timeout(5))).rejects.toThrow();
  expect(stream.writableLength).toBe(stream.text.length);
  expect(stream.records().length).toBeLessThanOrEqual(256);
  resume();
  await sink.send(batch, new AbortController().signal);
  expect(stream.records()).toEqual(batch.records);
});

test("a closed pipe is a failure to retry, each time", async () => {
  const sink = new StdoutSink({ format: "json" }, new Writable({ write: (_, __, done) => done(new Error("EPIPE")) }));
  const batch = new Batches().next([counter({}, 1)]);
  for (let n = 0; n < 2; n++) {
    await expect(sink.send(batch, new AbortController().signal)).rejects.toThrow("Standard output cannot be written");
  }
});

test("a terminal gets aligned lines, with control characters spelled out", async () => {
  const stream = Object.assign(pipe(), { isTTY: true });
  const batch = new Batches().next([counter({ index: "a\u001b[2J\n", status: 400 }, 3, 120), ...OTHER_TYPES]);
  await new StdoutSink({ format: "auto" }, stream).send(batch, new AbortController().signal);
  expect(stream.text.replace(/^\d\d:\d\d:\d\d {2}contract-\w+/gm, "c").split("\n")).toEqual([
    "c/n1  outturn.items             +3      = 120          index=a\\u001b[2J\\u000a status=400",
    "c/n1  queue.depth                       = -1.5",
    "c/n1  outturn.request.duration  +6      mean 0.416667  action=bulk_action",
    "c/n1  payload.size              +7      mean 2.92857",
    "c/n1  outturn.health.status     RED     Error          plugin=mail (No connection)",
    "",
  ]);
});
