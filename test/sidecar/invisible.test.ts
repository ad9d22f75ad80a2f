import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { HEAD_LIMIT } from "../../packages/sidecar/src/http/message-reader.ts";
import { PIPELINE_LIMIT } from "../../packages/sidecar/src/relay/connection.ts";
import { chain, get, post, reply, until } from "./wire.ts";

const BULK = '{"index":{"_index":"logs"}}\n{"a":1}\n';
const BULK_REPLY = '{"errors":false,"items":[{"index":{"_index":"logs","status":201,"result":"created"}}]}';
const CHUNKED_HEAD = "HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nTransfer-Encoding: chunked\r\n\r\n";
const chunk = (text, extension = "") => `${text.length.toString(16)}${extension}\r\n${text}\r\n`;

const EXCHANGES = [
  [
    "a raw target with dots, escapes and bytes past ASCII",
    "DELETE /logs/_doc/%2E%2E?routing=a%2Fb&x=\xc3\xa9 HTTP/1.1\r\nHost: a\r\n\r\n",
    reply(404, '{"_index":"logs","result":"not_found"}'),
    "document_delete_action 404 not_found",
  ],
  [
    "the case, order, spacing and repeats of headers",
    "GET / HTTP/1.1\r\nhOsT:a\r\nX-Opaque-Id:  1 \r\nX-Opaque-Id: 1\r\nAuthorization: Basic YTpi\r\nTE: trailers\r\n\r\n",
    "HTTP/1.1 200 Fine\r\nX-elastic-product: Elasticsearch\r\nWarning: a\r\nWarning: b\r\nCONTENT-LENGTH:\t2\r\n\r\n{}",
    "main_action 200",
  ],
  ["GET with a body", post("/_search", '{"size":0}').replace("POST", "GET"), reply(), "search_action 200"],
  [
    "HEAD, whose reply has a length and no body",
    "HEAD /logs/_doc/1 HTTP/1.1\r\n\r\n",
    "HTTP/1.1 404 Not Found\r\ncontent-length: 353\r\n\r\n",
    "document_get_action 404 not_found",
  ],
  ["a 304 with a length", get("/_cat/health"), "HTTP/1.1 304 X\r\ncontent-length: 9\r\n\r\n", "cat_health_action 304"],
  ["a 204", get("/_cat/nodes"), "HTTP/1.1 204 X\r\n\r\n", "cat_nodes_action 204"],
  [
    "chunks with extensions and trailers",
    `POST /_bulk HTTP/1.1\r\nContent-Type: application/x-ndjson\r\nTransfer-Encoding: Chunked\r\n\r\n${chunk(BULK.slice(0, 11), ";a=b")}${chunk(BULK.slice(11))}0\r\nX-Sum: 1\r\n\r\n`,
    `${CHUNKED_HEAD}${chunk(BULK_REPLY.slice(0, 26))}${chunk(BULK_REPLY.slice(26))}000\r\n\r\n`,
    "bulk_action 200",
  ],
  [
    "an interim reply, and an empty line before the request",
    `\r\n${get("/_cluster/health")}`,
    `HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n${reply()}`,
    "cluster_health_action 200",
  ],
  [
    "a head of 100 KB",
    `GET /_cat/indices?${"q".repeat(30_000)} HTTP/1.1\r\nCookie: ${"c".repeat(70_000)}\r\n\r\n`,
    reply(),
    "cat_indices_action 200",
  ],
];

test.each(EXCHANGES)("%s passes unchanged and is counted", async (_, request, answer, counted) => {
  const { client, upstream, sidecar } = await chain();
  await client.send(request + request);
  const node = await upstream.accept();
  await node.receives(request + request);
  await node.send(answer + answer);
  await client.receives(answer + answer);
  expect(await sidecar.requests()).toEqual({ [counted]: 2 });
});

/** Each piece is a read of its own: the next is sent only after two turns of the event loop that the sidecar shares. */
async function sendInPieces(end, text, sizes) {
  for (let from = 0, i = 0; from < text.length; i++) {
    const to = from + sizes[i % sizes.length];
    await end.send(text.slice(from, to));
    await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
    from = to;
  }
}

