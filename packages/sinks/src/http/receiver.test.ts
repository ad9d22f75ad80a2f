import { gunzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { decode } from "../../../../test/support/remote-write.ts";
import { openSink, startReceiver } from "../../../../test/support/sinks.ts";
import { Batches, counter } from "../contract/batches.ts";
import { OTLP_TYPES } from "../otlp/encode.ts";
import { RequestSize } from "./request-size.ts";

const batchOf = (size) => new Batches().next(Array.from({ length: size }, (_, n) => counter({ n: `${n}` }, 1, 2)));
const upTo = (size) => Array.from({ length: size }, (_, n) => n);

function otlpPoints({ body }) {
  const [resource] = OTLP_TYPES.lookupType("ExportMetricsServiceRequest").decode(gunzipSync(body)).resourceMetrics;
  return (
    resource?.scopeMetrics[0].metrics[0].sum.dataPoints.map((point) => +point.attributes[0].value.stringValue) ?? []
  );
}

describe.each([
  [{ type: "prometheus" }, (request) => decode(request).series.map(({ labels }) => Number(labels.at(-1).value))],
  [{ type: "otlp", temporality: "delta" }, otlpPoints],
])("the sink %j", (settings, seriesIn) => {
  async function start(answer, more = {}) {
    const receiver = await startReceiver((request) => answer(seriesIn(request)));
    const { send } = await openSink({ ...settings, url: receiver.url, ...more });
    const taken = () => receiver.requests.filter(({ status }) => status === 200).flatMap(seriesIn);
    return { send, requests: receiver.requests, taken: () => taken().sort((a, b) => a - b) };
  }

  test.each([401, 403, 404, 405, 407, 408])("keeps its batch through %i, and asks with no data", async (refusal) => {
    let status = refusal;
    const { send, requests } = await start(() => ({ status }));
    const batch = batchOf(3);
    for (let n = 0; n < 3; n++) {
      await expect(send(batch)).rejects.toMatchObject({ name: "Error", message: expect.stringContaining(`${status}`) });
    }
    status = 200;
    await send(batch);
    await send(batchOf(1));
    expect(requests.map((request) => seriesIn(request).length)).toEqual([3, 0, 0, 0, 3, 1]);
  });

  test("goes on if the receiver lets it in but objects to an empty request", async () => {
    const statuses = [401, 400, 200];
    const { send, taken } = await start(() => ({ status: statuses.shift() }));
    const batch = batchOf(2);
    await expect(send(batch)).rejects.toThrow("401");
    await send(batch);
    expect(taken()).toEqual([0, 1]);
  });

  test("retries the statuses that it is told to", async () => {
    const statuses = [422, 200];
    const { send, taken } = await start(() => ({ status: statuses.shift() }), { retryStatuses: [422] });
    const batch = batchOf(2);
    await expect(send(batch)).rejects.toMatchObject({ name: "Error" });
    await send(batch);
    expect(taken()).toEqual([0, 1]);
  });

  test("sends each series once when a failure interrupts a split", async () => {
    let isDown = true;
    const { send, taken } = await start((list) => ({
      status: list.length > 3 ? 413 : isDown && list.includes(150) ? 503 : 200,
    }));
    const batch = batchOf(200);
    await expect(send(batch)).rejects.toMatchObject({ name: "Error", progressed: true });
    isDown = false;
    await send(batch);
    expect(taken()).toEqual(upTo(200));
  });

  test("drops a series that is too large by itself, and learns no size from it", async () => {
    const { send, requests, taken } = await start((list) => ({ status: list.includes(63) ? 413 : 200 }));
    await expect(send(batchOf(64))).rejects.toMatchObject({ name: "PermanentError", dropped: 1 });
    expect(taken()).toEqual(upTo(63));
    requests.length = 0;
    await send(batchOf(60));
    expect(requests.length).toBe(1);
  });

  test("finds a burst size that the receiver does not state", async () => {
    const { send, taken } = await start((list) => ({ status: list.length > 30 ? 429 : 200 }));
    const batch = batchOf(200);
    let failures = 0;
    while (failures < 20 && (await send(batch).catch(() => ++failures)));
    expect([failures, taken()]).toEqual([5, upTo(200)]);
  });
});

test("a guessed size grows back, and more slowly each time that this was a mistake", () => {
  const size = new RequestSize(400);
  const takenUntilGrown = () => {
    let count = 0;
    for (const { most } = size; size.most === most; count++) size.taken();
    return count;
  };
  for (const patience of [32, 128, 512]) {
    for (let n = 0; n < 3; n++) size.throttled(400);
    expect([size.most, takenUntilGrown(), size.most]).toEqual([200, patience, 400]);
  }
});
