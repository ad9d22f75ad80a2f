import { createServer } from "node:net";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { FIRST_PART_BYTES } from "../../packages/sidecar/src/pressure/write-permit.ts";
import { get, peer, post, repliesIn, reply, serve, settingsOf, sidecarWith, until } from "./wire.ts";

/** A bulk of exactly `bytes`, with one document. */
function bulkOf(index, bytes) {
  const line = `{"index":{"_index":"${index}"}}\n`;
  return `${line}${" ".repeat(bytes - line.length - 3)}{}\n`;
}
const write = (index, bytes, headers) => post("/_bulk", bulkOf(index, bytes), headers);
const stored = (status = 201) => reply(200, `{"errors":false,"items":[{"index":{"_index":"a","status":${status}}}]}`);
const chunked = (body, end = "0\r\n\r\n") =>
  `POST /_bulk HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n${body.length.toString(16)}\r\n${body}\r\n${end}`;
const EXPECT = "Expect: 100-continue\r\n";
const headOf = (request) => request.slice(0, request.indexOf("\r\n\r\n") + 4);

/** A sidecar before a raw upstream that knows no index. `relayed` lists the upstream's ends of relayed connections. */
async function guarded(pressure) {
  const relayed = [];
  const probes = [];
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    const end = peer(socket);
    socket.once("data", () => {
      if (!end.text.includes("outturn-sidecar")) return relayed.push(end);
      probes.push(end.text);
      socket.end(reply(404));
    });
  });
  const upstream = await serve(server);
  const settings = (changes) => ({
    upstream,
    pressure: { mode: "enforce", limit: "10000b", lowWatermark: 1, ...pressure, ...changes },
  });
  const sidecar = await sidecarWith(settings());
  const send = async (request) => {
    const client = await sidecar.dial();
    await client.send(request);
    return client;
  };
  const arrival = async (position) => {
    await until(() => relayed.length).toBeGreaterThan(position);
    return relayed[position];
  };
  return {
    ...sidecar,
    relayed,
    probes,
    send,
    arrival,
    /** Sends a request, and waits until the upstream has it. */
    async pass(request) {
      const position = relayed.length;
      const client = await send(request);
      const node = await arrival(position);
      await node.receives(request);
      return { client, node };
    },
    change: (changes) => sidecar.reload(settingsOf(settings(changes))),
    inFlight: () => sidecar.value("outturn_pressure_node_memory"),
    byShard: () => sidecar.tally("outturn_pressure_shard_memory", ["shard"]),
    paused: () => sidecar.value("outturn_pressure_paused"),
    rejections: () => sidecar.tally("outturn_pressure_node_rejections_total", ["mode", "reason"]),
  };
}

/** Stops the clock by which a shard counts as stalled, and returns a function that moves it on. Timers still run. */
function stopClock() {
  let nowMs = performance.now();
  const clock = vi.spyOn(performance, "now").mockImplementation(() => nowMs);
  onTestFinished(() => clock.mockRestore());
  return (ms) => {
    nowMs += ms;
  };
}

async function answers(client, count = 1) {
  await until(() => repliesIn(client.text).length).toBe(count);
  return repliesIn(client.text);
}

async function crowded(pressure) {
  const sidecar = await guarded(pressure);
  return { sidecar, first: await sidecar.pass(write("full", 9990)) };
}

test("off, it refuses, asks and reports nothing", async () => {
  const sidecar = await guarded({ mode: "off" });
  await sidecar.pass(write("a", 20_000, EXPECT));
  expect(await (await fetch(`${sidecar.urls.admin}/metrics`)).text()).not.toContain("pressure");
  expect(sidecar.probes).toEqual([]);
});

test("shadow mode changes no byte and refuses nothing, even past the node's limit, but records it", async () => {
  const { sidecar } = await crowded({ mode: "shadow", lowWatermark: 0.1, maxPause: "1m" });
  await sidecar.pass(write("a", 500, EXPECT));
  await sidecar.pass(write("b", 20_000));
  expect(await sidecar.rejections()).toEqual({ "shadow node_limits": 2 });
  expect(await sidecar.byShard()).toEqual({ "[full][*]": 9990, "[a][*]": 500, "[b][*]": 20_000 });
});

