// All connections read into one buffer. Each test has other traffic overwrite it while some bytes must wait.
import { createHash } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { connect as connectTls, createServer as createTlsServer } from "node:tls";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { afterAll, expect, test } from "vitest";
import { PIPELINE_LIMIT } from "../../packages/sidecar/src/relay/connection.ts";
import { REQUEST_BUFFER } from "../../packages/sidecar/src/relay/lent-bytes.ts";
import { readClient } from "../../packages/sidecar/src/relay/socket-reader.ts";
import { SocketWriter } from "../../packages/sidecar/src/relay/socket-writer.ts";
import { makeCertificates } from "../servers/certificates.js";
import { chain, dial, get, peer, post, rawUpstream, reply, serve, sidecarWith, until } from "./wire.ts";

const folder = mkdtempSync(join(tmpdir(), "outturn-test-"));
afterAll(() => rmSync(folder, { recursive: true }));
const { ca, server } = await makeCertificates(folder);

/** Text in which no stretch repeats. */
const noise = (seed, length) =>
  createHash("shake128", { outputLength: length / 2 })
    .update(seed)
    .digest("hex");

/** Unlike `receives`, it does not compare long texts on every try. */
async function arrives(end, text) {
  await until(() => end.text.length).toBe(text.length);
  expect(end.text === text).toBe(true);
}

/** Returns a function that fills both read buffers with another connection's bytes. */
async function overwriter(upstream, client) {
  await client.send(get("/"));
  const node = await upstream.accept();
  await node.send(reply());
  await client.receives(reply());
  const filler = "#".repeat(200_000);
  return async () => {
    client.text = node.text = "";
    await client.send(post("/", filler));
    await arrives(node, post("/", filler));
    await node.send(reply(200, filler));
    await arrives(client, reply(200, filler));
  };
}

/** Each is more than the kernel buffers for a reader that has stopped. */
const [LONG_REQUEST, LONG_REPLY] = [post("/a/_doc", noise("request", 6e6)), reply(200, noise("reply", 6e6))];

test.each([
  ["plain", "plain"],
  ["plain", "TLS"],
  ["TLS", "plain"],
])("bytes wait unchanged for slow readers, from a %s client to a %s upstream", async (front, back) => {
  const upstream = back === "TLS" ? await rawUpstream(createTlsServer(server), "https") : await rawUpstream();
  const sidecar = await sidecarWith({
    upstream: upstream.url,
    ...(back === "TLS" && { upstreamTls: { ca: ca.certFile } }),
    ...(front === "TLS" && { tls: { cert: server.certFile, key: server.keyFile } }),
  });
  const address = { host: "127.0.0.1", port: new URL(sidecar.urls.listen).port, ca: ca.cert };
  const open = () => peer(front === "TLS" ? connectTls(address) : connect(address));
  const overwrite = await overwriter(upstream, open());
  async function passSlowly(text, to) {
    to.socket.pause();
    await overwrite();
    to.socket.resume();
    await arrives(to, text);
  }
  const client = open();
  void client.send(LONG_REQUEST);
  const node = await upstream.accept();
  await passSlowly(LONG_REQUEST, node);
  void node.send(LONG_REPLY);
  await passSlowly(LONG_REPLY, client);
});

test.each([
  ["half a head", "GET /logs/_search HTT", "P/1.1\r\n\r\n"],
  ["half a PROXY header", "PROXY TCP4 10.0.0.1", ` 10.0.0.2 1 2\r\n${get("/")}`],
])("%s waits unchanged", async (_, first, rest) => {
  const { upstream, sidecar, client } = await chain();
  const overwrite = await overwriter(upstream, await sidecar.dial());
  await client.send(first);
  await overwrite();
  await client.send(rest);
  await (await upstream.accept()).receives(first + rest);
});

test("requests past the pipeline's limit wait unchanged", async () => {
  const { upstream, sidecar, client } = await chain();
  const overwrite = await overwriter(upstream, await sidecar.dial());
  const requests = Array.from({ length: PIPELINE_LIMIT + 20 }, (_, n) => get(`/${n}`));
  await client.send(requests.slice(0, -10).join(""));
  const node = await upstream.accept();
  await overwrite();
  await client.send(requests.slice(-10).join(""));
  await overwrite();
  await node.send(reply().repeat(20));
  await node.receives(requests.join(""));
});