test.each([false, true])(
  "a pipeline split at any byte passes and is counted once (rewriteHost %s)",
  async (rewrite) => {
    const { upstream, sidecar } = await chain({ rewriteHost: rewrite });
    const host = new URL(upstream.url).host;
    const expected = {};
    const sizes = fc.array(fc.integer({ min: 1, max: 150 }), { minLength: 1, maxLength: 6 });
    const exchanges = fc.array(fc.constantFrom(...EXCHANGES.slice(0, -1)), { minLength: 1, maxLength: 6 });
    await fc.assert(
      fc.asyncProperty(exchanges, sizes, async (picked, pieces) => {
        const [requests, answers] = [1, 2].map((column) => picked.map((row) => row[column]).join(""));
        const client = await sidecar.dial();
        await sendInPieces(client, requests, pieces);
        const node = await upstream.accept();
        await node.receives(rewrite ? requests.replace(/(host: ?)a/gi, `$1${host}`) : requests);
        await sendInPieces(node, answers, pieces);
        await client.receives(answers);
        for (const row of picked) expected[row[3]] = (expected[row[3]] ?? 0) + 1;
      }),
      { seed: 3, numRuns: 30, endOnFailure: true, examples: [[EXCHANGES.slice(0, -1), [1]]] },
    );
    expect(await sidecar.requests()).toEqual(expected);
    expect((await sidecar.items())["logs 201 created"]).toBe(expected["bulk_action 200"]);
  },
);

test("the upstream answers Expect: 100-continue", async () => {
  const { client, upstream, sidecar } = await chain();
  const request = post("/_bulk", BULK, "Expect: 100-continue\r\n");
  await client.send(request.slice(0, -BULK.length));
  const node = await upstream.accept();
  await node.receives(request.slice(0, -BULK.length));
  expect(client.text).toBe("");
  await node.send("HTTP/1.1 100 Continue\r\n\r\n");
  await client.receives("HTTP/1.1 100 Continue\r\n\r\n");
  await client.send(BULK);
  await node.receives(request);
  await node.send(reply(200, BULK_REPLY));
  await client.receives(`HTTP/1.1 100 Continue\r\n\r\n${reply(200, BULK_REPLY)}`);
  expect(await sidecar.requests()).toEqual({ "bulk_action 200": 1 });
});

test("a request that follows a refused Expect is not taken for its body", async () => {
  const { client, upstream, sidecar } = await chain();
  const head = "POST /_bulk HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 999999999\r\n\r\n";
  const refusal = "HTTP/1.1 413 Request Entity Too Large\r\ncontent-length: 0\r\n\r\n";
  await client.send(head);
  const node = await upstream.accept();
  await node.send(refusal);
  await client.receives(refusal);
  await client.send(get("/"));
  await node.receives(head + get("/"));
  await node.send(reply());
  await client.receives(refusal + reply());
  expect(await sidecar.tally("outturn_requests_total", ["action", "status"])).toEqual({
    "bulk_action 413": 1,
    "main_action 200": 1,
  });
});

test("a streaming bulk flows both ways at once, chunk by chunk", async () => {
  const { client, upstream, sidecar } = await chain();
  let sent = "POST /_bulk/stream HTTP/1.1\r\nContent-Type: application/json\r\nTransfer-Encoding: chunked\r\n\r\n";
  let answered = CHUNKED_HEAD;
  await client.send(sent);
  const node = await upstream.accept();
  await node.send(answered);
  for (const [asked, told] of [...Array(3).fill([chunk(BULK), chunk(BULK_REPLY)]), ["0\r\n\r\n", "0\r\n\r\n"]]) {
    sent += asked;
    answered += told;
    await client.send(asked);
    await node.receives(sent);
    await node.send(told);
    await client.receives(answered);
  }
  expect(await sidecar.items()).toEqual({ "logs 201 created": 3 });
});

