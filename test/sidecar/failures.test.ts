import { createServer } from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import * as heads from "../../packages/sidecar/src/http/head.ts";
import { DescriptorBudget } from "../../packages/sidecar/src/relay/descriptors.ts";
import { dialer } from "../../packages/sidecar/src/relay/dial.ts";
import { Relay } from "../../packages/sidecar/src/relay/relay.ts";
import { RelayStats } from "../../packages/sidecar/src/relay/stats.ts";
import { freePort } from "../servers/free-port.js";
import {
  chain,
  dial,
  get,
  memoryLog,
  post,
  rawUpstream,
  repliesIn,
  reply,
  serve,
  settingsOf,
  sidecarWith,
  until,
} from "./wire.ts";

const BULK = '{"index":{"_index":"logs"}}\n{"a":1}\n';

test("an upstream that is down gives 502 in the engine's error shape, until it is back", async () => {
  const port = await freePort();
  const sidecar = await sidecarWith({ upstream: `http://127.0.0.1:${port}` });
  for (const _ of [1, 2]) {
    const answer = await fetch(`${sidecar.urls.listen}/_bulk`, {
      method: "POST",
      headers: { "content-type": "application/x-ndjson" },
      body: BULK.repeat(20_000),
    });
    const cause = { type: "upstream_unreachable", reason: expect.stringContaining("not carried out") };
    expect(await answer.json()).toEqual({ error: { root_cause: [cause], ...cause }, status: 502 });
    expect(answer.status).toBe(502);
  }
  expect(await sidecar.requests()).toEqual({ "bulk_action 502 upstream_unreachable": 2 });
  await until(sidecar.items).toEqual({ "logs 502 upstream_unreachable": 40_000 });

  const server = createServer((socket) => socket.once("data", () => socket.end(reply())));
  await new Promise((resolve) => server.listen(port, "127.0.0.1", resolve));
  onTestFinished(() => void server.close());
  expect((await fetch(sidecar.urls.listen)).status).toBe(200);
  expect(sidecar.log.lines.filter((line) => line.message.includes("reachable"))).toMatchObject([
    { level: "warn", cause: expect.stringContaining("ECONNREFUSED") },
    { level: "info" },
  ]);
});

test("each pipelined request gets its 502, and HEAD gets no body", async () => {
  const sidecar = await sidecarWith({ upstream: `http://127.0.0.1:${await freePort()}` });
  const client = await sidecar.dial();
  client.socket.end(`${get("/")}HEAD / HTTP/1.1\r\n\r\n`);
  await client.seesEnd();
  expect(client.text).toMatch(/^HTTP\/1.1 502 .*"status":502\}HTTP\/1.1 502 .*connection: close\r\n\r\n$/s);
  expect(await sidecar.requests()).toEqual({ "main_action 502 upstream_unreachable": 2 });
});

test("a client that waits for 100 Continue gets the 502", async () => {
  const sidecar = await sidecarWith({ upstream: `http://127.0.0.1:${await freePort()}` });
  const client = await sidecar.dial();
  await client.send(post("/_bulk", BULK, "Expect: 100-continue\r\n").slice(0, -BULK.length));
  await client.seesEnd();
  expect(repliesIn(client.text)).toMatchObject([{ status: 502, head: expect.stringContaining("connection: close") }]);
});

test("an upstream that never completes the connection is given up", async () => {
  const silent = await rawUpstream();
  const sidecar = await sidecarWith({ upstream: silent.url.replace("http", "https"), connectTimeout: "20ms" });
  expect((await (await fetch(sidecar.urls.listen)).json()).error.type).toBe("upstream_unreachable");
});

test.each(["end", "resetAndDestroy"])("an upstream's %s before the reply gives 502, and no retry", async (how) => {
  const { client, upstream, sidecar } = await chain();
  await client.send(get("/") + post("/_bulk", BULK));
  const node = await upstream.accept();
  await node.receives(get("/") + post("/_bulk", BULK));
  await node.send(reply());
  await client.receives(reply());
  node.socket[how]();
  await client.seesEnd();
  expect(repliesIn(client.text).map(({ body }) => JSON.parse(body).error?.type)).toEqual([undefined, "upstream_reset"]);
  expect(await sidecar.requests()).toEqual({ "main_action 200": 1, "bulk_action 502 upstream_reset": 1 });
  expect(await sidecar.tally("outturn_items_total", ["outcome"])).toEqual({ unknown: 1 });
  expect(upstream.waiting).toEqual([]);
});

test.each([
  ["its head", "HTTP/1.1 200 OK\r\ncontent-le"],
  ["its body", reply(200, '{"took":1}').slice(0, -3)],
])("a reply that breaks off in %s reaches the client as it is, and is counted once", async (_, part) => {
  const { client, upstream, sidecar } = await chain();
  await client.send(get("/_search") + get("/"));
  const node = await upstream.accept();
  await node.send(part);
  await client.receives(part);
  node.socket.resetAndDestroy();
  await client.seesEnd();
  client.socket.end();
  await until(() => sidecar.value("outturn_sidecar_connections")).toBe(0);
  expect(client.text).toBe(part);
  expect(await sidecar.requests()).toEqual({
    "search_action 502 upstream_reset": 1,
    "main_action 502 upstream_reset": 1,
  });
});

test("a reset is passed on where a close would make the reply look complete", async () => {
  const { client, upstream } = await chain();
  await client.send(get("/"));
  const node = await upstream.accept();
  await node.send("HTTP/1.0 200 OK\r\n\r\nhalf");
  await client.receives("HTTP/1.0 200 OK\r\n\r\nhalf");
  node.socket.resetAndDestroy();
  await until(() => client.error?.code).toBe("ECONNRESET");
});