test("bodies that wait to be read are counted as they were sent", async () => {
  const { upstream, sidecar, client } = await chain();
  const overwrite = await overwriter(upstream, await sidecar.dial());
  const items = (index, count) => `{"items":[${Array(count).fill(`{"index":{"_index":"${index}","status":201}}`)}]}`;
  const lines = (index, count) => `{"delete":{"_index":"${index}"}}\n`.repeat(count);
  // The reading of all that follows waits behind this reply, which inflates to 40 MB.
  const parts = [gzipSync('{"a":"'), ...Array(40).fill(gzipSync("x".repeat(1e6))), gzipSync('","items":[]}')];
  const slow = Buffer.concat(parts).toString("latin1");
  const exchanges = [
    [post("/_bulk", ""), reply(200, slow).replace("\r\n", "\r\ncontent-encoding: gzip\r\n")],
    ...[1, 200, 2000].flatMap((count) => [
      [post("/_bulk", ""), reply(200, items(`listed${count}`, count))],
      [post("/_bulk", lines(`refused${count}`, count)), reply(429)],
    ]),
  ];
  await client.send(get("/"));
  const node = await upstream.accept();
  await node.send(reply());
  await client.receives(reply());
  for (const [request, answer] of exchanges) {
    client.text = node.text = "";
    await client.send(request);
    await arrives(node, request);
    await node.send(answer);
    await arrives(client, answer);
  }
  await overwrite();
  await until(() => sidecar.tally("outturn_items_total", ["index"])).toEqual({
    ...{ listed1: 1, listed200: 200, listed2000: 2000 },
    ...{ refused1: 1, refused200: 200, refused2000: 2000 },
  });
});

async function pair() {
  const listener = createServer({ pauseOnConnect: true });
  const accepted = once(listener, "connection");
  const client = await dial(await serve(listener));
  return { client, socket: (await accepted)[0] };
}

/** The socket as it would be on a Node without the internals that the short cuts need. */
function withoutInternals(socket) {
  Object.defineProperties(socket._handle, { fd: { value: undefined }, useUserBuffer: { value: undefined } });
  return socket;
}

test.each([
  ["take the short cuts on this Node", (socket) => socket, true],
  ["go through the stream on a Node without them", withoutInternals, false],
])("reads and writes %s", async (_, prepare, short) => {
  const { client, socket } = await pair();
  const writer = new SocketWriter(prepare(socket));
  let lent = false;
  readClient(socket, (bytes) => {
    lent = bytes.buffer === REQUEST_BUFFER.buffer;
    writer.write(bytes);
  });
  socket.resume();
  await client.send("echo");
  await client.receives("echo");
  expect([lent, socket.bytesWritten]).toEqual([short, short && process.platform !== "win32" ? 0 : 4]);
});

test("writes of any size to several sockets keep their order, up to an end that follows at once", async () => {
  const pairs = [await pair(), await pair(), await pair()];
  const ends = pairs.map(({ client, socket }) => ({ client, writer: new SocketWriter(socket), sent: "" }));
  const write = fc.tuple(fc.constantFrom(...ends), fc.constantFrom(2, 100, 8000, 8000, 9000), fc.nat(20));
  for (const [n, [end, length, pause]] of fc.sample(write, { seed: 1, numRuns: 600 }).entries()) {
    const text = noise(`${n}`, length);
    end.sent += text;
    end.writer.write(REQUEST_BUFFER.subarray(0, REQUEST_BUFFER.write(text)));
    if (pause === 0) await nextTurn();
  }
  for (const { writer } of ends) {
    writer.write(Buffer.from("last"));
    writer.flushed.end();
  }
  for (const { client, sent } of ends) {
    await client.seesEnd();
    expect(client.text === `${sent}last`).toBe(true);
  }
});

test("small writes to a reader that has stopped meet back-pressure, and arrive whole", async () => {
  const { client, socket } = await pair();
  const writer = new SocketWriter(socket);
  client.socket.pause();
  let sent = "";
  for (let room = true; room; await nextTurn()) {
    const text = noise(`${sent.length}`, 8000);
    sent += text;
    room = writer.write(Buffer.from(text));
    expect(socket.writableLength).toBeLessThan(socket.writableHighWaterMark + 16_000);
  }
  client.socket.resume();
  await arrives(client, sent);
});

test("a client that leaves is noticed while its socket is paused", async () => {
  const { client, socket } = await pair();
  readClient(socket, () => socket.pause());
  socket.resume();
  await client.send("a");
  await until(() => socket.bytesRead).toBe(1);
  client.socket.resetAndDestroy();
  expect((await once(socket, "error"))[0].code).toBe("ECONNRESET");
});

test("nothing is written to the descriptor of a closed socket", async () => {
  const { socket } = await pair();
  const writer = new SocketWriter(socket);
  const listener = createServer();
  const url = await serve(listener);
  socket.destroy();
  // The next socket takes the lowest free descriptor.
  const [[accepted], next] = await Promise.all([once(listener, "connection"), dial(url)]);
  const other = peer(accepted);
  writer.write(Buffer.from("stray"));
  await Promise.all([next.send("a"), other.send("b")]);
  await Promise.all([other.receives("a"), next.receives("b")]);
});