test("a long pipeline waits in the socket, and is answered whole and in order", async () => {
  const { client, upstream, sidecar } = await chain();
  const numbers = Array.from({ length: PIPELINE_LIMIT + 500 }, (_, n) => n);
  const requests = numbers.map((n) => get(`/?n=${n}`));
  const answers = numbers.map((n) => reply(200, `{"n":${n}}`));
  client.socket.end(requests.join(""));
  const node = await upstream.accept();
  await node.receives(requests.slice(0, PIPELINE_LIMIT).join(""));
  expect(await sidecar.value("outturn_sidecar_requests_in_flight")).toBe(PIPELINE_LIMIT);
  expect(node.ended).toBe(false);
  await node.send(answers.slice(0, 500).join(""));
  await node.receives(requests.join(""));
  await node.seesEnd();
  await node.send(answers.slice(500).join(""));
  await client.receives(answers.join(""));
  expect(await sidecar.requests()).toEqual({ "main_action 200": numbers.length });
});

test("a client that has finished sending still gets its reply", async () => {
  const { client, upstream, sidecar } = await chain();
  client.socket.end(get("/"));
  const node = await upstream.accept();
  await node.seesEnd();
  node.socket.end(reply());
  await client.seesEnd();
  expect(client.text).toBe(reply());
  expect(await sidecar.requests()).toEqual({ "main_action 200": 1 });
});

test("an upstream that has finished sending still gets the rest of the request", async () => {
  const { client, upstream } = await chain();
  const request = post("/_bulk", BULK);
  await client.send(request.slice(0, -5));
  const node = await upstream.accept();
  node.socket.end(reply(401));
  await client.seesEnd();
  client.socket.end(request.slice(-5));
  await node.seesEnd();
  expect([client.text, node.text]).toEqual([reply(401), request]);
});

test("an unfinished head reaches the upstream when the client stops", async () => {
  const { client, upstream } = await chain();
  client.socket.end("GET / HT");
  const node = await upstream.accept();
  await node.seesEnd();
  expect(node.text).toBe("GET / HT");
});

test("a reply that ends with its connection is complete", async () => {
  const { client, upstream, sidecar } = await chain();
  const answer = `HTTP/1.0 200 OK\r\ncontent-type: application/json\r\n\r\n${BULK_REPLY}`;
  await client.send(post("/_bulk", BULK));
  (await upstream.accept()).socket.end(answer);
  await client.seesEnd();
  expect(client.text).toBe(answer);
  expect(await sidecar.items()).toEqual({ "logs 201 created": 1 });
});

test("no timer watches an idle connection or a slow reply", async () => {
  const { client, upstream } = await chain();
  const { Socket } = await import("node:net");
  const socketTimers = vi.spyOn(Socket.prototype, "setTimeout");
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval"] });
  const arrival = (end) => new Promise((resolve) => end.socket.once("data", resolve));
  try {
    await client.send(get("/"));
    const node = await upstream.accept();
    await node.receives(get("/"));
    vi.advanceTimersByTime(86_400_000);
    await Promise.all([arrival(client), node.send(reply())]);
    vi.advanceTimersByTime(86_400_000);
    await Promise.all([arrival(node), client.send(get("/"))]);
    expect([client.text, node.text]).toEqual([reply(), get("/").repeat(2)]);
    expect(socketTimers).not.toHaveBeenCalled();
  } finally {
    vi.useRealTimers();
    socketTimers.mockRestore();
  }
});

test("no two clients share an upstream connection", async () => {
  const { client, upstream, sidecar } = await chain();
  await client.send(get("/?first"));
  const first = await upstream.accept();
  await first.send(reply());
  await client.receives(reply());
  await (await sidecar.dial()).send(get("/?second"));
  await (await upstream.accept()).receives(get("/?second"));
  expect(first.text).toBe(get("/?first"));
});

