// Exports as other tools write them: in zstd, with a byte-order mark, or on a connection that is not kept alive.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { counter, decode, exportOf, openListeners, post, protobufOf } from "./support.ts";

const MB = 1024 * 1024;
const SMALL = { settings: { receive: { maxSize: "1mb", maxBuffered: "1mb" } } };
const ZSTD = { headers: { "content-encoding": "zstd" } };
const JSON_TYPE = { headers: { "content-type": "application/json" } };
const request = exportOf("prod", "n1", [counter("jobs", [[{ queue: "mail" }, 3]])]);

/** Made by `seq 20000 | sed 's/.*\(..\)$/line \1/' | zstd -19`: two blocks, an 8 MiB window, a checksum, and no size. */
const streamed = readFileSync(new URL("lines.zst", import.meta.url));
const lines = Array.from({ length: 20_000 }, (_, n) => (n < 9 ? `${n + 1}\n` : `line ${String(n + 1).slice(-2)}\n`));
const MAGIC = [0x28, 0xb5, 0x2f, 0xfd];

/** A frame of blocks that each repeat the byte 7. */
function repeated(sizes, header = [0, 0x58]) {
  const blocks = sizes.flatMap((size, n) => {
    const bits = (size << 3) | 2 | Number(n === sizes.length - 1);
    return [bits & 255, (bits >> 8) & 255, bits >> 16, 7];
  });
  return Buffer.from([...MAGIC, ...header, ...blocks]);
}
const full = (count) => Array(count).fill(128 * 1024);
const skippable = Buffer.from([0x50, 0x2a, 0x4d, 0x18, 1, 0, 0, 0, 9]);

test.each([
  ["a stream whose window is larger than the budget", streamed, lines.join("")],
  ["several frames", Buffer.concat([skippable, streamed, repeated([3])]), `${lines.join("")}\x07\x07\x07`],
  ["a single segment", repeated([200], [0x20, 200]), "\x07".repeat(200)],
  ["a window of terabytes that it does not use", repeated([5], [0, 0xff]), "\x07".repeat(5)],
  ["exactly maxSize", repeated(full(8)), "\x07".repeat(MB)],
])("zstd with %s is read", async (_, body, plain) => {
  const gateway = await openListeners(SMALL);
  expect((await post(gateway.http, body, ZSTD)).status).toBe(200);
  expect(gateway.ingested.map((bytes) => bytes.equals(Buffer.from(plain)))).toEqual([true]);
});

test.each([
  ["a byte over maxSize", repeated([...full(8), 1]), 413, "maxSize"],
  ["a gigabyte", repeated(full(8000)), 413, "maxSize"],
  ["a stated size over maxSize", repeated([1], [0xa0, 0, 0, 0, 0x70]), 413, "maxSize"],
  ["countless blocks", repeated(Array(9000).fill(1)), 413, "8192 zstd blocks"],
  ["another size than stated", repeated([100], [0x20, 200]), 400, "stated size"],
  ["its end missing", streamed.subarray(0, -5), 400, "ends within a frame"],
  ["a dictionary", repeated([1], [1, 0x58, 9]), 400, "dictionary"],
  ["no frame", Buffer.from("plain text"), 400, "not zstd"],
])("zstd with %s is refused", async (_, body, status, message) => {
  const gateway = await openListeners(SMALL);
  const answer = await post(gateway.http, body, ZSTD);
  expect([answer.status, decode("Status", answer.body).message]).toEqual([status, expect.stringContaining(message)]);
  expect([gateway.ingested, gateway.own("outturn.gateway.buffered")]).toEqual([[], 0]);
});

test("JSON with a byte-order mark is read", async () => {
  const gateway = await openListeners();
  await post(gateway.http, Buffer.from(`\ufeff${JSON.stringify(request)}`), JSON_TYPE);
  const read = (bytes) => decode("ExportMetricsServiceRequest", bytes);
  expect(gateway.ingested.map(read)).toEqual([read(protobufOf(request))]);
});

test.each(["\ufeff", "", "\r\n "])("JSON in UTF-16 that starts with %j is refused by that name", async (start) => {
  const gateway = await openListeners();
  const littleEndian = Buffer.from(start + JSON.stringify(request), "utf16le");
  for (const body of [littleEndian, Buffer.from(littleEndian).swap16()]) {
    const answer = await post(gateway.http, body, JSON_TYPE);
    expect([answer.status, answer.json().message]).toEqual([400, expect.stringContaining("is in UTF-16")]);
  }
});

test.each([
  ["HTTP/1.1\r\nconnection: close", "application/x-protobuf", 413],
  ["HTTP/1.0", "application/x-protobuf", 413],
  ["HTTP/1.1\r\nconnection: close", "text/plain", 415],
])("a sender by %j that writes all of its %s before it reads gets its %i", async (version, type, status) => {
  const { host, port } = new URL((await openListeners(SMALL)).http);
  const socket = connect(Number(port), "127.0.0.1").pause();
  socket.write(`POST /v1/metrics ${version}\r\nhost: ${host}\r\ncontent-type: ${type}\r\n`);
  socket.write(`content-length: ${32 * MB}\r\n\r\n`);
  socket.write(Buffer.alloc(32 * MB));
  await once(socket, "drain");
  expect(await text(socket)).toContain(`HTTP/1.1 ${status}`);
});