test("nothing follows a reply that says it is the last", async () => {
  const { client, upstream } = await chain();
  const last = "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 0\r\n\r\n";
  await client.send(get("/") + get("/"));
  (await upstream.accept()).socket.end(last);
  await client.seesEnd();
  expect(client.text).toBe(last);
});

test("an idle connection that the upstream closes is closed, and nothing is counted for it", async () => {
  const { client, upstream, sidecar } = await chain();
  const timeout = "HTTP/1.1 408 Request Timeout\r\ncontent-length: 0\r\n\r\n";
  await client.send(get("/"));
  (await upstream.accept()).socket.end(reply() + timeout);
  await client.seesEnd();
  expect(client.text).toBe(reply() + timeout);
  expect(await sidecar.requests()).toEqual({ "main_action 200": 1 });
});

test.each([
  ["closes before the reply", "destroy", 0, ""],
  ["resets before the reply", "resetAndDestroy", 0, ""],
  ["closes in its own body", "destroy", 1, ""],
  ["resets in the reply", "resetAndDestroy", 0, reply().slice(0, -1)],
])("a client that %s is counted once, and the upstream sees it leave", async (_, how, unsent, answered) => {
  const { client, upstream, sidecar } = await chain();
  const request = post("/_search", "{}").slice(0, unsent ? -unsent : undefined);
  await client.send(request);
  const node = await upstream.accept();
  await node.receives(request);
  await node.send(answered);
  await client.receives(answered);
  client.socket[how]();
  await node.seesEnd();
  node.socket.end();
  await until(() => sidecar.value("outturn_sidecar_connections")).toBe(0);
  expect(await sidecar.requests()).toEqual({ "search_action 499 client_closed": 1 });
});

async function relayWith(observe) {
  const upstream = await rawUpstream();
  const log = memoryLog();
  const traffic = new RelayStats(log);
  const settings = settingsOf({ upstream: upstream.url });
  const descriptors = new DescriptorBudget();
  const relay = new Relay({ dial: dialer(settings, descriptors), observe, stats: traffic }, settings, descriptors);
  const client = await dial(await serve(createServer({ allowHalfOpen: true }, (socket) => relay.accept(socket))));
  return { upstream, client, log, traffic };
}

async function relayTwice(observe) {
  const { upstream, client, log, traffic } = await relayWith(observe);
  const request = post("/_bulk", BULK);
  await client.send(request.slice(0, 30));
  await until(() => traffic.requestBytes).toBe(30);
  await client.send(request.slice(30) + request);
  const node = await upstream.accept();
  await node.receives(request + request);
  node.socket.end(reply());
  await client.seesEnd();
  expect(client.text.slice(0, reply().length)).toBe(reply());
  expect(traffic.requestsInFlight).toBe(0);
  return log.lines;
}

const CALLS = ["requestBody", "requestEnd", "reply", "replyBody", "end", "abort"];
const fault = () => {
  throw new Error("a bug");
};
const quietExchange = () => Object.fromEntries(CALLS.map((call) => [call, () => {}]));

test.each(["begin", ...CALLS])("an observer that throws in %s harms no traffic", async (call) => {
  const lines = await relayTwice(call === "begin" ? fault : () => ({ ...quietExchange(), [call]: fault }));
  expect(lines).toMatchObject([{ level: "error", cause: "a bug" }]);
});

test("a small request does not wait for the reading of a large reply before it on its connection", async () => {
  function* stuck() {
    yield new Promise(() => {});
  }
  const { upstream, client, traffic } = await relayWith(() => ({ ...quietExchange(), replyBodyInSteps: stuck }));
  await client.send(get("/first"));
  const node = await upstream.accept();
  // Each piece is one read, and the last takes what is unread past the limit for a large body.
  const pieces = Array(8).fill("x".repeat(20_000));
  const large = reply(200, pieces.join(""));
  let sent = 0;
  for (const piece of [large.slice(0, large.indexOf("xx")), ...pieces]) {
    await node.send(piece);
    sent += piece.length;
    await until(() => traffic.replyBytes).toBe(sent);
  }
  await client.send(get("/second"));
  await node.receives(get("/first") + get("/second"));
  await node.send(reply());
  await client.receives(large + reply());
});

test.each(["readRequestLine", "readHeader", "readStatusLine"])(
  "a parser that throws in %s harms no traffic",
  async (step) => {
    const spy = vi.spyOn(heads, step).mockImplementation(fault);
    onTestFinished(() => spy.mockRestore());
    expect(await relayTwice(quietExchange)).toMatchObject([{ level: "warn", reason: "fault" }]);
  },
);

test("a reply that the upstream gives early, and follows with a reset, reaches the client", async () => {
  const refusal = "HTTP/1.1 413 Too Large\r\ncontent-length: 0\r\nconnection: close\r\n\r\n";
  const server = createServer((socket) =>
    socket.on("error", () => {}).once("data", () => socket.pause().write(refusal, () => socket.destroy())),
  );
  const sidecar = await sidecarWith({ upstream: await serve(server) });
  const request = post("/a/_doc", "x".repeat(4_000_000));
  for (let tries = 0; tries < 20; tries++) {
    const client = await sidecar.dial();
    await client.send(request);
    await client.receives(refusal);
  }
  await until(sidecar.requests).toEqual({ "document_create_action_auto_id 413": 20 });
});