test.each([
  ["no request line", "junk\r\n\r\n", "unknown_action", "malformed"],
  ["a TLS greeting", "\x16\x03\x01\x02\x00\x01", "unknown_action", "tls"],
  ["too long a head", `GET / HTTP/1.1\r\nA: ${"a".repeat(HEAD_LIMIT)}\r\n\r\n`, "unknown_action", "head_too_large"],
  ["two framings", post("/_search", "2\r\n{}\r\n", "Transfer-Encoding: chunked\r\n"), "search_action", "malformed"],
  ["two lengths", post("/_search", "{}", "Content-Length: 1\r\n"), "search_action", "malformed"],
  ["a bad chunk", "POST /_search HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\nxyz\r\n", "search_action", "malformed"],
])("a request with %s is left for the engine to judge", async (_, request, action, reason) => {
  const { client, upstream, sidecar } = await chain();
  await client.send(request);
  const node = await upstream.accept();
  await node.receives(request);
  await node.send(reply(400));
  await client.send(get("/"));
  await node.receives(request + get("/"));
  await node.send(reply(200));
  await client.receives(reply(400) + reply(200));
  expect(await sidecar.requests()).toEqual({ [`${action} 400`]: 1, "unknown_action 200": 1 });
  expect(await sidecar.tally("outturn_sidecar_unobserved_connections_total", ["reason"])).toEqual({ [reason]: 1 });
});

test.each([
  [
    "an upgrade",
    "GET / HTTP/1.1\r\nUpgrade: websocket\r\n\r\n",
    "HTTP/1.1 101 X\r\n\r\n\0\0\0\x04",
    { "main_action 101": 1 },
  ],
  ["HTTP/2 from the first byte", "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", "\0\0\0\x04", {}],
  ["a reply that is not HTTP", get("/"), "SSH-2.0\r\n", { "main_action 502 upstream_reset": 1 }],
])("after %s, bytes pass unread", async (_, request, answer, counted) => {
  const { client, upstream, sidecar } = await chain();
  await client.send(request);
  const node = await upstream.accept();
  await node.send(answer);
  await client.receives(answer);
  await client.send("no line end");
  await node.receives(`${request}no line end`);
  node.socket.end(reply());
  await client.seesEnd();
  expect(client.text).toBe(answer + reply());
  expect(await sidecar.requests()).toEqual(counted);
});

test("open connections, bytes and requests in flight are reported", async () => {
  const { client, upstream, sidecar } = await chain();
  await sidecar.dial();
  await client.send(get("/") + get("/"));
  await (await upstream.accept()).send(reply());
  await client.receives(reply());
  expect(await sidecar.value("outturn_sidecar_connections")).toBe(2);
  expect(await sidecar.value("outturn_sidecar_requests_in_flight")).toBe(1);
  expect(await sidecar.tally("outturn_sidecar_bytes_total", ["direction"])).toEqual({
    request: 2 * get("/").length,
    reply: reply().length,
  });
  client.socket.resetAndDestroy();
  await until(() => sidecar.value("outturn_sidecar_connections")).toBe(1);
  expect(await sidecar.value("outturn_sidecar_requests_in_flight")).toBe(0);
});

test("a client that sniffs gets its answer, and the operator one warning with the remedy", async () => {
  const { client, upstream, sidecar } = await chain();
  const requests = get("/_nodes/_all/http") + get("/_nodes/http");
  const warnings = () => sidecar.log.lines.filter((line) => line.message.includes("http.publish_port"));
  await client.send(get("/_nodes/stats"));
  const node = await upstream.accept();
  expect(warnings()).toEqual([]);
  await client.send(requests);
  await node.receives(get("/_nodes/stats") + requests);
  expect(warnings()).toMatchObject([{ level: "warn" }]);
});

test("configured routes name the actions of another service", async () => {
  const routes = [{ method: "GET", path: "/orders/{id}", action: "get_order" }];
  const { client, upstream, sidecar } = await chain({ engine: false, routes, cluster: undefined });
  await client.send(get("/orders/17") + get("/_search"));
  await (await upstream.accept()).send(reply(503) + reply());
  await client.receives(reply(503) + reply());
  expect(await sidecar.requests()).toEqual({ "get_order 503": 1, "unknown_action 200": 1 });
});
