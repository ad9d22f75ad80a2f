import { EventEmitter, once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import protobuf from "protobufjs";
import { uncompressSync } from "snappy";

/** Calls back with the value of each sample of a node's `bench_` series in a remote write 1.0 request. */
function readSamples(bytes, onSample) {
  const reader = protobuf.Reader.create(bytes);
  while (reader.pos < reader.len) {
    const isSeries = reader.uint32() === 10;
    const message = reader.bytes();
    if (!isSeries || !message.includes("bench_events") || !message.includes("instance")) continue;
    for (const fields = protobuf.Reader.create(message); fields.pos < fields.len; ) {
      const isSample = fields.uint32() === 18;
      const field = fields.bytes();
      if (isSample && field[0] === 9) onSample(field.readDoubleLE(1));
    }
  }
}

/** Takes remote write in place of Prometheus, which would compete for the two cores. It counts samples by value. */
export async function startReceiver() {
  const counts = new Map();
  const events = new EventEmitter();
  const server = createServer(async (request, response) => {
    const body = await buffer(request).catch(() => undefined);
    if (body) readSamples(uncompressSync(body), (value) => counts.set(value, (counts.get(value) ?? 0) + 1));
    response.writeHead(204).end();
    events.emit("write");
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${server.address().port}/api/v1/write`,
    /** Resolves once `count` samples of this value have come, and rejects if they do not. */
    async received(value, count) {
      const signal = AbortSignal.timeout(120_000);
      while ((counts.get(value) ?? 0) < count) await once(events, "write", { signal });
    },
    close: () => server.close().closeAllConnections(),
  };
}
