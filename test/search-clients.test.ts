// Both official clients against a stand-in, for the faults that a real node cannot be made to show.
import { once } from "node:events";
import { createServer } from "node:http";
import { Client as Elasticsearch } from "@elastic/elasticsearch";
import { Client as OpenSearch } from "@opensearch-project/opensearch";
import { createOutturn, Recorder } from "@outturn/instrumentation";
import { countClient } from "@outturn/opensearch";
import { describe, expect, onTestFinished, test } from "vitest";
import { freePort } from "./servers/free-port.js";

const HEADERS = { "content-type": "application/json", "x-elastic-product": "Elasticsearch" };
const answer = (status, body) => (response) =>
  response.writeHead(status, HEADERS).end(typeof body === "string" ? body : JSON.stringify(body));
const drop = (response) => response.destroy();
const LINES = [{ index: { _index: "a" } }, {}, { create: { _index: "b" } }, {}];
const FILTERED = {
  errors: true,
  items: [{ index: { status: 201 } }, { create: { status: 409, error: { type: "conflict" } } }],
};

/** Gives each request the next answer. */
async function standIn(...answers) {
  const server = createServer((request, response) => request.resume().on("end", () => answers.shift()(response)));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

describe.each([
  ["OpenSearch", OpenSearch, { compression: "gzip" }, { body: LINES }],
  ["Elasticsearch", Elasticsearch, { compression: true }, { operations: LINES }],
])("the %s client", (_, Client, compressed, bulk) => {
  function counted(node, options) {
    const recorder = new Recorder();
    const client = new Client({ node, maxRetries: 0, ...options });
    onTestFinished(() => client.close());
    const stop = countClient(client, { recorder });
    const rows = (kind) =>
      recorder
        .counts()
        [kind].map((row) => [row.count, row.index ?? row.action, row.status, row.outcome, row.reason].join(" ").trim());
    return { client, recorder, stop, rows };
  }

  test("counts a call once when its client and a child are both counted", async () => {
    const { client, recorder, rows } = counted(await standIn(answer(200, {})));
    const child = client.child({});
    countClient(child, { recorder });
    await child.info();
    expect(rows("requests")).toEqual(["1 main_action 200 success"]);
  });

  test("has its refused connect counted as unreachable by the library's `track` too", async () => {
    const { client } = counted(`http://127.0.0.1:${await freePort()}`);
    const outturn = createOutturn({ gateway: [] });
    await expect(outturn.track("info", () => client.info())).rejects.toThrow();
    expect(outturn.recorder.counts().requests).toMatchObject([{ status: 502, reason: "upstream_unreachable" }]);
  });

  test("is the client of its failures, and blames no node for a refused connect", async () => {
    const { client, recorder } = counted(`http://127.0.0.1:${await freePort()}`);
    await expect(client.search({ index: "a" })).rejects.toThrow();
    const failures = [];
    recorder.failures.instrument.read((_, attributes) => failures.push(attributes));
    const request = { level: "request", action: "search_action", index: "a", outcome: "server_error" };
    const product = `${Client === OpenSearch ? "opensearch" : "elasticsearch"}-js`;
    expect(failures).toEqual([{ ...request, cause: "engine_unreachable", client: product }]);
  });

  test("counts a compressed, filtered bulk made by a child", async () => {
    const { client, rows } = counted(await standIn(answer(200, FILTERED)), compressed);
    await client.child({}).bulk(bulk);
    expect(rows("requests")).toEqual(["1 bulk_action 200 partial item_failures"]);
    expect(rows("items")).toEqual(["1 a 201 success", "1 b 409 client_error conflict"]);
  });

  test("counts each attempt of a call that it retries", async () => {
    const node = await standIn(answer(503, { error: { type: "blocked" } }), drop, answer(200, FILTERED));
    const { client, rows } = counted(node, { maxRetries: 2, retryBackoff: () => 0 });
    await client.bulk(bulk, { retryBackoff: () => 0 });
    expect(rows("requests")).toEqual([
      "1 bulk_action 503 server_error blocked",
      "1 bulk_action 502 server_error upstream_reset",
      "1 bulk_action 200 partial item_failures",
    ]);
    expect(rows("items").filter((row) => row.includes(" a "))).toEqual([
      "1 a 503 server_error blocked",
      "1 a 502 unknown unreadable",
      "1 a 201 success",
    ]);
  });

  test("counts a node that is down", async () => {
    const { client, rows } = counted(`http://127.0.0.1:${await freePort()}`, { maxRetries: 1 });
    await expect(client.bulk(bulk, { retryBackoff: () => 0 })).rejects.toThrow();
    expect(rows("items")).toEqual([
      "2 a 502 server_error upstream_unreachable",
      "2 b 502 server_error upstream_unreachable",
    ]);
  });

  test.each([
    ["a time-out", () => {}, 50, "499 client_error client_closed"],
    ["a broken body", answer(200, "{"), 60_000, "200 unknown unreadable"],
    ["an error", answer(400, { error: { type: "parsing_exception" } }), 60_000, "400 client_error parsing_exception"],
  ])("counts %s", async (_, respond, requestTimeout, verdict) => {
    const { client, rows } = counted(await standIn(respond), { requestTimeout });
    await expect(client.search({ index: "a" })).rejects.toThrow();
    expect(rows("requests")).toEqual([`1 search_action ${verdict}`]);
  });

  test("is not disturbed by a fault in the counting, which can be stopped", async () => {
    const { client, recorder, stop, rows } = counted(await standIn(answer(404, ""), answer(200, {}), answer(200, {})));
    await client.exists({ index: "a", id: "1" });
    recorder.request = () => {
      throw new Error("broken");
    };
    await client.info();
    delete recorder.request;
    stop();
    await client.info();
    expect(rows("requests")).toEqual(["1 document_get_action 404 success not_found"]);
  });
});