test("reads and streaming bulks are never refused", async () => {
  const { sidecar } = await crowded();
  for (const target of ["/_search", "/_mget", "/_bulk/stream"]) await sidecar.pass(post(target, bulkOf("a", 20_000)));
  expect(await sidecar.inFlight()).toBe(9990);
});

test("a single write gets the engine's 429 with Retry-After, and its connection goes on", async () => {
  const { sidecar } = await crowded();
  const client = await sidecar.send(post("/logs/_doc/1", '{"message":"hello"}') + get("/"));
  const [refusal] = await answers(client);
  const cause = {
    type: "rejected_execution_exception",
    reason: expect.stringMatching(/\[logs\].*10009 bytes \(limit 10000/),
  };
  expect(JSON.parse(refusal.body)).toEqual({ error: { root_cause: [cause], ...cause }, status: 429 });
  expect(refusal.head).toMatch(/^HTTP\/1.1 429 .*\r\nretry-after: 1\r\n/s);
  await (await sidecar.arrival(1)).receives(get("/"));
  expect(await sidecar.requests()).toEqual({ "document_index_action 429 rejected_execution_exception": 1 });
  expect(await sidecar.items()).toEqual({ "logs 429 rejected_execution_exception": 1 });
});

const MIXED = '{"create":{"_id":"é\\""}}\n{}\n{"delete":{"_index":"b","_id":2}}\n{"index":{}}\n{}\n';
const latin1 = (bytes) => Buffer.from(bytes).toString("latin1");

test.each([
  ["plain", post("/a/_bulk", latin1(MIXED))],
  ["filtered", post("/a/_bulk?filter_path=errors,items.*.error", latin1(MIXED))],
  ["compressed", post("/a/_bulk", latin1(gzipSync(MIXED)), "Content-Encoding: gzip\r\n")],
  ["chunked", chunked(latin1(MIXED)).replace("/_bulk", "/a/_bulk")],
])("a %s bulk gets a 200 with a 429 for each item", async (_, request) => {
  const { sidecar } = await crowded();
  const client = await sidecar.dial();
  client.socket.end(request, "latin1");
  await client.seesEnd();
  const [{ status, body }] = repliesIn(client.text);
  const refused = { status: 429, error: { type: "rejected_execution_exception", reason: expect.any(String) } };
  expect([status, JSON.parse(Buffer.from(body, "latin1"))]).toEqual([
    200,
    {
      took: 0,
      errors: true,
      items: [
        { create: { _index: "a", _id: 'é"', ...refused } },
        { delete: { _index: "b", _id: "2", ...refused } },
        { index: { _index: "a", _id: null, ...refused } },
      ],
    },
  ]);
  expect(sidecar.relayed).toHaveLength(1);
  expect(await sidecar.requests()).toEqual({ "bulk_action 200 item_failures": 1 });
  expect(await sidecar.tally("outturn_items_total", ["index", "outcome"])).toEqual({
    "a rejected": 2,
    "b rejected": 1,
  });
});

test.each([
  ["no action line", post("/_bulk", "this is not a bulk\n"), false],
  ["an unknown encoding", post("/_bulk", MIXED, "Content-Encoding: br\r\n"), false],
  ["a broken chunk", chunked(bulkOf("a", FIRST_PART_BYTES), `xyz\r\n${get("/")}`), true],
])("a refused bulk with %s gets one 429", async (_, request, closes) => {
  const sidecar = await guarded({ limit: "100000b" });
  await sidecar.pass(write("full", 99_990));
  const client = await sidecar.send(request);
  const [{ status, head }] = await answers(client);
  expect([status, head.includes("connection: close"), sidecar.relayed.length]).toEqual([429, closes, 1]);
});

test("a bulk whose chunks break while its reading is behind is refused or forwarded, and never both", async () => {
  const sidecar = await guarded({ limit: "100000b" });
  // Every step of reading seems to use up its slice of time.
  let nowMs = performance.now();
  const clock = vi.spyOn(performance, "now").mockImplementation(() => ++nowMs);
  onTestFinished(() => clock.mockRestore());
  const broken = chunked(bulkOf("a", FIRST_PART_BYTES), `xyz\r\n${get("/")}`);
  const admitted = await sidecar.pass(broken);
  await admitted.node.send(reply(400));
  await until(sidecar.inFlight).toBe(0);

  await sidecar.pass(write("full", 99_990));
  const client = await sidecar.send(broken);
  await client.seesEnd();
  await sidecar.pass(get("/after"));
  expect([repliesIn(client.text).map(({ status }) => status), sidecar.relayed.length]).toEqual([[429], 3]);
});

test("a refusal much larger than its bulk is written as fast as the client reads, and whole", async () => {
  const sidecar = await guarded({ limit: "2000000b" });
  await sidecar.pass(write("full", 1_800_000));
  const body = Array.from({ length: 30_000 }, (_, id) => `{"delete":{"_id":"${id}"}}\n`).join("");
  const answer = await fetch(`${sidecar.urls.listen}/a/_bulk`, { method: "POST", body });
  const { items } = await answer.json();
  expect([items.length, items[777].delete._id, items.at(-1).delete.status]).toEqual([30_000, "777", 429]);
  expect(await sidecar.items()).toEqual({ "a 429 rejected_execution_exception": 30_000 });
});

test("a refusal waits for the replies before it, carries the product header, and holds up none after it", async () => {
  const { sidecar, first } = await crowded();
  await first.client.send(write("a", 500) + get("/?after"));
  await until(sidecar.rejections).toEqual({ "enforce node_limits": 1 });
  expect(first.client.text).toBe("");
  await first.node.send(stored().replace("\r\n", "\r\nX-elastic-product: Elasticsearch\r\n"));
  await first.node.receives(write("full", 9990) + get("/?after"));
  await first.node.send(reply(404));
  expect(await answers(first.client, 3)).toMatchObject([
    { body: expect.stringContaining("201") },
    { body: expect.stringContaining("429"), head: expect.stringContaining("X-elastic-product: Elasticsearch") },
    { status: 404 },
  ]);
});

test("a write larger than the limit gets 413, and its items are counted", async () => {
  const sidecar = await guarded();
  const client = await sidecar.send(write("a", 10_001) + chunked(bulkOf("a", 10_001)) + write("a", 10_000));
  expect(await answers(client, 2)).toMatchObject([{ status: 413 }, { status: 413 }]);
  await (await sidecar.arrival(0)).receives(write("a", 10_000));
  expect(await sidecar.items()).toEqual({ "a 413 content_too_long_exception": 2 });
});

test("the sidecar answers Expect itself, after the replies before it, and the upstream sees none", async () => {
  const sidecar = await guarded();
  const { client, node } = await sidecar.pass(get("/"));
  await client.send(headOf(write("a", 500, EXPECT)));
  await until(() => sidecar.value("outturn_sidecar_requests_in_flight")).toBe(2);
  expect(client.text).toBe("");
  await node.send(reply());
  await client.receives(`${reply()}HTTP/1.1 100 Continue\r\n\r\n`);
  await client.send(bulkOf("a", 500));
  await node.receives(get("/") + write("a", 500));
});

test.each([
  ["a single write", post("/a/_doc", "{}".padEnd(500), EXPECT), 429],
  ["too large a bulk", write("a", 20_000, EXPECT), 413],
])("%s with Expect is refused without its body, and the connection ends", async (_, request, status) => {
  const { sidecar } = await crowded();
  const client = await sidecar.send(headOf(request));
  await client.seesEnd();
  expect(repliesIn(client.text)).toMatchObject([{ status, head: expect.stringContaining("connection: close") }]);
});

test("a refused bulk with Expect is asked for its body, to answer its items", async () => {
  const { sidecar } = await crowded({ lowWatermark: 0.5, maxPause: "1m" });
  const client = await sidecar.send(headOf(write("a", 500, EXPECT)));
  await answers(client);
  await client.send(bulkOf("a", 500));
  expect(await answers(client, 2)).toMatchObject([{ status: 100 }, { body: expect.stringContaining("429") }]);
});

test("a bulk is judged on its first part, and accounted exactly once it is read", async () => {
  const sidecar = await guarded({ limit: "1mb" });
  const request = post("/_bulk", bulkOf("early", 100_000) + bulkOf("late", 200_000));
  const client = await sidecar.send(request.slice(0, 90_000));
  const node = await sidecar.arrival(0);
  await node.receives(request.slice(0, 90_000));
  expect(await sidecar.byShard()).toEqual({ "[early][*]": 300_000 });
  await client.send(request.slice(90_000));
  await node.receives(request);
  expect(await sidecar.byShard()).toEqual({ "[early][*]": 100_000, "[late][*]": 200_000 });
});

test("a bulk whose first part is slow to come is judged on what there is", async () => {
  const sidecar = await guarded();
  const { client, node } = await sidecar.pass(chunked(bulkOf("a", 100), ""));
  expect(await sidecar.inFlight()).toBe(100);
  await client.send(`c8\r\n${bulkOf("b", 200)}\r\n0\r\n\r\n`);
  await until(() => node.text).toMatch(/0\r\n\r\n$/);
  expect(await sidecar.byShard()).toEqual({ "[a][*]": 100, "[b][*]": 200 });
});

const PAUSING = { lowWatermark: 0.3, maxPause: "1m", successTimeout: "1h" };

test("above the watermark writes wait their turn, count from their headers, and one too many is refused at once", async () => {
  const sidecar = await guarded(PAUSING);
  const first = await sidecar.pass(write("a", 3500));
  for (const [position, index] of ["b", "c"].entries()) {
    await sidecar.send(write(index, 3100));
    await until(sidecar.paused).toBe(position + 1);
  }
  expect(await sidecar.inFlight()).toBe(9700);
  expect(await answers(await sidecar.send(post("/d/_doc", "{}".padEnd(301))))).toMatchObject([{ status: 429 }]);
  expect(sidecar.relayed).toHaveLength(1);

  await first.node.send(stored());
  const second = await sidecar.arrival(1);
  await second.receives(write("b", 3100));
  expect(await sidecar.paused()).toBe(1);
  await second.send(stored());
  await (await sidecar.arrival(2)).receives(write("c", 3100));
  expect(await sidecar.inFlight()).toBe(3100);
});

test("a pause ends by itself, and a stalled shard's bytes cause no further one", async () => {
  const sidecar = await guarded({ ...PAUSING, maxPause: "20ms" });
  const advance = stopClock();
  const requests = write("stalled", 4000) + write("a", 100);
  const client = await sidecar.send(requests);
  const node = await sidecar.arrival(0);
  await node.receives(requests);
  expect(await sidecar.value("outturn_pressure_pauses_total")).toBe(1);
  advance(21);
  await client.send(write("b", 100));
  await until(() => node.text).toContain(write("b", 100));
  expect(await sidecar.value("outturn_pressure_pauses_total")).toBe(1);
});

test("a reload changes mode and limit with no connection dropped, and ends the pauses", async () => {
  const sidecar = await guarded({ ...PAUSING, mode: "off" });
  const { client, node } = await sidecar.pass(get("/"));
  sidecar.change({ mode: "enforce" });
  await client.send(write("a", 5000) + write("b", 500));
  await until(sidecar.paused).toBe(1);
  sidecar.change({ mode: "off" });
  await node.receives(get("/") + write("a", 5000) + write("b", 500));
  sidecar.change({ mode: "enforce", limit: "100b" });
  await client.send(write("c", 500));
  await node.send(reply() + stored() + stored());
  expect((await answers(client, 4)).map(({ status }) => status)).toEqual([200, 200, 200, 413]);
  expect(await sidecar.inFlight()).toBe(0);
});

test.each([
  [201, 1],
  [503, 0],
])("a bulk whose item got %i is %i successes of its shard", async (status, successes) => {
  const sidecar = await guarded();
  const { client, node } = await sidecar.pass(write("a", 100));
  await node.send(stored(status));
  await answers(client);
  expect(Math.sign(await sidecar.value("outturn_pressure_shard_last_success"))).toBe(successes);
});

test("bytes in flight return to zero after any mix of replies, aborts and resets", async () => {
  const sidecar = await guarded({ limit: "200000b", lowWatermark: 0.3, maxPause: "20ms" });
  // On a busy machine, every shard would otherwise count as stalled, and no write would be paused.
  stopClock();
  const size = fc.constantFrom(100, 30_000, 90_000, 230_000);
  const request = fc.oneof(
    fc.tuple(fc.constantFrom("a", "b"), size, fc.constantFrom("", EXPECT)).map((parts) => write(...parts)),
    size.map((bytes) => chunked(bulkOf("c", bytes))),
    size.map((bytes) => post("/a/_doc/1", "{}".padEnd(bytes))),
    fc.constantFrom("DELETE /a/_doc/1 HTTP/1.1\r\n\r\n", get("/"), chunked("{}\n", "xyz\r\n")),
  );
  const endings = {
    reply: (client, node) => {
      node?.socket.write(stored());
      client.socket.end();
    },
    "half a reply": (client, node) => (node ? node.socket.end(stored().slice(0, -9)) : client.socket.end()),
    "upstream reset": (client, node) => (node ?? client).socket.resetAndDestroy(),
    "client close": (client) => client.socket.destroy(),
    "client reset": (client) => client.socket.resetAndDestroy(),
  };
  const connection = fc.record({
    requests: fc.array(request, { minLength: 1, maxLength: 3 }),
    unsent: fc.constantFrom(0, 0, 1, 50),
    ending: fc.constantFrom(...Object.keys(endings)),
    mode: fc.constantFrom("enforce", "enforce", "enforce", "shadow", "off"),
  });
  let most = 0;
  await fc.assert(
    fc.asyncProperty(fc.array(connection, { minLength: 2, maxLength: 6 }), async (connections) => {
      const clients = [];
      for (const { requests, unsent, mode } of connections) {
        sidecar.change({ mode });
        const client = await sidecar.dial();
        client.socket.write(requests.join("").slice(0, -unsent || undefined), "latin1");
        clients.push(client);
        most = Math.max(most, await sidecar.inFlight());
      }
      for (const [position, { ending }] of connections.entries()) {
        endings[ending](clients[position], sidecar.relayed[position]);
      }
      await until(async () => {
        for (const { socket } of [...clients, ...sidecar.relayed.splice(0)]) socket.end();
        return sidecar.value("outturn_sidecar_connections");
      }).toBe(0);
      const left = [sidecar.inFlight(), sidecar.paused(), sidecar.value("outturn_sidecar_requests_in_flight")];
      expect([...(await Promise.all(left)), await sidecar.value("outturn_pressure_shard_memory")]).toEqual([
        0, 0, 0, 0,
      ]);
    }),
    { seed: 7, numRuns: 25, endOnFailure: true },
  );
  expect(most).toBeGreaterThan(100_000);
  expect(await sidecar.value("outturn_pressure_pauses_total")).toBeGreaterThan(0);
  expect(await sidecar.value("outturn_sidecar_faults_total")).toBe(0);
});

test("an upload that stalls counts only by what has come, and in full again once it moves", async () => {
  const sidecar = await guarded({ limit: "1000000b", successTimeout: "200ms" });
  const request = write("a", 900_000);
  const sent = headOf(request).length + 70_000;
  const client = await sidecar.send(request.slice(0, sent));
  await until(sidecar.inFlight).toBe(70_000);
  await sidecar.pass(write("b", 200_000));
  await client.send(request.slice(sent));
  await until(sidecar.inFlight).toBe(1_100_000);
});

test("one large write that is stuck does not keep other shards from the room that is left", async () => {
  const sidecar = await guarded({ successTimeout: "50ms" });
  const advance = stopClock();
  await sidecar.pass(write("stuck", 9000));
  advance(51);
  await sidecar.pass(write("b", 500));
});

test("a body that the sidecar has asked for is read as a body, although the engine refuses it early", async () => {
  const sidecar = await guarded();
  const request = post("/a/_doc", "x".repeat(100), EXPECT);
  const client = await sidecar.send(headOf(request));
  const node = await sidecar.arrival(0);
  await node.send(reply(413));
  await answers(client, 2);
  await client.send("x".repeat(100) + get("/_cluster/health"));
  await until(() => node.text).toContain("/_cluster/health");
  await node.send(reply(200));
  await until(sidecar.requests).toMatchObject({ "cluster_health_action 200": 1 });
});
